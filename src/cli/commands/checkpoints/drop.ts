import type { Output } from "../../../api/operations.ts";
import { byAuthor, whoseWork } from "../../../text/drops.ts";
import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { inert, plural, shellWord } from "../../terminal/text.ts";
import { droppedLines } from "../../views/drops.ts";

function previewText({ dropped, parent, workspaces, sharedWith }: Output<"dropPreview">): string {
  const branches = [...new Set(dropped.flatMap(({ publishedTo }) => publishedTo ?? []))];
  const lines = [
    ...droppedLines(dropped),
    ...branches.map((branch) => `What was published stays on the branch ${branch}, and in its pull request.`),
    ...workspaces.map(
      (root) => `${root} will fall back to ${parent ? short(parent) : "the base"}, and keep its files.`,
    ),
    ...(sharedWith
      ? [`Everyone in "${sharedWith}" loses them. Whoever is at one keeps their files, and is told.`]
      : []),
  ];
  return lines.map((line) => `${inert(line)}\n`).join("");
}

/** Says whose the checkpoints are, and how many of them are published. */
function ownersOf({ dropped }: Output<"dropPreview">): string {
  const published = dropped.filter(({ publishedTo }) => publishedTo !== null).length;
  return ` ${whoseWork(byAuthor(dropped))}, ${published === 0 ? "none" : published} published`;
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "drop <ref>",
    group: "timeline",
    summary: "remove a checkpoint and its descendants; no file changes",
    examples: ["drop 4f2a9c --dry-run", "drop 4f2a9c --yes"],
  })
    .option("-y, --yes", "go ahead without asking")
    .option("--dry-run", "only show what would be dropped")
    .option(...SESSION_OPTION)
    .action(async (ref: string, { yes, dryRun, session }: { yes?: boolean; dryRun?: boolean; session?: string }) => {
      const preview = await terminal.call("dropPreview", { ref, session });
      const seen = preview.dropped.map(({ id }) => id);
      const [top = ref] = seen;
      const isWip = preview.dropped[0]?.kind === "wip";
      const what = isWip ? "this WIP capture" : plural(seen.length, "checkpoint");
      if (dryRun)
        return terminal.print({ dropped: seen, dryRun, checkpoints: preview.dropped }, () => [
          `This would drop ${what}:`,
          previewText(preview).trimEnd(),
          !isWip && inert(`That is ${what}${ownersOf(preview)}.`),
        ]);
      process.stderr.write(previewText(preview));
      await terminal.consent(yes, `drop ${what}${isWip ? "" : `${ownersOf(preview)}, on every device`}`);
      const back = session === undefined ? "undo" : `undrop ${short(top)} -s ${shellWord(inert(session))}`;
      terminal.print(await terminal.call("drop", { ref: top, session, seen }), () => [
        `Dropped ${what}.${isWip && session !== undefined ? "" : ` \`waymark ${back}\` takes that back.`}`,
      ]);
    });
};
