import type { DefineCommand } from "../../program/command.ts";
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
      summary: "put your personal space in a bucket or folder, or make a team space",
      examples: ["init --store s3://my-bucket/waymark", "init --store /mnt/team/waymark --space platform"],
    })
      .option(...STORE_OPTION)
      .option("--space <name>", "a team space to make or to move"),
  ).action(async ({ store: url, ...options }: Partial<StoreOptions> & { space?: string }) => {
    if (url === undefined) return withoutStore(terminal, options);
    terminal.print(await terminal.call("init", { ...options, store: url }), ({ name, store, recoveryPhrase }) => [
      `The space ${bold(name)} is in ${store}`,
      recoveryPhrase === null
        ? "Your recovery phrase is the same as before. If you do not have it, revoke it (`waymark devices --all`) and run this again."
        : recoveryLines(recoveryPhrase),
    ]);
  });
};
