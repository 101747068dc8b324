import type { Oid } from "../domain/ids.ts";
import type { IndexListing } from "../git/objects/index-file.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { isSafePath, parentPath, type RepoPath, showPath } from "../git/objects/path.ts";
import { type Entry, GITLINK, isRegular } from "../git/objects/tree-format.ts";
import { leafAt } from "../git/objects/trees.ts";
import { type Disk, signature } from "./disk.ts";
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
