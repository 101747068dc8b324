import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { ago, columns } from "../../terminal/text.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "audit",
    group: "timeline",
    summary: "list who restored, rewound, dropped or forked, and when",
    examples: ["audit"],
  })
    .option(...SESSION_OPTION)
    .action(async (options: { session?: string }) =>
      terminal.print(await terminal.call("audit", options), (events) => {
        if (events.length === 0) return ["Nothing has been restored, rewound, dropped or forked in this session."];
        const rows = events.map(({ time, author, device, action, summary }) => [
          ago(time),
          author,
          device,
          action,
          summary,
        ]);
        return columns([["WHEN", "WHO", "DEVICE", "ACTION", "WHAT HAPPENED"], ...rows]);
      }),
    );
};
