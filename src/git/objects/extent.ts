import { LRUCache } from "lru-cache";
import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { atMost } from "../../runtime/cache-size.ts";
import { overBound } from "./bounds.ts";
import type { ObjectStore } from "./object-store.ts";
import { isSafeName, joinPath, type RepoPath } from "./path.ts";
import { GITLINK, SYMLINK, TREE } from "./tree-format.ts";

/** Linux's PATH_MAX, which also bounds a symlink's target. */
export const LONGEST_PATH = 4095;
export const LARGEST_TREE = 64 * 2 ** 20;
/** A path longer than this counts as several against the limit on paths, since each is held in memory. */
const USUAL_PATH = 200;

/** The size of a tree once it is written to disk. */
interface Extent {
  /** Directories count too. */
  paths: number;
  bytes: number;
  /** The total length of all its paths, and the length of the longest. */
  pathBytes: number;
  longest: number;
  /** A path that git would refuse to check out. */
  unsafe: RepoPath | null;
}

const measured = new WeakMap<ObjectStore, { generation: number; extents: LRUCache<Oid, Extent> }>();

function badTree(reason: string): WaymarkError {
  return new WaymarkError("bad-tree", `the checkpoint holds ${reason}`, "nothing was written; use another checkpoint");
}

function incomplete(type: string, oid: Oid): WaymarkError {
  return new WaymarkError(
    "incomplete-checkpoint",
    `the checkpoint arrived without its ${type} ${oid}`,
    "use another checkpoint, or save this one again on the device that made it",
  );
}

/**
 * Measures a tree, and throws if it is incomplete or beyond the store's bounds. A few hundred bytes of trees that
 * repeat each other can name billions of paths, so each tree is read once and its extent is cached, across calls too.
 */
export async function measure(store: ObjectStore, root: Oid): Promise<Extent> {
  const known = measured.get(store);
  const extents = known?.generation === store.generation ? known.extents : new LRUCache<Oid, Extent>(atMost(50_000));
  measured.set(store, { generation: store.generation, extents });
  const bounds = store.bounds();
  const check = (extent: Extent, above: number): Extent => {
    if (above + extent.longest > LONGEST_PATH) throw badTree(`a path of more than ${LONGEST_PATH} bytes`);
    if (Math.max(extent.paths, extent.pathBytes / USUAL_PATH) > bounds.paths)
      throw overBound("the checkpoint expands to", "paths", bounds);
    if (extent.bytes > bounds.bytes) throw overBound("the checkpoint expands to", "bytes", bounds);
    return extent;
  };

  async function visit(oid: Oid, above: number): Promise<Extent> {
    const extent: Extent = { paths: 0, bytes: 0, pathBytes: 0, longest: 0, unsafe: null };
    const seen = oid === store.emptyTree ? extent : extents.get(oid);
    check(seen ?? extent, above);
    if (seen) return seen;
    const info = await store.info(oid);
    if (info?.type !== "tree") throw incomplete("tree", oid);
    if (info.size > LARGEST_TREE) throw badTree("a directory whose listing is larger than 64 MiB");
    const entries = [...(await store.tree(oid))];
    const blobs = await Promise.all(
      entries.map(([, entry]) => (entry.mode === TREE || entry.mode === GITLINK ? null : store.info(entry.oid))),
    );
    for (const [at, [name, entry]] of entries.entries()) {
      const blob = blobs[at];
      const inner = entry.mode === TREE ? await visit(entry.oid, above + name.length + 1) : null;
      const isBlob = blob ? blob.type === "blob" : store.promised.has(entry.oid);
      if (!inner && entry.mode !== GITLINK && !isBlob) throw incomplete("blob", entry.oid);
      const badLink = entry.mode === SYMLINK && (/^\.gitmodules$/i.test(name) || (blob?.size ?? 0) > LONGEST_PATH);
      extent.paths += 1 + (inner?.paths ?? 0);
      extent.bytes += inner?.bytes ?? blob?.size ?? 0;
      extent.pathBytes += name.length + (inner ? inner.pathBytes + inner.paths * (name.length + 1) : 0);
      extent.longest = Math.max(extent.longest, name.length + (inner?.longest ? inner.longest + 1 : 0));
      extent.unsafe ??= !isSafeName(name) || badLink ? name : inner?.unsafe ? joinPath(name, inner.unsafe) : null;
      check(extent, above);
    }
    extents.set(oid, extent);
    return extent;
  }
  return visit(root, 0);
}
