import type { DefineCommand } from "../../program/command.ts";
import { bold } from "../../terminal/text.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "archive <session>",
    group: "upkeep",
    summary: "leave a session out of lists; it keeps everything",
    examples: ["archive login-fix", "archive login-fix --undo"],
  })
    .option("--undo", "list it again")
    .action(async (session: string, { undo }: { undo?: boolean }) =>
      terminal.print(await terminal.call("archive", { session, archived: !undo }), ({ name }) => [
        undo ? `${bold(name)} is listed again.` : `Archived ${bold(name)}. \`waymark sessions --all\` still lists it.`,
      ]),
    );
};
