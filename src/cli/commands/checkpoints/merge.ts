import { Option } from "commander";
import type { Input, Output } from "../../../api/operations.ts";
import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import type { Lines } from "../../terminal/terminal.ts";
import { dim, plural, red } from "../../terminal/text.ts";
import { changeLines, filesChanged, pointName } from "../../views/changes.ts";

const MARKED = ["both-edited", "both-added", "renamed-and-edited"];

function mergeLines({ source, alreadyMerged, conflicts, settled, changes, wip }: Output<"merge">): Lines {
  if (alreadyMerged) return [`${pointName(source)} is folded in already; nothing changed.`];
  return [
    `Merged ${pointName(source)}, ${filesChanged(changes)}`,
    changeLines(changes),
    wip && `Your unsaved work came along. As it was before the merge, it is kept as ${pointName(wip)}.`,
    settled.length > 0 &&
      `Settled the conflicting regions of ${settled.join(", ")}; both sides' other changes are kept.`,
    conflicts.length > 0 && `${plural(conflicts.length, "conflict")}:`,
    conflicts.map(({ path, kind }) => `  ${red(kind)}  ${path}`),
    conflicts.some(({ kind }) => MARKED.includes(kind)) &&
      dim(
        `  to settle only the marked regions with one side: \`waymark undo\`, then \`waymark merge ${short(source)} --prefer yours\` or theirs`,
      ),
    conflicts.some(({ kind }) => kind === "binary") &&
      dim(
        "  a binary file has no markers: it stays as yours, without any of their changes (--prefer does merge UTF-16 text)",
      ),
    conflicts.some(({ kind }) => !MARKED.includes(kind)) &&
      dim(
        `  a file with no markers is decided whole: \`waymark restore ${short(source)} -- PATH\` takes theirs, and discards your changes to it`,
      ),
    `${conflicts.length > 0 ? "Settle them, then run" : "Run"} \`waymark save\` to record the merge; \`waymark undo\` takes it back.`,
  ];
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "merge <ref>",
    group: "timeline",
    summary: "fold another line into the workspace",
    examples: ["merge 4f2a9c", "merge 4f2a9c --prefer theirs"],
  })
    .addOption(
      new Option(
        "--prefer <side>",
        "settle conflicting regions with that side's lines; all other changes are kept",
      ).choices(["yours", "theirs"]),
    )
    .action(async (ref: string, { prefer }: Pick<Input<"merge">, "prefer">) => {
      const merged = await terminal.call("merge", { ref, prefer });
      terminal.print(merged, mergeLines);
      if (merged.conflicts.length > 0) process.exitCode = 3;
    });
};
