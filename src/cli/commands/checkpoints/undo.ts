import type { DefineCommand } from "../../program/command.ts";
import { changeLines, filesChanged, pointName, wipLine } from "../../views/changes.ts";
import { resumeLines } from "../../views/resumption.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "undo",
    group: "start",
    summary: "take back the last restore, rewind, merge or drop",
    examples: ["undo"],
  }).action(async () =>
    terminal.print(await terminal.call("undo", {}), ({ undone, checkpoint, changes, wip, ...conversation }) => [
      `Took back the ${undone}. Now at ${pointName(checkpoint)}, ${filesChanged(changes)}`,
      changeLines(changes),
      wipLine(wip),
      resumeLines(conversation),
    ]),
  );
};
