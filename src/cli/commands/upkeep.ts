import { InvalidArgumentError } from "commander";
import type { Output } from "../../api/operations.ts";
import { pick } from "../../domain/pick.ts";
import { short } from "../../text/short-id.ts";
import { formatBytes } from "../../text/sizes.ts";
import { type Commands, positiveNumber } from "../command.ts";
import { phraseLines, readPhrase } from "../phrase.ts";
import type { Lines } from "../terminal.ts";
import { bold, columns, plural } from "../text.ts";

const SPACE = ["--space <space>", "only this space"] as const;
const FINDINGS_SHOWN = 40;

function days(value: string): number {
  if (value.trim() !== "" && Number(value) >= 0 && Number.isFinite(Number(value))) return Number(value);
  throw new InvalidArgumentError("It must be a number of days, 0 or more.");
}

const copiedLines = ({ session, name, space, checkpoints }: Output<"share">): Lines => [
  `${bold(name)} is now in the space ${bold(space)}, with ${plural(checkpoints, "checkpoint")}.`,
  `\`waymark open ${short(session)}\` opens it.`,
];

function verifiedLines({ ok, checked, findings }: Output<"verify">, repair: boolean): Lines {
  const left = findings.filter(({ repaired }) => !repaired);
  const shown = [...left, ...findings.filter(({ repaired }) => repaired)].slice(0, FINDINGS_SHOWN);
  const next = repair
    ? "Run `waymark verify --repair` on another device that has the data, or put the objects back from a backup."
    : "`waymark verify --repair` rebuilds what it can.";
  return [
    shown.map(
      ({ space, where, object, problem, repaired }) =>
        `${repaired ? "repaired" : "damaged"} (${space}, ${where}): ${object}: ${problem}`,
    ),
    findings.length > shown.length && `and ${findings.length - shown.length} more, which --json lists`,
    `Checked ${plural(checked, "object")}: ${ok ? "all is well." : `${plural(left.length, "problem")}. ${next}`}`,
  ];
}

export const upkeepCommands: Commands = (define, terminal) => {
  const group = "upkeep";

  define({
    usage: "verify",
    group,
    summary: "check every object, here and in the store",
    examples: ["verify", "verify --repair"],
  })
    .option("--repair", "rebuild the store from this device, and this device from the store")
    .option(...SPACE)
    .action(async (options: { repair?: boolean; space?: string }) => {
      const result = await terminal.call("verify", options);
      terminal.print(result, (inert) => verifiedLines(inert, options.repair ?? false));
      if (!result.ok) process.exitCode = 1;
    });

  define({
    usage: "gc",
    group,
    summary: "free the space of what was dropped or has expired",
    examples: ["gc --dry-run", "gc"],
  })
    .option("--dry-run", "only say what would go from the store")
    .option("--grace-days <n>", "how long a drop can still be undone (default: 14)", days)
    .option(...SPACE)
    .action(async (options: { dryRun?: boolean; graceDays?: number; space?: string }) =>
      terminal.print(await terminal.call("gc", options), ({ dryRun, spaces, deviceBytes }) => [
        spaces.map(({ name, objects, bytes, expired }) => [
          expired.map(
            (session) =>
              `${dryRun ? "Would drop" : "Dropped"} the checkpoints of ${bold(session)}: its retention period has ended.`,
          ),
          `${dryRun ? "Would free" : "Freed"} ${formatBytes(bytes)} (${plural(objects, "object")}) in the store of ${bold(name)}.`,
        ]),
        deviceBytes !== null && `Freed ${formatBytes(deviceBytes)} on this device.`,
      ]),
    );

  define({
    usage: "usage",
    group,
    summary: "show how much this device and each store hold",
    examples: ["usage"],
  }).action(async () =>
    terminal.print(await terminal.call("usage", {}), ({ device, spaces }) =>
      columns([
        ["files on this device", formatBytes(device.objects), `captures: about ${formatBytes(device.captures)}`],
        ["timelines on this device", formatBytes(device.state), ""],
        ...spaces.map(({ name, objects, bytes }) => [
          `store of ${name}`,
          bytes === null ? "unknown" : formatBytes(bytes),
          objects === null ? "" : plural(objects, "object"),
        ]),
      ]),
    ),
  );

  define({
    usage: "archive <session>",
    group,
    summary: "leave a session out of lists; it keeps everything",
    examples: ["archive login-fix", "archive login-fix --undo"],
  })
    .option("--undo", "list it again")
    .action(async (session: string, { undo }: { undo?: boolean }) =>
      terminal.print(await terminal.call("archive", { session, archived: !undo }), ({ name }) => [
        undo ? `${bold(name)} is listed again.` : `Archived ${bold(name)}. \`waymark sessions --all\` still lists it.`,
      ]),
    );

  define({
    usage: "retain <session>",
    group,
    summary: "have `gc` drop a session's checkpoints once it has been idle",
    examples: ["retain spike 30", "retain spike forever"],
  })
    .argument("<days>", "a number of days, or `forever`", (value) =>
      value === "forever" ? value : positiveNumber(value),
    )
    .action(async (session: string, period: number | "forever") =>
      terminal.print(
        await terminal.call("retain", { session, days: period === "forever" ? null : period }),
        ({ name }) => [
          period === "forever"
            ? `${bold(name)} is kept for good.`
            : `\`waymark gc\` will drop the checkpoints of ${bold(name)} after ${plural(period, "day")} with no change.`,
        ],
      ),
    );

  define({
    usage: "erase <session>",
    group,
    summary: "remove a session from the store and every device, for good",
    examples: ["erase leaked-key"],
  })
    .option("-y, --yes", "do not ask")
    .action(async (given: string, { yes }: { yes?: boolean }) => {
      // A prefix of an id must not stand for a session that the person did not see named.
      const found = pick("session", given, await terminal.call("sessions", { all: true }));
      const session = found?.id ?? given;
      const which = found ? `"${found.name}" (${short(found.id)}, in ${found.space})` : `"${given}"`;
      await terminal.consent(
        yes,
        `erase the session ${which} from the store and every device, with its captures and unsynced checkpoints`,
      );
      terminal.print(await terminal.call("erase", { session }), ({ name }) => [
        `Erased ${bold(name)}. Other devices erase it when they next sync. Files in workspaces stay.`,
      ]);
    });

  define({
    usage: "share <session>",
    group: "sharing",
    summary: "copy a session, conversations included, into another space",
    examples: ["share login-fix --space platform"],
  })
    .requiredOption("--space <space>", "the space whose members will see it")
    .action(async (session: string, { space }: { space: string }) =>
      terminal.print(await terminal.call("share", { session, space }), copiedLines),
    );

  define({
    usage: "export <session> <file>",
    group,
    summary: "write a session to one encrypted file",
    examples: ["export login-fix login-fix.waymark"],
  }).action(async (session: string, file: string) =>
    terminal.print(await terminal.call("exportSession", { session, file }), ({ path, bytes, phrase }) => [
      `Wrote ${path} (${formatBytes(bytes)}). This phrase is its only key, and is shown only now:`,
      "",
      phraseLines(phrase),
    ]),
  );

  define({
    usage: "import <file>",
    group,
    summary: "make a session from an exported file; its phrase is read from standard input",
    examples: ["import login-fix.waymark"],
  })
    .option("--space <space>", "the space to put it in (default: the one that new sessions go to)")
    .action(async (file: string, { space }: { space?: string }) => {
      const phrase = await readPhrase(terminal, "The file's phrase");
      terminal.print(await terminal.call("importSession", { file, phrase, space }), copiedLines);
    });
};
