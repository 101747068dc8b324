import type { Merger } from "../../git/diff/merge.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import type { TreeEdits } from "../../git/objects/trees.ts";
import type { Contents } from "../../timeline/facts.ts";
import type { ContentsMerge } from "./merge-contents.ts";
import { assemble, draftOf } from "./regions.ts";

const TEXT_KINDS = ["both-edited", "both-added", "renamed-and-edited"];

/**
 * Settles every conflict of a merge in favour of the base, which is git's "ours". In a text file only the conflicting
 * regions give way, and the session's other edits stay.
 */
export async function withBaseWinning(merger: Merger, merge: ContentsMerge): Promise<Contents> {
  const writer = new ObjectWriter(merger.store);
  const [files, nested]: [TreeEdits, TreeEdits] = [new Map(), new Map()];
  for (const { path, kind, base, ours, theirs, take, nested: isNested } of merge.conflicts) {
    const edits = isNested ? nested : files;
    const draft = ours && theirs && TEXT_KINDS.includes(kind) ? await draftOf(merger, base, theirs, ours) : null;
    if (draft && ours) {
      const text = assemble(draft, (region) => region.theirs);
      edits.set(path, { mode: ours.mode, oid: await writer.add("blob", Buffer.from(text, "latin1")) });
    } else for (const [at, entry] of take.ours) edits.set(at, entry);
  }
  await writer.flush();
  return merge.conflicts.length === 0 ? merge.contents : merge.amended(files, nested);
}
