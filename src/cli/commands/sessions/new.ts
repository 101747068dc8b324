import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import { askingToShare } from "../../terminal/sharing.ts";
import { bold } from "../../terminal/text.ts";
import { TARGET_PREFIXES } from "../../views/sessions.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "new [name]",
    group: "sessions",
    summary: "start a session",
    examples: ["new fix-login", "new spike --base develop --worktree ../spike"],
  })
    .option("--base <branch>", "the branch that the work is meant for")
    .option("--worktree <dir>", "start in a new git worktree, on a new branch at the base's tip")
    .option("--space <space>", "the space to keep it in; this ties the project to that space")
    .action(async (name: string | undefined, options: { base?: string; worktree?: string; space?: string }) =>
      terminal.print(
        await askingToShare(terminal, (sharing) => terminal.call("new", { name, ...options, sharing })),
        (started) => [
          `Started the session ${bold(started.name)} in ${options.worktree ? TARGET_PREFIXES.worktree : ""}${started.path}`,
          started.anchor && `It builds on ${started.base ?? "the commit"} at ${short(started.anchor)}.`,
        ],
      ),
    );
};
