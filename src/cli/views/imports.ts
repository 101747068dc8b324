import type { Output } from "../../api/operations.ts";
import { short } from "../../text/short-id.ts";
import { formatBytes } from "../../text/sizes.ts";
import type { Lines } from "../terminal/terminal.ts";
import { plural } from "../terminal/text.ts";
import { commandLine } from "./resumption.ts";

type Imported = Output<"importConversations">;

const MOST_NAMED = 20;

export const importAmount = ({ imported, bytes, projects }: Imported): string =>
  `${plural(imported, "conversation")} (${formatBytes(bytes)}) from ${plural(projects, "project")}`;

export function importLines(result: Imported): Lines {
  const { imported, kept, skipped, dryRun } = result;
  const others = kept > 0 ? ` ${kept} ${kept === 1 ? "was" : "were"} kept already.` : "";
  return [
    imported === 0
      ? `There is no new conversation to import.${others}`
      : `${dryRun ? "Would import" : "Imported"} ${importAmount(result)} into your personal space.${others}`,
    skipped.slice(0, MOST_NAMED).map(({ path, reason }) => `  skipped ${path}: ${reason}`),
    skipped.length > MOST_NAMED &&
      `  and ${skipped.length - MOST_NAMED} more, which \`waymark agents import --json\` names`,
    imported > 0 &&
      !dryRun &&
      "They have no files of their own. `waymark search TEXT` finds one, to read or to resume.",
  ];
}

/** Tells the person how to go on with an imported conversation that was opened. */
export function importedLines({ session, checkpoint, resume }: Output<"open">): Lines {
  const own = `waymark continue ${short(session)} --at ${short(checkpoint ?? "@")}`;
  if (!resume || resume.unapproved.length > 0) return [`To go on, run \`${own}\`.`];
  return [`To go on in ${resume.title}, run \`${own}\`, or:`, `  ${commandLine(resume)}`];
}
