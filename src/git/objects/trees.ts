import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "./object-store.ts";
import type { ObjectWriter } from "./object-writer.ts";
import { joinPath, type RepoPath } from "./path.ts";
import { type Entry, sameEntry, TREE } from "./tree-format.ts";

export interface Difference {
  path: RepoPath;
  before: Entry | null;
  after: Entry | null;
}

/** What is at `path`, which may be a directory. */
export async function lookUp(store: ObjectStore, root: Oid, path: RepoPath): Promise<Entry | null> {
  if (root === store.emptyTree && path !== "") return null;
  let entry: Entry | null = { mode: TREE, oid: root };
  for (const name of path === "" ? [] : path.split("/")) {
    if (entry?.mode !== TREE) return null;
    entry = (store.knownTree(entry.oid) ?? (await store.tree(entry.oid))).get(name) ?? null;
  }
  return entry;
}

export const leafOnly = (entry: Entry | null): Entry | null => (entry?.mode === TREE ? null : entry);

/** The file, symlink or gitlink at `path`. */
export async function leafAt(store: ObjectStore, root: Oid, path: RepoPath): Promise<Entry | null> {
  return leafOnly(await lookUp(store, root, path));
}

/** Visits every path at which two trees differ, directories included, and reads only the trees on the way. */
export async function walkDifferences(
  store: ObjectStore,
  from: Oid,
  to: Oid,
  visit: (difference: Difference) => void,
  prefix: RepoPath = "",
): Promise<void> {
  if (from === to) return;
  const [old, current] = await Promise.all([store.tree(from), store.tree(to)]);
  const subtree = (entry: Entry | null): Oid => (entry?.mode === TREE ? entry.oid : store.emptyTree);
  const deeper: Promise<void>[] = [];
  const compare = (name: RepoPath, before: Entry | null, after: Entry | null): void => {
    if (sameEntry(before, after)) return;
    const path = joinPath(prefix, name);
    visit({ path, before, after });
    if (subtree(before) !== subtree(after))
      deeper.push(walkDifferences(store, subtree(before), subtree(after), visit, path));
  };
  for (const [name, entry] of old) compare(name, entry, current.get(name) ?? null);
  for (const [name, entry] of current) if (!old.has(name)) compare(name, null, entry);
  await Promise.all(deeper);
}

/** The leaves that differ, sorted by path. */
export async function diffTrees(store: ObjectStore, from: Oid, to: Oid, prefix: RepoPath = ""): Promise<Difference[]> {
  const differences: Difference[] = [];
  const visit = ({ path, before, after }: Difference): void => {
    if (leafOnly(before) || leafOnly(after))
      differences.push({ path, before: leafOnly(before), after: leafOnly(after) });
  };
  await walkDifferences(store, from, to, visit, prefix);
  return differences.sort((a, b) => (a.path < b.path ? -1 : 1));
}

/** The leaves at or under `path`. */
export async function leavesUnder(store: ObjectStore, root: Oid, path: RepoPath = ""): Promise<Map<RepoPath, Entry>> {
  const entry = await lookUp(store, root, path);
  if (entry?.mode !== TREE) return new Map(entry ? [[path, entry]] : []);
  const added = await diffTrees(store, store.emptyTree, entry.oid, path);
  return new Map(added.flatMap(({ path, after }) => (after ? [[path, after]] : [])));
}

export type TreeEdits = Map<RepoPath, Entry | null>;

/**
 * Applies `edits` and returns the new root, rewriting only the trees above them. Null removes a leaf and leaves a
 * directory alone; an entry replaces whatever is there. If a name would be both a leaf and a non-empty directory, the
 * directory wins.
 */
export async function editTree(writer: ObjectWriter, root: Oid, edits: TreeEdits): Promise<Oid> {
  if (edits.size === 0) return root;
  const original = await writer.store.tree(root);
  const tree = new Map(original);
  const below = new Map<RepoPath, TreeEdits>();
  for (const [path, entry] of edits) {
    const slash = path.indexOf("/");
    if (slash >= 0) {
      const name = path.slice(0, slash);
      below.set(name, (below.get(name) ?? new Map()).set(path.slice(slash + 1), entry));
    } else if (entry) tree.set(path, entry);
    else if (tree.get(path)?.mode !== TREE) tree.delete(path);
  }
  for (const [name, inner] of below) {
    const entry = tree.get(name);
    const oid = await editTree(writer, entry?.mode === TREE ? entry.oid : writer.store.emptyTree, inner);
    if (oid !== writer.store.emptyTree) tree.set(name, { mode: TREE, oid });
    else if (entry?.mode === TREE) tree.delete(name);
  }
  const same =
    tree.size === original.size && [...tree].every(([name, entry]) => sameEntry(entry, original.get(name) ?? null));
  return same ? root : writer.addTree(tree);
}
