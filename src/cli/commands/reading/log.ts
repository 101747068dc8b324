import type { Input } from "../../../api/operations.ts";
import { parseTime, wholeNumber } from "../../program/arguments.ts";
import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { paged } from "../../terminal/pager.ts";
import { dim } from "../../terminal/text.ts";
import { entryLine, graph } from "../../views/graph.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "log [paths...]",
    group: "start",
    summary: "show the timeline",
    examples: [
      "log",
      "log --unfold",
      'log --all --search "parser"',
      "log --agent codex --since 2h -- src",
      "log -n 20 --skip 20",
    ],
  })
    .option("--search <text>", "only those whose title, description or labels have all these words")
    .option("--author <name>", "only those of this person or device")
    .option("--agent <agent>", "only those that carry this agent's conversation")
    .option("--since <time>", "only those saved since then: 2h, 3 days ago, yesterday, 14:30, 2026-01-31", parseTime)
    .option("--until <time>", "only those saved before then", parseTime)
    .option("-n, --limit <count>", "only this many, the newest", wholeNumber(1))
    .option("--skip <count>", "pass over this many of the newest", wholeNumber(0))
    .option("-a, --all", "add the automatic captures, and the unsaved work that other sessions left here")
    .option("--unfold", "list every autosave and capture, and not only the newest of each run")
    .option(...SESSION_OPTION)
    .action(async (paths: string[], { unfold, ...options }: Input<"log"> & { unfold?: boolean }) => {
      const { search, author, agent, since, until, limit, skip = 0, session } = options;
      const filtered = [search, author, agent, since, until, paths[0]].some((given) => given !== undefined);
      // Ask for one more than is shown, to learn whether there is another page.
      const found = await terminal.call("log", { ...options, paths, limit: limit && limit + 1 });
      const more = limit !== undefined && found.length > limit;
      const isBare = found.length === 0 && !filtered && !options.all && skip === 0;
      const hasCaptures = isBare && (await terminal.call("log", { session, all: true, limit: 1 })).length > 0;
      paged(terminal, found.slice(more ? 1 : 0), (entries) => {
        const atBase = session === undefined && skip === 0 && !entries.some(({ current }) => current);
        const folds = !unfold && limit === undefined;
        return [
          filtered ? entries.toReversed().map(entryLine) : graph(entries, { atBase, whole: !more, folds }),
          filtered && entries.length === 0 && "Nothing matches.",
          hasCaptures && dim("Nothing is saved yet; --all lists the captures of turns and edits"),
          more && dim(`There are older ones: add --skip ${skip + limit}`),
        ];
      });
    });
};
