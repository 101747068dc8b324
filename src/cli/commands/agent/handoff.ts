import { wholeNumber } from "../../program/arguments.ts";
import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "handoff [ref]",
    group: "agents",
    summary: "print a brief for whoever takes over: notes, changed files and the last turns",
    examples: ["handoff", "handoff @~1 --turns 10"],
  })
    .option("--turns <n>", "how many turns to quote (default: 3)", wholeNumber(0))
    .option("--id <id>", "quote the turns of that conversation only")
    .option(...SESSION_OPTION)
    .action(async (ref: string | undefined, options: { turns?: number; id?: string; session?: string }) =>
      terminal.print(await terminal.call("handoff", { ref, ...options }), ({ text }) => [text]),
    );
};
