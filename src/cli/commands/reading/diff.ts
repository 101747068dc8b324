import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { usage } from "../../terminal/terminal.ts";
import { printPatch, statLines } from "../../views/patch.ts";

/** Returns the arguments after `--`. Commander does not report where `--` was. */
function afterDashes(): string[] {
  const at = process.argv.indexOf("--");
  return at < 0 ? [] : process.argv.slice(at + 1);
}

export const defineCommand: DefineCommand = (define, terminal) => {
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
};
