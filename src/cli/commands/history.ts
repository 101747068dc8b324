import { short } from "../../short-id.ts";
import { pointName } from "../changes.ts";
import { type Commands, repeated, SESSION_OPTION } from "../command.ts";
import { entryLine, graph } from "../graph.ts";
import { printPatch, statLines } from "../patch.ts";
import { usage } from "../terminal.ts";
import { dim } from "../text.ts";

interface EditOptions {
  title?: string;
  description?: string;
  label?: string[];
  removeLabel?: string[];
  session?: string;
}

/** What follows `--` on the command line. Commander does not say where that was. */
function afterDashes(): string[] {
  const at = process.argv.indexOf("--");
  return at < 0 ? [] : process.argv.slice(at + 1);
}

export const historyCommands: Commands = (define, terminal) => {
  define({
    usage: "log",
    group: "start",
    summary: "show the timeline",
    examples: ["log", 'log --all --search "parser"'],
  })
    .option("--search <text>", "only those whose title, description or labels have all these words")
    .option("-a, --all", "add the automatic captures")
    .option(...SESSION_OPTION)
    .action(async (options: { search?: string; all?: boolean; session?: string }) =>
      terminal.print(await terminal.call("log", options), (entries) => {
        if (options.search !== undefined)
          return entries.length > 0 ? entries.toReversed().map(entryLine) : ["Nothing matches."];
        return graph(entries, { atBase: options.session === undefined && !entries.some(({ current }) => current) });
      }),
    );

  define({
    usage: "show [ref]",
    group: "timeline",
    summary: "show a checkpoint or capture",
    examples: ["show", "show @~2 --patch"],
  })
    .option("-p, --patch", "add the patch")
    .option(...SESSION_OPTION)
    .action(async (ref = "@", options: { patch?: boolean; session?: string }) => {
      const details = await terminal.call("show", { ref, ...options });
      terminal.print(details, (shown) => [
        entryLine(shown),
        dim(`${shown.id}, saved ${shown.time} on ${shown.device}`),
        `After ${pointName(shown.parent)}${shown.anchor ? `, on the anchor ${short(shown.anchor)}` : ""}`,
        shown.description !== "" && ["", shown.description.replace(/^/gm, "    ")],
        shown.files.length > 0 && ["", statLines(shown.files)],
        options.patch && "",
      ]);
      printPatch(terminal, details);
    });

  define({
    usage: "diff [refs...]",
    group: "timeline",
    summary: "print a patch: of the unsaved changes, since a point, or between two",
    examples: ["diff", "diff base --stat", "diff @~2 @ -- src"],
  })
    .usage("[options] [ref [ref]] [-- paths...]")
    .option("--stat", "list the files instead")
    .option(...SESSION_OPTION)
    .action(async (words: string[], options: { stat?: boolean; session?: string }) => {
      const paths = afterDashes();
      const [from, to, extra] = words.slice(0, words.length - paths.length);
      if (extra !== undefined) throw usage("diff takes at most two points", "put paths after `--`");
      const result = await terminal.call("diff", { from, to, paths, ...options });
      terminal.print(result, ({ files }) => (options.stat ? statLines(files) : []));
      printPatch(terminal, result);
    });

  define({
    usage: "edit [ref]",
    group: "timeline",
    summary: "change a checkpoint's title, description or labels",
    examples: ['edit --title "Parser handles comments"', "edit @~1 --label good --remove-label wip"],
  })
    .option("-t, --title <title>", "the new title")
    .option("-d, --description <text>", "the new description")
    .option("-l, --label <label>", "add a label, or move it here; may be repeated", repeated)
    .option("--remove-label <label>", "take a label off; may be repeated", repeated)
    .option(...SESSION_OPTION)
    .action(async (ref = "@", { label, removeLabel, session, title, description }: EditOptions) => {
      if ([label, removeLabel, title, description].every((given) => given === undefined)) {
        throw usage("there is nothing to change", "give --title, --description, --label or --remove-label");
      }
      const input = { ref, session, title, description, addLabels: label, removeLabels: removeLabel };
      terminal.print(await terminal.call("edit", input), (entry) => [entryLine(entry)]);
    });
};
