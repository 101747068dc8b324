import { baseName, parentPath, type RepoPath, showPath } from "../git/objects/path.ts";
import { GITLINK, sameEntry } from "../git/objects/tree-format.ts";
import { mapInBatches } from "../runtime/batches.ts";
import type { Disk } from "./disk.ts";
import type { DirectoryContext } from "./examine.ts";
import { differingPaths, type Layout } from "./layout.ts";
import type { Skipped } from "./limits.ts";
import { ScopeFinder, type Scopes, type TrackingOverrides } from "./scopes.ts";

/**
 * Lists the paths to shield before writing `to`: those shielded already and, if a `.gitignore` changes, all that are
 * ignored.
 */
export async function toShield({ store, scopes, baseline }: DirectoryContext, to: Layout): Promise<RepoPath[]> {
  const paths = await differingPaths(store, baseline.contents, to.contents);
  const ignored = paths.some((path) => baseName(path) === ".gitignore") ? await scopes.root.workTree.ignored() : [];
  return [...new Set([...scopes.shielded, ...ignored])];
}

/** Those of the shielded `paths` that exist and that git neither tracks nor ignores. */
async function exposed(scopes: Scopes, disk: Disk, paths: RepoPath[]): Promise<RepoPath[]> {
  const finder = new ScopeFinder(scopes, disk);
  const isExposed = async (path: RepoPath): Promise<boolean> =>
    (await finder.in(parentPath(path))).exists &&
    disk.stat(path) !== null &&
    !scopes.root.workTree.index.has(path) &&
    !(await scopes.ruledOut(scopes.root, path));
  const answers = await mapInBatches(paths, isExposed);
  return paths.filter((_, at) => answers[at]);
}

export async function stillShielded(scopes: Scopes, disk: Disk): Promise<Skipped[]> {
  const reason = "it was ignored until a restore changed .gitignore; ignore it again, or `git add` it to have it saved";
  return (await exposed(scopes, disk, scopes.shielded)).map((path) => ({
    path: showPath(path),
    reason,
    kind: "was-ignored",
  }));
}

/**
 * Works out the overrides after a checkout that wrote `written`, with its checkpoint as the baseline. An ignored file
 * is adopted only if it has the checkpoint's bytes: any other bytes at that path may be private.
 */
export async function overridesAfterWrite(
  { store, disk, scopes, baseline }: DirectoryContext,
  before: TrackingOverrides,
  written: Layout,
): Promise<TrackingOverrides> {
  const anchored = { files: baseline.ground.anchor, raw: store.emptyTree };
  const paths = await differingPaths(store, anchored, baseline.contents);
  const nested = new Map((await scopes.nested()).map((scope) => [scope.prefix, scope.head]));
  const links = new Set(nested.keys());
  for (const path of paths) if ((await baseline.file(path))?.mode === GITLINK) links.add(path);

  const pinned: TrackingOverrides["pinned"] = [];
  for (const path of [...links].sort()) {
    const [entry, head] = [await baseline.file(path), nested.get(path) ?? null];
    if (entry?.mode === GITLINK ? entry.oid !== head : head !== null) pinned.push([path, head]);
  }
  const shielded: RepoPath[] = [];
  for (const path of await exposed(scopes, disk, before.shielded)) if (!(await written.at(path))) shielded.push(path);
  scopes.overrides = { adopted: [], shielded, pinned };

  const finder = new ScopeFinder(scopes, disk);
  const known = new Set(before.adopted);
  const isAdopted = async (path: RepoPath): Promise<boolean> => {
    const [directoryScope, saved] = [await finder.in(parentPath(path)), await baseline.at(path)];
    if (!directoryScope.exists || !saved || !(known.has(path) || sameEntry(saved, await written.at(path))))
      return false;
    return directoryScope.inIgnoredRepository || scopes.ignores(directoryScope.scope, path);
  };
  const adopted = await mapInBatches(paths, isAdopted);
  return { adopted: paths.filter((_, at) => adopted[at]), shielded, pinned };
}
