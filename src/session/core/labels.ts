import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { SessionFact } from "../../timeline/facts.ts";
import { isReservedRef } from "./points.ts";

export function checkLabels(labels: string[]): void {
  const bad = labels.find((label) => isReservedRef(label) || !/^[^\s\p{Cc}-][^\p{Cc}]{0,99}$/u.test(label));
  if (bad === undefined) return;
  throw new WaymarkError(
    "bad-label",
    `"${bad}" cannot be a label`,
    'use 1 to 100 characters that do not start with "@", "-" or a space, and not "base"',
  );
}

/** Returns the facts that put labels on a checkpoint, taking them from any other. A null checkpoint removes them. */
export function labelFacts(labels: string[], checkpoint: CheckpointId | null): SessionFact[] {
  return labels.map((label) => ({ type: "label", label, checkpoint }));
}
