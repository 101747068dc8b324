// Keeps a checkout within the patterns of a sparse checkout. Only the session's own changes are written outside them.
import type { Oid } from "../domain/ids.ts";
import { parentPath, type RepoPath } from "../git/objects/path.ts";
import { sameEntry } from "../git/objects/tree-format.ts";
import { outsidePatterns } from "../git/repository/sparse.ts";
import type { DirectoryContext } from "./examine.ts";
import type { DiskEntry, Layout } from "./layout.ts";
import { ScopeFinder } from "./scopes.ts";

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
