import type { Output } from "../../../api/operations.ts";
import type { DefineCommand } from "../../program/command.ts";
import type { Lines } from "../../terminal/terminal.ts";
import { plural, red } from "../../terminal/text.ts";
import { changeLines, filesChanged, pointName } from "../../views/changes.ts";

function mergeLines({ source, alreadyMerged, conflicts, changes, wip }: Output<"merge">): Lines {
  if (alreadyMerged) return [`${pointName(source)} is folded in already; nothing changed.`];
  return [
    `Merged ${pointName(source)}, ${filesChanged(changes)}`,
    changeLines(changes),
    wip && `Your unsaved work came along. As it was before the merge, it is kept as ${pointName(wip)}.`,
    conflicts.length > 0 && `${plural(conflicts.length, "conflict")}:`,
    conflicts.map(({ path, kind }) => `  ${red(kind)}  ${path}`),
    `${conflicts.length > 0 ? "Settle them, then run" : "Run"} \`waymark save\` to record the merge; \`waymark undo\` takes it back.`,
  ];
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "merge <ref>",
    group: "timeline",
    summary: "fold another line into the workspace",
    examples: ["merge 4f2a9c"],
  }).action(async (ref: string) => {
    const merged = await terminal.call("merge", { ref });
    terminal.print(merged, mergeLines);
    if (merged.conflicts.length > 0) process.exitCode = 3;
  });
};
