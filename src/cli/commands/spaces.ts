import type { Command } from "commander";
import type { Output } from "../../api/operations.ts";
import { short } from "../../text/short-id.ts";
import { type Commands, positiveNumber } from "../command.ts";
import { phraseLines, readPhrase } from "../phrase.ts";
import type { Lines } from "../terminal.ts";
import { ago, bold, columns, plural } from "../text.ts";

interface StoreOptions {
  store: string;
  endpoint?: string;
  region?: string;
  profile?: string;
}

const STORE = ["--store <url>", "a folder's path, or s3://bucket/prefix"] as const;

function withS3Options(command: Command): Command {
  return command
    .option("--endpoint <url>", "the S3 server, if it is not AWS (default: AWS_ENDPOINT_URL)")
    .option("--region <region>", "the bucket's region")
    .option("--profile <name>", "the AWS profile to take credentials from");
}

const joinedLines = ({ name, sessions }: Output<"join">): Lines => [
  `This device is now in the space ${bold(name)}, which has ${plural(sessions, "session")}.`,
  sessions > 0 && "`waymark sessions` lists them, and `waymark open NAME` opens one.",
];

export const spaceCommands: Commands = (define, terminal) => {
  const group = "sharing";

  withS3Options(
    define({
      usage: "init",
      group,
      summary: "put your personal space in a bucket or folder, or make a team space",
      examples: ["init --store s3://my-bucket/waymark", "init --store /mnt/team/waymark --space platform"],
    })
      .requiredOption(...STORE)
      .option("--space <name>", "a team space to make or to move"),
  ).action(async (options: StoreOptions & { space?: string }) =>
    terminal.print(await terminal.call("init", options), ({ name, store, recoveryPhrase }) => [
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
    ]),
  );

  define({
    usage: "invite",
    group,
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
        `It works once, until ${expires.slice(0, 16).replace("T", " ")} UTC. Send it privately. It holds no bucket credentials.`,
      ]),
    );

  withS3Options(
    define({
      usage: "join <code>",
      group,
      summary: "add this device to a space",
      examples: ["join wm1_…", "join wm1_… --store /Volumes/team/waymark"],
    }).option(STORE[0], "the store's address on this device, if it is another"),
  ).action(async (code: string, options: Partial<StoreOptions>) =>
    terminal.print(await terminal.call("join", { code, ...options }), joinedLines),
  );

  define({
    usage: "sync",
    group,
    summary: "push and pull now; the daemon does this by itself anyway",
    examples: ["sync"],
  }).action(async () =>
    terminal.print(await terminal.call("sync", {}), ({ spaces }) =>
      spaces.length === 0
        ? ["There is nothing to sync yet."]
        : spaces.map(
            ({ name, store, localOnly }) =>
              `Synced ${bold(name)} with ${localOnly ? "the default folder on this same disk" : store}`,
          ),
    ),
  );

  define({ usage: "spaces", group, summary: "list the spaces that this device is in", examples: ["spaces"] }).action(
    async () =>
      terminal.print(await terminal.call("spaces", {}), (spaces) => {
        const state = ({ problems, lastSynced }: Output<"spaces">[number]): string =>
          problems[0]?.message ?? (lastSynced ? `synced ${ago(lastSynced)}` : "");
        const rows = spaces.map((space) => [
          short(space.id),
          space.name + (space.default ? " (default)" : ""),
          space.store,
          state(space),
        ]);
        return rows.length > 0
          ? columns([["ID", "NAME", "STORE", ""], ...rows])
          : ["No spaces yet. `waymark save` makes your personal one."];
      }),
  );

  define({
    usage: "devices",
    group,
    summary: "list the devices in your spaces",
    examples: ["devices", "devices --space platform --all"],
  })
    .option("--space <space>", "only this space")
    .option("-a, --all", "add recovery phrases")
    .action(async (options: { space?: string; all?: boolean }) =>
      terminal.print(await terminal.call("devices", options), (devices) => {
        const rows = devices.map(({ id, name, user, space, role, joined, current, revoked }) => [
          ...[short(id), name, user, space, role, ago(joined)],
          revoked ? "revoked" : current ? "this device" : "",
        ]);
        return rows.length > 0
          ? columns([["ID", "DEVICE", "USER", "SPACE", "ROLE", "JOINED", ""], ...rows])
          : ["This device is in no space yet."];
      }),
    );

  define({
    usage: "revoke <device>",
    group,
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

  withS3Options(
    define({
      usage: "recover",
      group,
      summary: "get back into a space with its recovery phrase, read from standard input",
      examples: ["recover --store s3://my-bucket/waymark"],
    }).requiredOption(...STORE),
  ).action(async (options: StoreOptions) => {
    const phrase = await readPhrase(terminal, "Recovery phrase");
    terminal.print(await terminal.call("recover", { phrase, ...options }), joinedLines);
  });
};
