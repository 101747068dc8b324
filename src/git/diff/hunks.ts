import type { Oid } from "../../domain/ids.ts";
import { type Hunk, parsePatch } from "../../text/patch.ts";
import type { ObjectStore } from "../objects/object-store.ts";

const FLAGS = ["--unified=0", "--inter-hunk-context=0", "--text", "--no-color", "--no-ext-diff", "--no-textconv"];

/** The places where two blobs differ, with no context. Their text is bytes, as latin1. */
export async function hunksBetween(store: ObjectStore, before: Oid, after: Oid): Promise<Hunk[]> {
  await store.promised.fetch([before, after]);
  const patch = await store.git.run(["diff", ...FLAGS, before, after], { env: { GIT_DIFF_OPTS: undefined } });
  return parsePatch(patch.toString("latin1"))[0]?.hunks ?? [];
}

/** Maps a line of the blob `after` to the same line in `before`, or to null if it is new. Both count from 0. */
type LineOrigins = (line: number) => number | null;

export async function lineOrigins(store: ObjectStore, before: Oid | null, after: Oid): Promise<LineOrigins> {
  if (before === null) return () => null;
  if (before === after) return (line) => line;
  /** `shift` is how far the lines after the hunk have moved. */
  const hunks: { start: number; end: number; shift: number }[] = [];
  for (const { start: first, lines } of await hunksBetween(store, before, after)) {
    const added = lines.filter(({ kind }) => kind === "added").length;
    const start = added === 0 ? first : first - 1;
    hunks.push({ start, end: start + added, shift: (hunks.at(-1)?.shift ?? 0) + added - (lines.length - added) });
  }
  return (line) => {
    let [low, high] = [0, hunks.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((hunks[middle]?.start ?? 0) <= line) low = middle + 1;
      else high = middle;
    }
    const hunk = hunks[low - 1];
    return hunk && line < hunk.end ? null : line - (hunk?.shift ?? 0);
  };
}
