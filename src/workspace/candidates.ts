import { joinPath, parentPath, type RepoPath } from "../git/objects/path.ts";
import { GITLINK } from "../git/objects/tree-format.ts";
import { leafAt, leavesUnder } from "../git/objects/trees.ts";
import type { Contents } from "../timeline/facts.ts";
import type { DirectoryContext } from "./examine.ts";
import { differingPaths } from "./layout.ts";
import { tooManyFiles } from "./limits.ts";
import { listingOf, otherSpellings } from "./names.ts";
import { type Scope, ScopeFinder } from "./scopes.ts";
import { MOST_DIRTY, type Watcher } from "./watcher.ts";

/** Every path at which the disk may differ from the baseline, found without a watcher. */
export async function scan({ store, disk, scopes, baseline, limits }: DirectoryContext): Promise<Set<RepoPath>> {
  const anchored = { files: baseline.ground.anchor, raw: store.emptyTree };
  const paths = new Set(await differingPaths(store, anchored, baseline.contents));
  const known = paths.size;
  const finder = new ScopeFinder(scopes, disk);

  const scanScope = async (scope: Scope): Promise<void> => {
    const candidates = await scope.workTree.candidates(
      scope.reference,
      limits.maxNewFiles + known,
      scope === scopes.root ? scopes.shielded : [],
    );
    const found = candidates.paths
      .map((path) => joinPath(scope.prefix, path))
      .filter((path) => !scopes.isExcluded(path));
    if (!candidates.complete) throw tooManyFiles(found, limits);
    for (const path of found) paths.add(path);
    for (const path of new Set(found)) {
      // A directory that cannot be read is reported when it is examined.
      const inner = await finder.in(path).catch(() => null);
      if (inner?.exists && !inner.inIgnoredRepository && inner.scope.prefix === path) await scanScope(inner.scope);
      await disk.pause();
    }
  };
  await scanScope(scopes.root);
  // Examine a file under all its spellings together, so that it is saved under only one.
  const untracked = [...paths].filter((path) => !scopes.isIndexed(scopes.root, path));
  for (const path of await otherSpellings(listingOf(store, baseline.ground.anchor), untracked)) paths.add(path);
  return paths;
}

class TooMany extends Error {}

/**
 * Expands the paths that a watcher reported to all the paths under them, since a directory that appeared or vanished is
 * only one event, and updates the watches. Returns null if a scan is needed or would be quicker.
 */
export async function widen(
  context: DirectoryContext,
  watcher: Watcher,
  dirty: Set<RepoPath>,
  last: Contents,
): Promise<Set<RepoPath> | null> {
  const { store, disk, scopes, baseline } = context;
  const nested = await scopes.nested();
  const paths = new Set(dirty);
  const add = (path: RepoPath): void => {
    if (paths.add(path).size > MOST_DIRTY) throw new TooMany();
  };
  const finder = new ScopeFinder(scopes, disk);
  const wasWatched = new Set([...dirty].filter((path) => watcher.watches(path)));
  for (const path of wasWatched) watcher.uncover(path);
  try {
    for (const path of [...dirty].sort()) {
      const outer = await finder.in(parentPath(path));
      const followed =
        outer.exists &&
        !outer.inIgnoredRepository &&
        disk.stat(path)?.isDirectory() &&
        !(await scopes.ignores(outer.scope, path));
      if (!followed && !wasWatched.has(path)) continue;
      const touchesNested =
        outer.scope !== scopes.root || nested.some(({ prefix }) => `${prefix}/`.startsWith(`${path}/`));
      if (touchesNested || (await leafAt(store, last.files, path))?.mode === GITLINK) return null;
      for (const tree of new Set([last.files, last.raw, baseline.contents.files, baseline.contents.raw])) {
        for (const under of (await leavesUnder(store, tree, path)).keys()) add(under);
      }
      // Git may remember the rules of a directory that had this name before.
      await scopes.reloadRules();
      if (followed && !watcher.watches(path)) await watcher.cover(scopes, (await finder.in(path)).scope, path, add);
    }
  } catch (error) {
    if (error instanceof TooMany) return null;
    throw error;
  }
  return paths;
}
