import { formatBytes } from "../../../text/sizes.ts";
import type { DefineCommand } from "../../program/command.ts";
import { phraseLines } from "../../terminal/phrase.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "export <session> <file>",
    group: "upkeep",
    summary: "write a session to one encrypted file",
    examples: ["export login-fix login-fix.waymark"],
  }).action(async (session: string, file: string) =>
    terminal.print(await terminal.call("exportSession", { session, file }), ({ path, bytes, phrase }) => [
      `Wrote ${path} (${formatBytes(bytes)}). This phrase is its only key, and is shown only now:`,
      "",
      phraseLines(phrase),
    ]),
  );
};
