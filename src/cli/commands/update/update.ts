import { Option } from "commander";
import type { Output } from "../../../api/operations.ts";
import { whoseWork } from "../../../text/drops.ts";
import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import type { Lines } from "../../terminal/terminal.ts";
import { dim, plural, yellow } from "../../terminal/text.ts";
import { filesChanged, wipLine } from "../../views/changes.ts";
import { conflictLines } from "../../views/conflicts.ts";

function updatedLines(result: Output<"update">): Lines {
  const { base, anchor, state, replayed, moved, head, changes, wip, capturesLeft } = result;
  if (state === "conflicts") return conflictLines(result);
  const onto = `${base ?? "the base"}${anchor ? ` at ${yellow(short(anchor))}` : ""}`;
  return [
    moved || replayed > 0
      ? `Updated to ${onto}: ${plural(replayed, "checkpoint")} replayed, ${filesChanged(changes)}`
      : `Already up to date with ${onto}`,
    head?.moved && "Git's HEAD moved there too.",
    head &&
      !head.moved &&
      yellow(
        `Git's HEAD was left alone, because ${head.reason}. \`git status\` may show the base's changes too; do not commit those as yours.`,
      ),
    wipLine(wip),
    capturesLeft.map((id) => [
      yellow(`The WIP capture ${short(id)} conflicts with the base, and stays on its old anchor.`),
      dim(`  \`waymark restore ${short(id)} --as-saved\` and then \`waymark update\` bring it over`),
    ]),
    state !== "done" && yellow("More has arrived meanwhile; `waymark update` brings it over."),
  ];
}

function previewLines({ base, newCommits, authors, sharedWith, holder, leaseProblem }: Output<"updatePreview">): Lines {
  const total = authors.reduce((sum, { checkpoints }) => sum + checkpoints, 0);
  return [
    newCommits !== null && `${base} has ${newCommits === 0 ? "no new commits" : plural(newCommits, "new commit")}.`,
    total === 0
      ? "No checkpoint would be replayed."
      : `An update would replay ${plural(total, "checkpoint")} ${whoseWork(authors)}, for ${sharedWith ? `everyone in "${sharedWith}"` : "all of your devices"}.`,
    total > 0 && dim("  `waymark drop REF` first leaves out a line that nobody needs"),
    holder
      ? yellow(`${holder.author} on ${holder.device} holds the lease.`)
      : leaseProblem
        ? yellow(`Who holds the lease is not known: ${leaseProblem}`)
        : "Nobody holds the lease.",
  ];
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "update",
    group: "timeline",
    summary: "replay the timeline onto the base's new tip; moves git's HEAD if it is at the anchor",
    examples: ["update", "update --dry-run", "update --base trunk", "update --continue", "update --cancel"],
  })
    .addOption(new Option("--continue", "go on once every file is decided").conflicts("cancel"))
    .addOption(
      new Option("--base <branch>", "make this branch the base, and replay onto it").conflicts(["continue", "cancel"]),
    )
    .addOption(
      new Option("--dry-run", "only say what would be replayed, and who holds the lease").conflicts([
        "continue",
        "cancel",
        "base",
      ]),
    )
    .option("--cancel", "stop, and free the lease; what is done stays done")
    .action(async (options: { continue?: boolean; cancel?: boolean; base?: string; dryRun?: boolean }) => {
      if (options.dryRun) {
        await terminal.call("checkBase", {});
        return terminal.print(await terminal.call("updatePreview", {}), previewLines);
      }
      if (options.cancel) {
        return terminal.print(await terminal.call("cancelUpdate", {}), ({ state, done, pending }) => [
          state === "done"
            ? "No update is under way"
            : `Cancelled with ${plural(done, "checkpoint")} done and ${pending} pending. \`waymark update\` finishes the rest, on any device.`,
        ]);
      }
      const result = await terminal.call("update", { continue: options.continue, base: options.base });
      terminal.print(result, updatedLines);
      if (result.state === "conflicts") process.exitCode = 3;
    });
};
