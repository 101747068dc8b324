import type { DefineCommand } from "../../program/command.ts";
import type { Only } from "../../program/options.ts";
import { asSavedOption, onlyOption } from "../../program/options.ts";
import { changeLines, filesChanged, pointName, wipLine } from "../../views/changes.ts";
import { resumeLines } from "../../views/resumption.ts";
import { pickPoint } from "./picker.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "restore [ref] [paths...]",
    group: "start",
    summary: "go to a checkpoint or capture; unsaved work is kept",
    examples: ["restore @~1", "restore 3fa9 --only conversation", "restore base -- src/parser.ts"],
  })
    .addOption(onlyOption())
    .addOption(asSavedOption())
    .option("-n, --dry-run", "only say what would change")
    .action(
      async (
        given: string | undefined,
        paths: string[],
        options: { only?: Only; asSaved?: boolean; dryRun?: boolean },
      ) => {
        const { dryRun } = options;
        const ref = given ?? (await pickPoint(terminal));
        const restored = await terminal.call("restore", { ref, paths, ...options });
        terminal.print(restored, ({ checkpoint, wip, changes, ...conversation }) => [
          dryRun
            ? `This would leave you at ${pointName(checkpoint)}, with ${filesChanged(changes)}`
            : `Now at ${pointName(checkpoint)}, ${filesChanged(changes)}`,
          changeLines(changes, dryRun ? changes.length : undefined),
          wipLine(wip),
          dryRun ? conversation.switched && "The conversation would change too." : resumeLines(conversation),
        ]);
      },
    );
};
