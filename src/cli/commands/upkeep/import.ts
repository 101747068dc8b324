import type { DefineCommand } from "../../program/command.ts";
import { readPhrase } from "../../terminal/phrase.ts";
import { askingToShare } from "../../terminal/sharing.ts";
import { copiedLines } from "../../views/sessions.ts";
import { askingAboutSecrets } from "../checkpoints/secret-files.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "import <file>",
    group: "upkeep",
    summary: "make a session from an exported file; its phrase is read from standard input",
    examples: ["import login-fix.waymark"],
  })
    .option("--space <space>", "the space to put it in (default: the one that new sessions go to)")
    .action(async (file: string, { space }: { space?: string }) => {
      const phrase = await readPhrase(terminal, "The file's phrase");
      const copied = await askingToShare(terminal, (sharing) =>
        askingAboutSecrets(
          terminal,
          (secrets) => terminal.call("importSession", { file, phrase, space, sharing, secrets }),
          "Copy",
        ),
      );
      terminal.print(copied, copiedLines);
    });
};
