import type { DefineCommand } from "../../program/command.ts";
import { bold } from "../../terminal/text.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "sync",
    group: "sharing",
    summary: "push and pull now; the daemon does this by itself anyway",
    examples: ["sync"],
  }).action(async () =>
    terminal.print(await terminal.call("sync", {}), ({ spaces }) =>
      spaces.length === 0
        ? ["There is nothing to sync yet."]
        : spaces.map(
            ({ name, store, localOnly }) =>
              `Synced ${bold(name)} with ${localOnly ? "the default folder on this same disk" : store}`,
          ),
    ),
  );
};
