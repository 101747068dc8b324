import { short } from "../../../text/short-id.ts";
import { wholeNumber } from "../../program/arguments.ts";
import type { DefineCommand } from "../../program/command.ts";
import { ago, columns, dim, plural, yellow } from "../../terminal/text.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "anchor [commit]",
    group: "timeline",
    summary: "find or set the commit that the session builds on",
    examples: ["anchor", "anchor 3f2a9c1", "anchor --repository ~/src/app"],
  })
    .option("--base <branch>", "the branch that the work is meant for")
    .option("--repository <dir>", "a clone of the project, if the workspace has no repository")
    .option("--limit <count>", "how many recent commits to compare (default: 50)", wholeNumber(1))
    .action(async (commit: string | undefined, options: { base?: string; repository?: string; limit?: number }) => {
      if (commit !== undefined) {
        return terminal.print(await terminal.call("setAnchor", { ...options, commit }), ({ anchor, base, changed }) => [
          `The session now builds on ${base} at ${yellow(short(anchor))}, from which ${plural(changed, "file")} here ${changed === 1 ? "differs" : "differ"}. No file was touched.`,
        ]);
      }
      terminal.print(await terminal.call("anchorCandidates", options), (candidates) => [
        columns(
          candidates
            .slice(0, 15)
            .map(({ commit: id, changed, time, subject, current }) => [
              short(id),
              `${plural(changed, "file")} changed`,
              ago(time),
              subject + (current ? " (the anchor)" : ""),
            ]),
        ),
        candidates.length > 15 && dim(`… and ${candidates.length - 15} more; --json lists all`),
        dim("`waymark anchor COMMIT` sets one"),
      ]);
    });
};
