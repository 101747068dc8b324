import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { bold } from "../../terminal/text.ts";
import { pointName } from "../../views/changes.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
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
