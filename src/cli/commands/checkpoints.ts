import { short } from "../../short-id.ts";
import { changeLines, filesChanged, pointName, wipLine } from "../changes.ts";
import { type Commands, repeated } from "../command.ts";
import { yellow } from "../text.ts";

export const checkpointCommands: Commands = (define, terminal) => {
  define({
    usage: "save [title]",
    group: "start",
    summary: "save a checkpoint; needs no set-up",
    examples: ["save", 'save "Parser handles comments" -d "Nested ones are still open" --label parser'],
  })
    .option("-d, --description <text>", "more about it")
    .option("-l, --label <label>", "a name to find it by; may be repeated", repeated)
    .option("--force", "save even though conflict markers are left in a file")
    .action(async (title: string | undefined, options: { description?: string; label?: string[]; force?: boolean }) => {
      const result = await terminal.call("save", {
        title,
        description: options.description,
        labels: options.label,
        force: options.force,
      });
      for (const { path, reason } of result.skipped) terminal.warn(`${path} was not saved: ${reason}`);
      terminal.print(result, ({ id, title, created, changes, sharedWith }) => [
        created
          ? `Saved ${yellow(short(id))} ${title} (${filesChanged(changes)})`
          : `Nothing new since ${yellow(short(id))} ${title}`,
        created && sharedWith && `Everyone in the team space "${sharedWith}" can see it.`,
      ]);
    });

  define({
    usage: "restore <ref> [paths...]",
    group: "start",
    summary: "go to a checkpoint or capture; unsaved work is kept",
    examples: ["restore @~1", "restore 3fa9 --dry-run", "restore base -- src/parser.ts"],
  })
    .option("-n, --dry-run", "only say what would change")
    .action(async (ref: string, paths: string[], { dryRun }: { dryRun?: boolean }) => {
      terminal.print(await terminal.call("restore", { ref, paths, dryRun }), ({ checkpoint, wip, changes }) => [
        dryRun
          ? `This would leave you at ${pointName(checkpoint)}, with ${filesChanged(changes)}`
          : `Now at ${pointName(checkpoint)}, ${filesChanged(changes)}`,
        changeLines(changes, dryRun ? changes.length : undefined),
        wipLine(wip),
      ]);
    });
};
