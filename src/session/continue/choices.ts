import type { Output } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { short } from "../../text/short-id.ts";
import type { Divergence } from "./plan.ts";
import type { Step } from "./steps.ts";

export const deviceOf = ({ session, stamp }: Step): string => session.space.membership.cardOf(stamp.device).device;

function describeStep({ session, checkpoint, undone }: Step): string {
  const point = checkpoint ? `${short(checkpoint)} "${session.timeline.checkpoint(checkpoint)?.title}"` : "the base";
  return `${undone ? "went back to" : "saved"} ${point} in the session "${session.header.name}"`;
}

/** Whether the two lines can be merged: they are of one session, and neither has taken back what the other has. */
export function canMerge({ here, mine, theirs }: Divergence): boolean {
  const isOneSession = here.kind === "stay" && here.local.session.id === theirs.session.id;
  return isOneSession && theirs.checkpoint !== null && theirs.undone === null && !mine?.undone;
}

export function choicesIn(divergence: Divergence): Output<"continueChoices"> {
  const other = deviceOf(divergence.theirs);
  return [
    { take: "here", description: `go on with this machine's work; that of ${other} stays in the log` },
    { take: "other", description: `go on with the work of ${other}; this machine's is kept, saved or not` },
    ...(canMerge(divergence)
      ? [{ take: "both", description: `save the work here, and merge the files of ${other} into it` } as const]
      : []),
  ];
}

export function bothMovedOn(divergence: Divergence): WaymarkError {
  const { here, mine, theirs } = divergence;
  const local = here.kind === "stay" ? here.local : null;
  const unsaved = [local?.unsavedFiles && "files", local?.unsavedTurns && "turns"].filter(Boolean).join(" and ");
  const own = [mine && describeStep(mine), unsaved && `has unsaved ${unsaved} in ${local?.root}`].filter(Boolean);
  const flags = choicesIn(divergence).map(({ take, description }) => `\`--take ${take}\` to ${description}`);
  return new WaymarkError(
    "both-moved-on",
    `both machines have moved on: ${deviceOf(theirs)} ${describeStep(theirs)}, and this one ${own.join(", and ")}`,
    `nothing was changed; run it again with ${flags.join(", or with ")}`,
  );
}
