import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import { bold } from "../../terminal/text.ts";
import { pointName } from "../../views/changes.ts";
import { MESSAGE_OPTION } from "./options.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "branch <name> [ref]",
    group: "timeline",
    summary: "make a local git branch of a checkpoint",
    examples: ["branch try-this", "branch before-refactor @~3"],
  })
    .option(...MESSAGE_OPTION)
    .action(async (name: string, ref: string | undefined, { message }: { message?: string }) =>
      terminal.print(await terminal.call("branch", { name, ref, message }), ({ branch, commit, checkpoint }) => [
        `Made the git branch ${bold(branch)} of ${pointName(checkpoint)}, at ${short(commit)}. It is not checked out.`,
      ]),
    );
};
