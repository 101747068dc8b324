import type { DefineCommand } from "../../program/command.ts";
import { readPhrase } from "../../terminal/phrase.ts";
import { joinedLines } from "../../views/sessions.ts";
import type { StoreOptions } from "./options.ts";
import { STORE_OPTION, withS3Options } from "./options.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  withS3Options(
    define({
      usage: "recover",
      group: "sharing",
      summary: "get back into a space with its recovery phrase, read from standard input",
      examples: ["recover --store s3://my-bucket/waymark"],
    }).requiredOption(...STORE_OPTION),
  ).action(async (options: StoreOptions) => {
    const phrase = await readPhrase(terminal, "Recovery phrase");
    terminal.print(await terminal.call("recover", { phrase, ...options }), joinedLines);
  });
};
