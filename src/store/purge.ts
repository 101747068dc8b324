import pLimit from "p-limit";
import { explain, type WaymarkError } from "../domain/errors.ts";
import type { OldVersion, OldVersions } from "./contract/versions.ts";

/** After this many refusals the rest are not tried: a missing permission would refuse them all. */
const MOST_REFUSALS = 32;

export interface Purge {
  deleted: OldVersion[];
  /** What could not be deleted, and the first reason. */
  kept: { versions: OldVersion[]; problem: WaymarkError } | null;
}

/**
 * Deletes old versions for good, the oldest first, since a lock on those ends first. `versions` must hold all of a key's
 * or none. A marker goes only after every version of its key, as the object would otherwise come back.
 */
export async function purge(store: OldVersions, versions: OldVersion[], onDeleted = (): void => {}): Promise<Purge> {
  const [deleted, kept, problems]: [OldVersion[], OldVersion[], WaymarkError[]] = [[], [], []];
  for (const markers of [false, true]) {
    const blocked = new Set(kept.map(({ key }) => key));
    const due = versions.filter(({ isMarker }) => isMarker === markers).sort((a, b) => a.modified - b.modified);
    await pLimit(8).map(due, async (version) => {
      if (blocked.has(version.key) || problems.length >= MOST_REFUSALS) return void kept.push(version);
      try {
        await store.delete(version);
        deleted.push(version);
        onDeleted();
      } catch (error) {
        kept.push(version);
        problems.push(explain(error));
      }
    });
  }
  return { deleted, kept: problems[0] ? { versions: kept, problem: problems[0] } : null };
}
