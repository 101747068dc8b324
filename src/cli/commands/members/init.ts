import type { DefineCommand } from "../../program/command.ts";
import { askingIfPublic } from "../../terminal/public-store.ts";
import { bold } from "../../terminal/text.ts";
import { withoutStore } from "../setup/setup.ts";
import { recoveryLines } from "../setup/summary.ts";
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
      .option(...STORE_OPTION)
      .option("--space <name>", "a team space to make or to move")
      .option("-y, --yes", "use a git repository even if it is public"),
  ).action(async ({ store: url, yes, ...options }: Partial<StoreOptions> & { space?: string; yes?: boolean }) => {
    if (url === undefined) return withoutStore(terminal, options);
    const made = await askingIfPublic(terminal, yes, (allowPublic) =>
      terminal.call("init", { ...options, store: url, allowPublic }),
    );
    terminal.print(made, ({ name, store, recoveryPhrase }) => [
      `The space ${bold(name)} is in ${store}`,
      recoveryPhrase === null
        ? "Your recovery phrase is the same as before. If you do not have it, revoke it (`waymark devices --all`) and run this again."
        : recoveryLines(recoveryPhrase),
    ]);
  });
};
