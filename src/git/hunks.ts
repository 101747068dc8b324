import type { Oid } from "../ids.ts";
import type { ObjectStore } from "./objects.ts";

const FLAGS = ["--unified=0", "--inter-hunk-context=0", "--text", "--no-color", "--no-ext-diff", "--no-textconv"];
const HUNK = /^@@ -\d+(?:,(\d+))? \+(\d+)(?:,(\d+))? @@/;

/** Gives, for a line of the blob `after`, the line of `before` that it is, or null if it is new. Both count from 0. */
export type LineOrigins = (line: number) => number | null;

export async function lineOrigins(store: ObjectStore, before: Oid | null, after: Oid): Promise<LineOrigins> {
  if (before === null) return () => null;
  if (before === after) return (line) => line;
  const patch = await store.git.run(["diff", ...FLAGS, before, after], { env: { GIT_DIFF_OPTS: undefined } });
  /** `shift` is how far the lines after the hunk have moved. */
  const hunks: { start: number; end: number; shift: number }[] = [];
  for (const text of patch.toString("latin1").split("\n")) {
    const [, removed = "1", first, added = "1"] = HUNK.exec(text) ?? [];
    if (first === undefined) continue;
    // A hunk that adds nothing names the line before it.
    const start = Number(first) - (added === "0" ? 0 : 1);
    hunks.push({
      start,
      end: start + Number(added),
      shift: (hunks.at(-1)?.shift ?? 0) + Number(added) - Number(removed),
    });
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
