import type { DefineCommand } from "../../program/command.ts";
import { phraseLines } from "../../terminal/phrase.ts";
import { askingIfPublic } from "../../terminal/public-store.ts";
import { bold } from "../../terminal/text.ts";
import type { StoreOptions } from "./options.ts";
import { STORE_OPTION, withS3Options } from "./options.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  withS3Options(
    define({
      usage: "init",
      group: "sharing",
      summary: "put your personal space in a git repository, bucket or folder, or make a team space",
      examples: [
        "init --store git@github.com:me/waymark-store.git",
        "init --store s3://my-bucket/waymark",
        "init --store /mnt/team/waymark --space platform",
      ],
    })
      .requiredOption(...STORE_OPTION)
      .option("--space <name>", "a team space to make or to move")
      .option("-y, --yes", "use a git repository even if it is public"),
  ).action(async ({ yes, ...options }: StoreOptions & { space?: string; yes?: boolean }) => {
    const made = await askingIfPublic(terminal, yes, (allowPublic) =>
      terminal.call("init", { ...options, allowPublic }),
    );
    terminal.print(made, ({ name, store, recoveryPhrase }) => [
      `The space ${bold(name)} is in ${store}`,
      recoveryPhrase === null
        ? "Your recovery phrase is the same as before. If you do not have it, revoke it (`waymark devices --all`) and run this again."
        : [
            "",
            "Write this recovery phrase down. It is shown only now, it opens the space for anyone who can also",
            "read the store, and with every device gone it is the only way back in.",
            "",
            phraseLines(recoveryPhrase),
          ],
    ]);
  });
};
