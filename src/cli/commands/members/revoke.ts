import type { DefineCommand } from "../../program/command.ts";
import { bold } from "../../terminal/text.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "revoke <device>",
    group: "sharing",
    summary: "shut a device out of all that is saved from now on",
    examples: ["revoke 9c41d2e0", "revoke 9c41d2e0 --person"],
  })
    .option("--space <space>", "only from this space")
    .option("--person", "also its owner's other devices and recovery phrase")
    .action(async (device: string, options: { space?: string; person?: boolean }) =>
      terminal.print(await terminal.call("revoke", { device, ...options }), (revoked) => [
        revoked.map((member) => `Revoked ${bold(member.name)} (${member.user}) from ${member.space}.`),
        "It keeps what it has already read, and can still delete from the store until you change the store's credentials.",
      ]),
    );
};
