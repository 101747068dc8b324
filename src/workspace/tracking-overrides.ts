import { readdirSync } from "node:fs";
import { ancestors, baseName, joinPath, parentPath, type RepoPath, showPath, toRepoPath } from "../git/objects/path.ts";
import { GITLINK } from "../git/objects/tree-format.ts";
import { lookUp } from "../git/objects/trees.ts";
import { mapInBatches } from "../runtime/batches.ts";
import type { Disk } from "./disk.ts";
import type { DirectoryContext } from "./examine.ts";
import { unindexedOutside } from "./frozen.ts";
import { differingPaths, type Layout } from "./layout.ts";
import type { Skipped } from "./limits.ts";
import { type Protection, type Scope, ScopeFinder, type Scopes, type TrackingOverrides } from "./scopes.ts";

interface Located {
  path: RepoPath;
  scope: Scope;
}

/** Returns those of `paths` that exist. A directory for which `opens` holds is replaced by its entries, at any depth. */
async function existing(
  scopes: Scopes,
  disk: Disk,
  paths: RepoPath[],
  opens: (directory: Located) => Promise<boolean> | boolean,
): Promise<Located[]> {
  const finder = new ScopeFinder(scopes, disk);
  const visit = async (path: RepoPath): Promise<Located[]> => {
    const { exists, scope } = await finder.in(parentPath(path));
    const stats = exists && !scopes.isExcluded(path) ? disk.stat(path) : null;
    if (!stats) return [];
    const names = stats.isDirectory() && (await opens({ path, scope })) ? entriesOf(disk, scope, path) : null;
    if (!names) return [{ path, scope }];
    return (await mapInBatches(names, (name) => visit(joinPath(path, name)))).flat();
  };
  return (await mapInBatches(paths, visit)).flat();
}

/** Lists a directory as git spells its names, without its `.git`. Null if it cannot be read. */
function entriesOf(disk: Disk, scope: Scope, directory: RepoPath): RepoPath[] | null {
  try {
    const names = readdirSync(disk.locate(directory), "latin1").filter((name) => name !== ".git");
    return scope.workTree.rules.precomposes ? names.map((name) => toRepoPath(showPath(name).normalize())) : names;
  } catch {
    return null;
  }
}

/** Lists the shielded files and directories that exist, and that git neither tracks nor ignores. */
async function exposed(scopes: Scopes, disk: Disk): Promise<RepoPath[]> {
  const found = await existing(scopes, disk, scopes.shielded, ({ scope, path }) => scopes.isIndexed(scope, path));
  const hidden = await mapInBatches(
    found,
    async ({ scope, path }) => scopes.isIndexed(scope, path) || scopes.ruledOut(scope, path),
  );
  return found.filter((_, at) => !hidden[at]).map(({ path }) => path);
}

export async function stillShielded(scopes: Scopes, disk: Disk): Promise<Skipped[]> {
  const reason = "it was ignored until Waymark changed the rules; ignore it again, or `git add` it to have it saved";
  return (await exposed(scopes, disk)).map((path) => ({ path: showPath(path), reason, kind: "was-ignored" }));
}

/** Lists the untracked files and directories that the rules ignore, those of nested repositories too. */
async function allIgnored({ scopes, disk, limits }: DirectoryContext): Promise<RepoPath[]> {
  const listed = [await scopes.root.workTree.ignored()];
  for (const scope of await scopes.nested()) {
    // The workspace's rules also hide files that the nested repository would list as untracked.
    const { paths } = await scope.workTree.candidates(scope.reference, limits.maxNewFiles);
    listed.push([...(await scope.workTree.ignored()), ...paths].map((path) => joinPath(scope.prefix, path)));
  }
  // Git lists a directory that no rule names if all its files are ignored. New files in it are not private.
  const isIgnored = async ({ scope, path }: Located): Promise<boolean> =>
    !scopes.isIndexed(scope, path) && scopes.ruledOut(scope, path);
  const opens = async (directory: Located): Promise<boolean> =>
    !scopes.isIndexed(directory.scope, directory.path) && !(await isIgnored(directory));
  const found = await existing(scopes, disk, listed.flat(), opens);
  const ignored = await mapInBatches(found, isIgnored);
  return found.filter((_, at) => ignored[at]).map(({ path }) => path);
}

/**
 * Works out the protection that must hold while `to` is written. It lets go of what the user has given to git since the
 * last checkout. If a `.gitignore` or git's index is about to change, it shields all that is ignored now.
 */
export async function protectionBeforeWrite(
  context: DirectoryContext,
  before: Protection,
  { to, changesIndex }: { to: Layout; changesIndex: boolean },
): Promise<Protection> {
  const { store, disk, scopes, baseline } = context;
  const paths = await differingPaths(store, baseline.contents, to.contents);
  const mayExpose = changesIndex || paths.some((path) => baseName(path) === ".gitignore");
  const shielded = new Set([...(await exposed(scopes, disk)), ...(mayExpose ? await allIgnored(context) : [])]);
  const finder = new ScopeFinder(scopes, disk);
  const holds = await mapInBatches(before.guarded, async ([path]) =>
    scopes.guards((await finder.in(parentPath(path))).scope, path),
  );
  return { shielded: [...shielded], guarded: before.guarded.filter((_, at) => holds[at]) };
}

/** Returns `protection` with the files at `paths` guarded as well. */
export async function withGuards(
  { scopes, disk }: DirectoryContext,
  { shielded, guarded }: Protection,
  paths: RepoPath[],
): Promise<Protection> {
  const finder = new ScopeFinder(scopes, disk);
  const all = new Map(guarded);
  for (const path of paths) all.set(path, scopes.staged((await finder.in(parentPath(path))).scope, path));
  return { shielded, guarded: [...all] };
}

/** Returns those of `paths` whose bytes a snapshot leaves out, or left out when `shielded` was listed. */
export async function privateAmong(
  { scopes, disk }: DirectoryContext,
  paths: RepoPath[],
  shielded: RepoPath[],
): Promise<RepoPath[]> {
  const [finder, listed] = [new ScopeFinder(scopes, disk), new Set(shielded)];
  const isPrivate = await mapInBatches(paths, async (path) => {
    const { scope, inIgnoredRepository } = await finder.in(parentPath(path));
    if (inIgnoredRepository || scopes.root.workTree.overlooks(path)) return true;
    if ([path, ...ancestors(path)].some((at) => listed.has(at))) return true;
    return (await scopes.ignores(scope, path)) || scopes.guards(scope, path);
  });
  return paths.filter((_, at) => isPrivate[at]);
}

/** Works out the overrides after a checkout that wrote `written`, with its checkpoint as the baseline. */
export async function overridesAfterWrite(
  context: DirectoryContext,
  before: TrackingOverrides,
  written: Layout,
): Promise<TrackingOverrides> {
  const { store, disk, scopes, baseline } = context;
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
  const protection = await protectionAfterWrite(context, before, written);
  scopes.overrides = { adopted: [], ...protection, pinned };

  const finder = new ScopeFinder(scopes, disk);
  const known = new Set(before.adopted);
  const isAdopted = async (path: RepoPath): Promise<boolean> => {
    const [directoryScope, saved] = [await finder.in(parentPath(path)), await baseline.at(path)];
    if (!directoryScope.exists || !saved || !(known.has(path) || (await written.at(path)))) return false;
    return directoryScope.inIgnoredRepository || scopes.ignores(directoryScope.scope, path);
  };
  const adopted = await mapInBatches(paths, isAdopted);
  const unwritten = await unindexedOutside(context, written);
  return {
    adopted: paths.filter((_, at) => adopted[at]),
    ...protection,
    pinned,
    ...(unwritten.length > 0 && { unwritten }),
  };
}

/**
 * Keeps the protection that the rules do not give by themselves. A shielded file that the checkout made git track is
 * guarded instead, because the user never added it.
 */
async function protectionAfterWrite(
  context: DirectoryContext,
  before: Protection,
  written: Layout,
): Promise<Protection> {
  const { store, disk, scopes } = context;
  const isWritten = async (path: RepoPath): Promise<boolean> =>
    ((await lookUp(store, written.contents.files, path)) ?? (await lookUp(store, written.contents.raw, path))) !== null;
  const opens = async ({ scope, path }: Located): Promise<boolean> =>
    scopes.isIndexed(scope, path) || ((await isWritten(path)) && !(await scopes.ruledOut(scope, path)));
  const [shielded, guarded]: [RepoPath[], RepoPath[]] = [[], []];
  await mapInBatches(await existing(scopes, disk, before.shielded, opens), async ({ scope, path }) => {
    if (await written.at(path)) return;
    if (scopes.isIndexed(scope, path)) guarded.push(path);
    else if (!(await scopes.ruledOut(scope, path))) shielded.push(path);
  });
  const finder = new ScopeFinder(scopes, disk);
  await mapInBatches(before.guarded, async ([path]) => {
    const { scope } = await finder.in(parentPath(path));
    if (scopes.isIndexed(scope, path) || !(await scopes.ruledOut(scope, path))) guarded.push(path);
  });
  return withGuards(context, { shielded: shielded.sort(), guarded: [] }, guarded.sort());
}
