import type { Output } from "../../../api/operations.ts";
import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { ago, inert, plural, shellWord } from "../../terminal/text.ts";

const MOST_PREVIEWED = 50;

function previewText({ dropped, parent, workspaces }: Output<"dropPreview">): string {
  const lines = [
    ...dropped
      .slice(0, MOST_PREVIEWED)
      .map(({ id, title, author, time }) => `  ${short(id)}  ${title}  (${author}, ${ago(time)})`),
    ...(dropped.length > MOST_PREVIEWED ? [`  … and ${dropped.length - MOST_PREVIEWED} more`] : []),
    ...workspaces.map(
      (root) => `${root} will fall back to ${parent ? short(parent) : "the base"}, and keep its files.`,
    ),
  ];
  return lines.map((line) => `${inert(line)}\n`).join("");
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
        return terminal.print({ dropped: seen, dryRun }, () => [
          `This would drop ${what}:`,
          previewText(preview).trimEnd(),
        ]);
      process.stderr.write(previewText(preview));
      await terminal.consent(yes, `drop ${what}${isWip ? "" : ", on every device"}`);
      const back = session === undefined ? "undo" : `undrop ${short(top)} -s ${shellWord(inert(session))}`;
      terminal.print(await terminal.call("drop", { ref: top, session, seen }), () => [
        `Dropped ${what}.${isWip && session !== undefined ? "" : ` \`waymark ${back}\` takes that back.`}`,
      ]);
    });
};
