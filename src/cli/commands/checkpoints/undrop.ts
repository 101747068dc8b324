import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { plural } from "../../terminal/text.ts";
import { droppedLines } from "../../views/drops.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "undrop <id>",
    group: "timeline",
    summary: "bring back dropped checkpoints, whichever device dropped them",
    examples: ["undrop 4f2a9c"],
  })
    .option("--dry-run", "only show what would come back")
    .option(...SESSION_OPTION)
    .action(async (ref: string, { session, dryRun }: { session?: string; dryRun?: boolean }) =>
      terminal.print(
        await terminal.call("undrop", { ref, session, dryRun }),
        ({ restored, checkpoints = [], filesGone }) => [
          `${dryRun ? "This would bring" : "Brought"} back ${plural(restored.length, "checkpoint")}${filesGone.length > 0 ? `, but the files of ${filesGone.length} are gone` : ""}.`,
          droppedLines(checkpoints),
        ],
      ),
    );
};
