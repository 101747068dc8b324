import { InvalidArgumentError } from "commander";
import { formatBytes } from "../../../text/sizes.ts";
import type { DefineCommand } from "../../program/command.ts";
import { bold, plural } from "../../terminal/text.ts";
import { SPACE_OPTION } from "./options.ts";

function days(value: string): number {
  if (value.trim() !== "" && Number(value) >= 0 && Number.isFinite(Number(value))) return Number(value);
  throw new InvalidArgumentError("It must be a number of days, 0 or more.");
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "gc",
    group: "upkeep",
    summary: "free the space of what was dropped or has expired",
    examples: ["gc --dry-run", "gc"],
  })
    .option("--dry-run", "only say what would go from the store")
    .option(
      "--grace-days <n>",
      "how long a drop can still be undone (default: 14); for others' work, only an admin can shorten it",
      days,
    )
    .option(...SPACE_OPTION)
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
};
