import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "close",
    group: "sessions",
    summary: "stop following this workspace; its files and session stay",
    examples: ["close"],
  }).action(async () =>
    terminal.print(await terminal.call("close", {}), ({ session, path }) => [
      `No longer following ${path}. \`waymark open ${short(session)}\` opens its session again.`,
    ]),
  );
};
