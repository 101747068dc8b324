import type { PageData } from "../../api/operations.ts";
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import { pairKey, toRuns } from "../../domain/page-format.ts";
import { run as diffPairs } from "../../git/diff/many-diffs.ts";
import { parseStats } from "../../git/diff/patch.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { toRepoPath } from "../../git/objects/path.ts";
import { diffTrees, editTree, leafAt } from "../../git/objects/trees.ts";
import type { Call } from "../../runtime/call.ts";
import { changeAt, type Landing, type Point, pointAt, treesBetween, type View } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { alignedTo } from "../following/going-back.ts";
import { type Budget, Pool } from "./pool.ts";
import type { TouchedFiles } from "./touched-files.ts";

/** The binary files that the web app draws. Of any other the page has only the size. */
const IMAGE = /\.(png|jpe?g|gif|webp|avif|ico)$/i;

/** Starting git takes longer than most diffs do. A batch is small enough for the budget to stop the next in time. */
const RANGES_AT_ONCE = 32;

interface Range {
  /** The refs by which the web app asks for it. */
  refs: [from: string, to: string];
  from: Point;
  to: Point;
}

/** Lists the checkpoints that no other continues, and those that the page may open on. */
export function tipsOf({ timeline }: Session, landing: Landing | undefined): CheckpointId[] {
  const parents = new Set(timeline.checkpoints().map(({ parent }) => parent));
  for (const start of [landing, ...timeline.facts("publish").slice(-1)]) if (start) parents.delete(start.checkpoint);
  return timeline.checkpoints().flatMap(({ id }) => (parents.has(id) ? [] : [id]));
}

/** Lists each checkpoint against its parent, and then each of `tips` against the base. */
export async function rangesOf(view: View, tips: CheckpointId[], call: Call): Promise<Range[]> {
  const ranges: Range[] = [];
  for (const { id, parent: parentId } of view.session.timeline.checkpoints()) {
    const { parent, point } = changeAt(view, pointAt(view, id));
    ranges.push({ refs: [parentId ?? "base", id], from: await alignedTo(view, parent, point.anchor, call), to: point });
  }
  for (const id of tips) {
    const to = pointAt(view, id);
    if (view.session.timeline.checkpoint(id)?.parent)
      ranges.push({ refs: ["base", id], from: pointAt(view, null, to.anchor), to });
  }
  return ranges;
}

/** Returns a range's two trees, without the changed files that the page does not show. */
async function shownTrees(view: View, { from, to }: Range, touched: TouchedFiles, call: Call): Promise<[Oid, Oid]> {
  const { objects } = view.session;
  const [before, after] = await treesBetween(view, from, to, call);
  const others = (await diffTrees(objects, before, after)).filter(({ path }) => !touched.isShown(path));
  const [writer, removals] = [new ObjectWriter(objects), new Map(others.map(({ path }) => [path, null]))];
  const trees: [Oid, Oid] = [await editTree(writer, before, removals), await editTree(writer, after, removals)];
  await writer.flush();
  return trees;
}

/** Splits a patch by file. A file that became a symlink, or the reverse, has two sections under the same header. */
function patchesIn(patch: Buffer | undefined): string[] {
  const patches: string[] = [];
  let header = "";
  for (const section of (patch?.toString() ?? "").split(/(?<=\n)(?=diff --git )/)) {
    const own = section.slice(0, section.indexOf("\n"));
    patches.push(own === header ? patches.pop() + section : section);
    header = own;
  }
  return patches;
}

export async function gatherDiffs(
  view: View,
  ranges: Range[],
  { touched, budget }: { touched: TouchedFiles; budget: Budget },
  call: Call,
): Promise<Pick<PageData, "diffs" | "files" | "changes" | "blobs">> {
  const { objects } = view.session;
  const [changes, blobs] = [new Pool<PageData["changes"][number]>(budget), new Pool<PageData["blobs"][number]>(budget)];
  const [diffs, files]: [PageData["diffs"], PageData["files"]] = [{}, {}];
  const addBinary = async (ref: string, tree: Oid, path: string): Promise<void> => {
    const entry = await leafAt(objects, tree, toRepoPath(path));
    const info = entry && (await objects.info(entry.oid));
    if (!entry || !info) return;
    const base64 = IMAGE.test(path) ? (await objects.read(entry.oid, "blob")).toString("base64") : null;
    files[pairKey(ref, path)] = blobs.add({ size: info.size, base64 });
  };
  for (let done = 0; done < ranges.length; done += RANGES_AT_ONCE) {
    call.signal?.throwIfAborted();
    call.progress({ step: "gathering diffs", done, total: ranges.length });
    const batch = [];
    for (const range of ranges.slice(done, done + RANGES_AT_ONCE)) {
      const trees = await shownTrees(view, range, touched, call);
      batch.push({ refs: range.refs, trees, line: `${trees.join(" ")}\n` });
    }
    const lines = [...new Set(batch.flatMap(({ trees: [from, to], line }) => (from === to ? [] : [line])))];
    const allStats = await diffPairs(objects, ["--raw", "--numstat", "-z"], lines, []);
    const allPatches = await diffPairs(objects, ["--patch"], lines, []);
    for (const { refs, trees, line } of batch) {
      const [stats, patches] = [parseStats(allStats.get(line) ?? Buffer.of()), patchesIn(allPatches.get(line))];
      diffs[pairKey(...refs)] = toRuns(stats.map((file, at) => changes.add({ file, patch: patches[at] ?? "" })));
      for (const file of stats.filter(({ insertions }) => insertions === null)) {
        await addBinary(refs[0], trees[0], file.from ?? file.path);
        await addBinary(refs[1], trees[1], file.path);
      }
    }
  }
  return { diffs, files, changes: changes.items, blobs: blobs.items };
}
