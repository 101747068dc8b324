import type { Input } from "../../api/operations.ts";
import { short } from "../../text/short-id.ts";
import { moment, wholeNumber } from "../arguments.ts";
import { pointName } from "../changes.ts";
import { type Commands, repeated, SESSION_OPTION } from "../command.ts";
import { detailLines } from "../details.ts";
import { entryLine, graph } from "../graph.ts";
import { paged } from "../pager.ts";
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
    usage: "log [paths...]",
    group: "start",
    summary: "show the timeline",
    examples: ["log", 'log --all --search "parser"', "log --agent codex --since 2h -- src", "log -n 20 --skip 20"],
  })
    .option("--search <text>", "only those whose title, description or labels have all these words")
    .option("--author <name>", "only those of this person or device")
    .option("--agent <agent>", "only those that carry this agent's conversation")
    .option("--since <time>", "only those saved since then: 2h, 3 days ago, yesterday, 14:30, 2026-01-31", moment)
    .option("--until <time>", "only those saved before then", moment)
    .option("-n, --limit <count>", "only this many, the newest", wholeNumber(1))
    .option("--skip <count>", "pass over this many of the newest", wholeNumber(0))
    .option("-a, --all", "add the automatic captures")
    .option(...SESSION_OPTION)
    .action(async (paths: string[], options: Input<"log">) => {
      const { search, author, agent, since, until, limit, skip = 0, session } = options;
      const filtered = [search, author, agent, since, until, paths[0]].some((given) => given !== undefined);
      // One more than is shown tells whether there is another page.
      const found = await terminal.call("log", { ...options, paths, limit: limit && limit + 1 });
      const more = limit !== undefined && found.length > limit;
      paged(terminal, found.slice(more ? 1 : 0), (entries) => {
        const atBase = session === undefined && skip === 0 && !entries.some(({ current }) => current);
        return [
          filtered ? entries.toReversed().map(entryLine) : graph(entries, { atBase, whole: !more }),
          filtered && entries.length === 0 && "Nothing matches.",
          more && dim(`There are older ones: add --skip ${skip + limit}`),
        ];
      });
    });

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
        detailLines(shown),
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
