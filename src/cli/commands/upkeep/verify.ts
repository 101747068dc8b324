import type { Output } from "../../../api/operations.ts";
import type { DefineCommand } from "../../program/command.ts";
import type { Lines } from "../../terminal/terminal.ts";
import { plural } from "../../terminal/text.ts";
import { dependencyLines } from "../../views/remotes.ts";
import { SPACE_OPTION } from "./options.ts";

const FINDINGS_SHOWN = 40;

function verifiedLines({ ok, checked, findings, dependsOnRemote }: Output<"verify">, repair: boolean): Lines {
  const left = findings.filter(({ repaired }) => !repaired);
  const shown = [...left, ...findings.filter(({ repaired }) => repaired)].slice(0, FINDINGS_SHOWN);
  const next = repair
    ? "Run `waymark verify --repair` on another device that has the data, or put the objects back from a backup."
    : "`waymark verify --repair` rebuilds what it can.";
  const well = dependsOnRemote.some(({ reason }) => reason !== "local-only") ? "none is damaged." : "all is well.";
  return [
    shown.map(
      ({ space, where, object, problem, repaired }) =>
        `${repaired ? "repaired" : "damaged"} (${space}, ${where}): ${object}: ${problem}`,
    ),
    findings.length > shown.length && `and ${findings.length - shown.length} more, which --json lists`,
    dependencyLines(dependsOnRemote, true),
    `Checked ${plural(checked, "object")}: ${ok ? well : `${plural(left.length, "problem")}. ${next}`}`,
  ];
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "verify",
    group: "upkeep",
    summary: "check every object, here and in the store",
    examples: ["verify", "verify --repair"],
  })
    .option("--repair", "rebuild the store from this device, and this device from the store")
    .option(...SPACE_OPTION)
    .action(async (options: { repair?: boolean; space?: string }) => {
      const result = await terminal.call("verify", options);
      terminal.print(result, (inert) => verifiedLines(inert, options.repair ?? false));
      if (!result.ok) process.exitCode = 1;
    });
};
