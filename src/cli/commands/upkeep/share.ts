import type { DefineCommand } from "../../program/command.ts";
import { copiedLines } from "../../views/sessions.ts";
import { askingAboutSecrets } from "../checkpoints/secret-files.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "share <session>",
    group: "sharing",
    summary: "copy a session, conversations included, into another space",
    examples: ["share login-fix --space platform"],
  })
    .requiredOption("--space <space>", "the space whose members will see it")
    .action(async (session: string, { space }: { space: string }) => {
      const copied = await askingAboutSecrets(
        terminal,
        (secrets) => terminal.call("share", { session, space, secrets }),
        "Copy",
      );
      terminal.print(copied, copiedLines);
    });
};
