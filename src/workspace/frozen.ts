// Files that git does not look at: those marked in its index, and those outside the patterns of a sparse checkout.
import type { Oid } from "../domain/ids.ts";
import type { IndexListing } from "../git/objects/index-file.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { isSafePath, parentPath, type RepoPath, showPath } from "../git/objects/path.ts";
import { type Entry, GITLINK, isRegular, sameEntry } from "../git/objects/tree-format.ts";
import { leafAt } from "../git/objects/trees.ts";
import { outsidePatterns } from "../git/repository/sparse.ts";
import { type Disk, signature } from "./disk.ts";
import type { DirectoryContext } from "./examine.ts";
import type { DiskEntry, Layout } from "./layout.ts";
import type { Skipped } from "./limits.ts";
import { ScopeFinder, type Scopes } from "./scopes.ts";

const REASON =
  "git is told to overlook its edits; `git update-index --no-assume-unchanged` or `--no-skip-worktree` ends that";

/** For each index, its frozen paths whose directory exists, with each file's signature and blob id when last read. */
const watched = new WeakMap<IndexListing, Map<RepoPath, { signature: string; oid?: Oid }>>();

/** The `assume-unchanged` and `skip-worktree` files whose bytes on disk are not those in the tree `files`. */
export async function editedFrozen(scopes: Scopes, disk: Disk, store: ObjectStore, files: Oid): Promise<Skipped[]> {
  const { workTree } = scopes.root;
  const { index } = workTree;
  if (index.frozen.size === 0) return [];
  let known = watched.get(index);
  if (!known) {
    known = new Map();
    const finder = new ScopeFinder(scopes, disk);
    for (const [path, { mode }] of index.frozen) {
      if (!workTree.overlooks(path)) continue;
      const directoryScope = await finder.in(parentPath(path)).catch(() => null);
      if (directoryScope?.exists && mode !== GITLINK && isSafePath(path)) known.set(path, { signature: "" });
    }
    watched.set(index, known);
  }

  const changed = new Map<RepoPath, Entry | null>();
  for (const [path, last] of known) {
    const stats = disk.stat(path);
    const now = stats?.isFile() || stats?.isSymbolicLink() ? signature(stats) : "";
    if (now !== last.signature) known.set(path, { signature: now });
    const staged = index.frozen.get(path) ?? null;
    if (now !== last.signature && now !== "") changed.set(path, isRegular(staged) ? staged : null);
    await disk.pause();
  }
  // Frozen files are not saved from the disk, so an unreadable one must not fail the snapshot.
  const cleaned = changed.size > 0 ? await workTree.clean(changed).catch(() => []) : [];
  for (const [path, { oid }] of cleaned) Object.assign(known.get(path) ?? {}, { oid });

  const skipped: Skipped[] = [];
  for (const [path, { oid }] of known)
    if (oid && oid !== (await leafAt(store, files, path))?.oid)
      skipped.push({ path: showPath(path), reason: REASON, kind: "frozen" });
  return skipped;
}

const isUnchanged = async (layout: Layout, path: RepoPath): Promise<boolean> =>
  (await layout.raw(path)) === null && sameEntry(await layout.file(path), await layout.anchored(path));

/** Returns those of `paths` that are not on disk because the sparse checkout leaves them out. */
async function leftOutAmong({ scopes, disk }: DirectoryContext, paths: RepoPath[]): Promise<RepoPath[]> {
  const { workTree } = scopes.root;
  if (!workTree.repository) return [];
  const finder = new ScopeFinder(scopes, disk);
  const absent: RepoPath[] = [];
  for (const path of paths) {
    const { exists, scope } = await finder.in(parentPath(path));
    if (scope === scopes.root && !(exists && disk.stat(path))) absent.push(path);
  }
  const unknown = absent.filter((path) => !workTree.index.hasFile(path));
  const outside = await outsidePatterns(workTree.repository, unknown);
  return absent.filter((path) => outside.has(path) || workTree.isLeftOut(path));
}

/**
 * Takes out of `wanted` the files outside the patterns that git can account for: those that its index has, and those
 * that only the base has changed. A file that was written there earlier is removed once it is the index's again.
 */
export async function keepWithinPatterns(
  context: DirectoryContext,
  { to, changesIndex }: { to: Layout; changesIndex?: boolean },
  wanted: Map<RepoPath, DiskEntry | null>,
): Promise<void> {
  const { scopes, baseline } = context;
  const { workTree } = scopes.root;
  if (!workTree.rules.isSparse) return;
  const [indexed, fromBase] = [new Set<RepoPath>(), new Set<RepoPath>()];
  for (const [path, entry] of wanted) {
    if (!entry) continue;
    const isAnchors = await isUnchanged(to, path);
    if (isAnchors && (changesIndex || (await isUnchanged(baseline, path)))) fromBase.add(path);
    const isIndexed = workTree.isLeftOut(path) && sameEntry(entry, workTree.index.frozen.get(path) ?? null);
    if (isIndexed && (isAnchors || !changesIndex)) indexed.add(path);
  }
  for (const path of indexed) wanted.set(path, null);
  for (const path of await leftOutAmong(context, [...new Set([...indexed, ...fromBase])])) wanted.delete(path);
}

/**
 * Lists the files outside the patterns that `written` has as its anchor does, and git's index has otherwise, each with
 * the index's blob. That is so when `HEAD` has not followed the anchor.
 */
export async function unindexedOutside(context: DirectoryContext, written: Layout): Promise<[RepoPath, Oid | null][]> {
  const { workTree } = context.scopes.root;
  if (!workTree.rules.isSparse) return [];
  const paths: RepoPath[] = [];
  for (const path of await workTree.stagedAgainst(written.ground.anchor))
    if (await isUnchanged(written, path)) paths.push(path);
  return (await leftOutAmong(context, paths)).map((path) => [path, workTree.index.oidAt(path)]);
}
