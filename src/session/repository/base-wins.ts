import type { Merger } from "../../git/diff/merge.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import type { TreeEdits } from "../../git/objects/trees.ts";
import type { Contents } from "../../timeline/facts.ts";
import type { Conflict, ContentsMerge } from "./merge-contents.ts";
import { assemble, draftFor } from "./regions.ts";
import { encodeFile } from "./text-form.ts";

/**
 * Settles the conflicting regions of a merge's text files with the lines of one of git's sides, and keeps both sides'
 * other changes. A file that has no regions is taken `whole` from that side, or else is `left` in conflict.
 */
export async function preferSide(
  merger: Merger,
  merge: ContentsMerge,
  side: "ours" | "theirs",
  { whole }: { whole: boolean },
): Promise<{ contents: Contents; left: Conflict[] }> {
  if (merge.conflicts.length === 0) return { contents: merge.contents, left: [] };
  const writer = new ObjectWriter(merger.store);
  const [files, nested]: [TreeEdits, TreeEdits] = [new Map(), new Map()];
  const left: Conflict[] = [];
  for (const conflict of merge.conflicts) {
    const { path, kind, base, ours, theirs, take } = conflict;
    const edits = conflict.nested ? nested : files;
    // A draft calls git's "theirs" yours, as a replay does.
    const draft = await draftFor(merger, { kind, base, yours: theirs, theirs: ours });
    const merged = draft && (await merge.at(conflict));
    if (draft && merged) {
      const text = assemble(draft, (region) => (side === "ours" ? region.theirs : region.yours));
      edits.set(path, { mode: merged.mode, oid: await writer.add("blob", encodeFile(draft.form, text)) });
    } else if (whole) for (const [at, entry] of take[side]) edits.set(at, entry);
    else left.push(conflict);
  }
  await writer.flush();
  return { contents: await merge.amended(files, nested), left };
}

/** Settles every conflict of a merge in favour of the base, which is git's "ours". */
export async function withBaseWinning(merger: Merger, merge: ContentsMerge): Promise<Contents> {
  return (await preferSide(merger, merge, "ours", { whole: true })).contents;
}
