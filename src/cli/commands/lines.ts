import type { Output } from "../../api/operations.ts";
import { short } from "../../text/short-id.ts";
import { changeLines, filesChanged, pointName } from "../changes.ts";
import { type Commands, SESSION_OPTION } from "../command.ts";
import type { Lines } from "../terminal.ts";
import { ago, bold, inert, plural, red, shellWord } from "../text.ts";

const MOST_PREVIEWED = 50;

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

export const lineCommands: Commands = (define, terminal) => {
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

  define({
    usage: "undrop <id>",
    group: "timeline",
    summary: "bring back dropped checkpoints, whichever device dropped them",
    examples: ["undrop 4f2a9c"],
  })
    .option(...SESSION_OPTION)
    .action(async (ref: string, { session }: { session?: string }) =>
      terminal.print(await terminal.call("undrop", { ref, session }), ({ restored }) => [
        `Brought back ${plural(restored.length, "checkpoint")}.`,
      ]),
    );

  define({
    usage: "fork [ref]",
    group: "sessions",
    summary: "make a new session of a checkpoint, conversation included",
    examples: ["fork", "fork @~2 --name other-approach"],
  })
    .option("--name <name>", "the new session's name")
    .option(...SESSION_OPTION)
    .action(async (ref: string | undefined, options: { name?: string; session?: string }) =>
      terminal.print(await terminal.call("fork", { ref, ...options }), ({ session, name, from }) => [
        `Forked ${pointName(from)} as the session ${bold(name)}.`,
        `\`waymark open ${short(session)}\` opens it here; add a directory to open it beside this one.`,
      ]),
    );
};
