// Says what a session pushed. An update replays the published checkpoint, and leaves the pushed commit as it was.
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import { type Anchor, anchorId, baseUnder, type FactOf } from "../../timeline/facts.ts";
import type { Timeline } from "../../timeline/timeline.ts";
import { landedCheckpoints } from "./landed.ts";

export interface Publication {
  checkpoint: CheckpointId;
  branch: string;
  commit: Oid;
  time: string;
  outOfDate: boolean;
}

/** Returns the anchor of the revision that was pushed. */
export function pushedAnchor(timeline: Timeline, fact: FactOf<"publish">): Anchor | undefined {
  const anchors = timeline.revisions(fact.checkpoint).map(({ anchor }) => anchor);
  return anchors.findLast((anchor) => anchorId(baseUnder(anchor)) === fact.anchor);
}

/** Whether the checkpoint has moved to another base since it was pushed. Work that the base has is never out of date. */
export function isOutOfDate(timeline: Timeline, { checkpoint, anchor, commit }: FactOf<"publish">): boolean {
  const [newest] = timeline.revisions(checkpoint);
  if (!newest || timeline.anchor?.commit === commit || landedCheckpoints(timeline).includes(checkpoint)) return false;
  return !timeline.isCurrent(checkpoint) || anchorId(baseUnder(newest.anchor)) !== anchor;
}

export function describePublication(timeline: Timeline, fact: FactOf<"publish">): Publication {
  const { checkpoint, branch, commit, time } = fact;
  return { checkpoint, branch, commit, time: new Date(time).toISOString(), outOfDate: isOutOfDate(timeline, fact) };
}
