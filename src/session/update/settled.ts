import type { CheckpointId } from "../../domain/ids.ts";
import { ancestry } from "../../timeline/ancestry.ts";
import type { Timeline } from "../../timeline/timeline.ts";

/** Finds the checkpoints at which an update never stops. */
export function settledCheckpoints(timeline: Timeline): Set<CheckpointId> {
  // Git carried a checkpoint to an anchor, and left its ancestors behind.
  const leftBehind = timeline.facts("revision").flatMap(({ checkpoint, anchor: id, token }) => {
    const [parent, anchor] = [timeline.checkpoint(checkpoint)?.parent, timeline.anchorById(id)];
    return token === 0 && parent && anchor && !timeline.isDropped(checkpoint) && !timeline.revision(parent, anchor)
      ? [parent]
      : [];
  });
  const settled = ancestry(timeline, leftBehind);
  for (const { parent } of timeline.checkpoints()) if (parent && timeline.checkpoint(parent)?.auto) settled.add(parent);
  return settled;
}
