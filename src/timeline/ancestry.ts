import type { CheckpointId } from "../domain/ids.ts";
import type { Timeline } from "./timeline.ts";

/**
 * Returns the checkpoints that this one was saved on and merged from. A dropped one counts, since its work is still in
 * the checkpoints after it.
 */
export function sourcesOf(timeline: Timeline, id: CheckpointId): CheckpointId[] {
  const checkpoint = timeline.checkpoint(id);
  return [checkpoint?.savedOn, checkpoint?.mergedFrom].flatMap((source) => source ?? []);
}

/** `tips` and every checkpoint whose work is in them, by descent or by merge. */
export function ancestry(timeline: Timeline, tips: CheckpointId[]): Set<CheckpointId> {
  const found = new Set(tips);
  for (const id of found) for (const source of sourcesOf(timeline, id)) found.add(source);
  return found;
}
