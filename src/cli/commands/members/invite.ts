import { positiveNumber } from "../../program/arguments.ts";
import type { DefineCommand } from "../../program/command.ts";
import { bold } from "../../terminal/text.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "invite",
    group: "sharing",
    summary: "make a code that adds one device or teammate",
    examples: ["invite", "invite --space platform"],
  })
    .option("--space <space>", "the space (default: the one that new sessions go to)")
    .option("--own-device", "in a team space: for another device of yours")
    .option("--admin", "in a team space: let the newcomer invite and revoke anyone")
    .option("--hours <n>", "how long the code works (default: 72)", positiveNumber)
    .action(async (options: { space?: string; ownDevice?: boolean; admin?: boolean; hours?: number }) =>
      terminal.print(await terminal.call("invite", options), ({ code, name, expires }) => [
        `Run this on the other device to join ${bold(name)}:`,
        "",
        `  waymark join ${code}`,
        "",
        "On a machine that is new to Waymark, use `waymark setup --join CODE`, which also sets up its agents.",
        `It works once, until ${expires.slice(0, 16).replace("T", " ")} UTC. Send it privately. It holds no credentials for the store.`,
      ]),
    );
};
