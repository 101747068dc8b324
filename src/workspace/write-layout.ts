import { accessSync, constants, readdirSync } from "node:fs";
import { WaymarkError } from "../domain/errors.ts";
import type { Oid } from "../domain/ids.ts";
import { ObjectWriter } from "../git/objects/object-writer.ts";
import { ancestors, baseName, isSafePath, joinPath, parentPath, type RepoPath, showPath } from "../git/objects/path.ts";
import { type Entry, GITLINK, sameEntry } from "../git/objects/tree-format.ts";
import { type BlobBytes, BlobReader } from "../git/packs/blob-reader.ts";
import { forNetwork } from "../git/repository/remote.ts";
import { batchesOf, mapInBatches } from "../runtime/batches.ts";
import type { Contents } from "../timeline/facts.ts";
import type { Touched } from "./access-memory.ts";
import { describeChange, type FileChange } from "./changes.ts";
import { type Disk, LARGE_FILE } from "./disk.ts";
import { type DirectoryContext, Examination, type Findings } from "./examine.ts";
import { keepWithinPatterns } from "./frozen.ts";
import { type DiskEntry, differingPaths, type Layout } from "./layout.ts";
import { ScopeFinder, TEMPORARY } from "./scopes.ts";
import { checkWritable, unsafePath } from "./writable.ts";
import { makeDirectory, placeFile, removeFile } from "./write-file.ts";

export interface WriteOrder {
  to: Layout;
  /** A directory that stays even if it is left empty, since the user's shell is in it. */
  keep?: RepoPath;
  /** Git's index is about to be moved to the anchor of `to`. */
  changesIndex?: boolean;
  /**
   * Called before anything is written, with contents that hold every byte about to be overwritten or deleted. It must
   * make them durable. It is called again if files change during the write. Null makes a dry run.
   */
  secure: ((held: Contents) => Promise<void>) | null;
}

interface Step {
  path: RepoPath;
  /** What the disk held when it was last read, all of it secured. */
  held: Entry | null;
  wanted: DiskEntry | null;
}

const MOST_ROUNDS = 5;

function inTheWay(path: RepoPath, reason: string): WaymarkError {
  return new WaymarkError(
    "path-in-the-way",
    `${showPath(path)} would be overwritten, and Waymark cannot keep a copy of it: ${reason}`,
    "move it out of the workspace, and try again",
  );
}

/**
 * Makes the disk hold `to`, writing only the paths at which it differs from the baseline. A stale baseline loses
 * nothing: each path is read, secured, and checked again just before it is replaced.
 */
export async function writeLayout(context: DirectoryContext, order: WriteOrder): Promise<FileChange[]> {
  const { to, keep, secure } = order;
  const wanted = await wantedAt(context, order);
  const changes = new Map<RepoPath, FileChange>();
  let { baseline } = context;
  for (let round = 0; round < MOST_ROUNDS; round++) {
    const { steps, held } = await planSteps({ ...context, baseline }, wanted);
    const record = (step: Step): void => {
      if (!changes.has(step.path)) changes.set(step.path, describeChange(step.path, step.held, step.wanted));
    };
    const smudged = steps.filter((step) => step.wanted?.checkedOut).map((step) => step.path);
    const finished = await withSmudged(context, to, smudged, async (sourceOf) => {
      if (!secure) {
        for (const step of steps) record(step);
        return true;
      }
      await context.disk.access.secure(await touchedBy(context.disk, steps));
      await secure(held);
      return applySteps(context, { steps, keep }, sourceOf, (step) => {
        wanted.delete(step.path);
        record(step);
      });
    });
    if (finished) return [...changes.values()].sort((a, b) => (a.path < b.path ? -1 : 1));
    baseline = baseline.with(held);
  }
  throw new WaymarkError(
    "workspace-busy",
    "files kept changing while they were being written",
    "stop whatever is writing to the workspace, and try again; what it wrote is in `waymark log`",
  );
}

async function wantedAt(context: DirectoryContext, order: WriteOrder): Promise<Map<RepoPath, DiskEntry | null>> {
  const { store, scopes, baseline, call } = context;
  const { to } = order;
  const wanted = new Map<RepoPath, DiskEntry | null>();
  for (const path of await differingPaths(store, baseline.contents, to.contents)) {
    const [before, after] = [await baseline.at(path), await to.at(path)];
    if ((sameEntry(before, after) && before?.checkedOut === after?.checkedOut) || TEMPORARY.test(baseName(path)))
      continue;
    if (isSafePath(path) && !scopes.isExcluded(path)) wanted.set(path, after);
    else if (after) throw unsafePath(path);
  }
  await keepWithinPatterns(context, order, wanted);
  const blobs = [...wanted.values()].flatMap((entry) => entry?.oid ?? []);
  await store.promised.fetch(blobs, forNetwork(store.git, call));
  await checkWritable(context, to, wanted);
  return wanted;
}

/**
 * Reads every file at the wanted paths or in their way, ignored files included, and returns the steps and what was
 * read.
 */
async function planSteps(
  context: DirectoryContext,
  wanted: Map<RepoPath, DiskEntry | null>,
): Promise<{ steps: Step[]; held: Contents }> {
  const { disk, scopes, baseline } = context;
  const finder = new ScopeFinder(scopes, disk);
  const obstacle = (path: RepoPath): void => {
    const stats = disk.stat(path);
    if (baseName(path) === ".git" || scopes.isExcluded(path)) throw inTheWay(path, "it is a repository's own data");
    if (stats?.isDirectory())
      for (const name of readdirSync(disk.locate(path), "latin1")) obstacle(joinPath(path, name));
    else if (stats && !stats.isFile() && !stats.isSymbolicLink()) throw inTheWay(path, "it is not a regular file");
    else if (stats && !wanted.has(path)) wanted.set(path, null);
  };
  const writable = new Set<RepoPath>();
  for (const [path, entry] of [...wanted]) {
    let nearest = "";
    let blocked = false;
    for (const above of ancestors(path)) {
      blocked = !(await finder.in(above)).exists;
      if (blocked && entry) obstacle(above);
      if (blocked) break;
      nearest = above;
    }
    if (entry && !blocked && !(entry.mode === GITLINK && disk.stat(path)?.isDirectory())) obstacle(path);
    if (!writable.has(nearest)) accessSync(disk.locate(nearest), constants.W_OK);
    writable.add(nearest);
  }

  const findings: Findings = { contents: baseline.contents, skipped: new Map(), fresh: new Map() };
  const examination = new Examination({ ...context, forced: true }, findings);
  await examination.run(wanted.keys());
  for (const [path, { reason }] of findings.skipped) throw inTheWay(path, reason);

  const steps: Step[] = [];
  for (const [path, entry] of wanted) {
    const held = examination.seen.get(path) ?? null;
    const isDirectory = !held && (await finder.in(path)).exists;
    const done = entry?.mode === GITLINK ? isDirectory : sameEntry(held, entry) && !entry?.checkedOut;
    const emptiedLink = !entry && isDirectory && (await baseline.file(path))?.mode === GITLINK;
    if (!done || emptiedLink) steps.push({ path, held, wanted: entry });
  }
  return { steps: steps.sort((a, b) => (a.path < b.path ? -1 : 1)), held: findings.contents };
}

/** Lists the files that the steps replace or remove, and the directories that they write in or may leave empty. */
async function touchedBy(disk: Disk, steps: Step[]): Promise<Touched[]> {
  const touched: Touched[] = [];
  const directories = new Map<RepoPath, boolean>(steps.length > 0 ? [["", false]] : []);
  for (const { path, held, wanted } of steps) {
    const stats = held && disk.stat(path);
    if (stats?.isFile()) touched.push({ path, stats, file: held, leaving: held?.mode !== wanted?.mode });
    for (const directory of [...ancestors(path), ...(held ? [] : [path])])
      directories.set(directory, directories.get(directory) || !wanted);
    await disk.pause();
  }
  const found = new Set<RepoPath>();
  for (const [path, leaving] of directories) {
    // Look only under real directories, so that no symlink is followed.
    const stats = path === "" || found.has(parentPath(path)) ? disk.stat(path) : null;
    if (!stats?.isDirectory()) continue;
    found.add(path);
    touched.push({ path, stats, file: null, leaving });
  }
  return touched;
}

/**
 * Has git convert the files that need it into a scratch directory, and then runs `work`. So a failing filter stops the
 * write before it starts.
 */
async function withSmudged<Result>(
  { scopes, baseline, store }: DirectoryContext,
  to: Layout,
  paths: RepoPath[],
  work: (sourceOf: (path: RepoPath) => Buffer | null) => Promise<Result>,
): Promise<Result> {
  const { workTree } = scopes.root;
  const rulesDiffer = async (): Promise<boolean> =>
    (await differingPaths(store, baseline.contents, to.contents)).some((path) => baseName(path) === ".gitattributes");
  const conversions = await mapInBatches(paths, (path) => workTree.rules.conversion(path));
  const all = paths.length > 0 && (await rulesDiffer());
  const converted = new Set(
    paths.filter((_, at) => all || conversions[at]?.filtered || conversions[at]?.recoded || conversions[at]?.crlf),
  );
  if (converted.size === 0) return work(() => null);
  return workTree.smudge(to.contents.files, [...converted], (locate) =>
    work((path) => (converted.has(path) ? locate(path) : null)),
  );
}

/** Applies the steps. It stops and returns false at the first path that has changed since it was read. */
async function applySteps(
  { store, disk, scopes, call }: DirectoryContext,
  { steps, keep }: { steps: Step[]; keep?: RepoPath },
  sourceOf: (path: RepoPath) => Buffer | null,
  onDone: (step: Step) => void,
): Promise<boolean> {
  const realParents = (path: RepoPath): boolean => ancestors(path).every((above) => disk.stat(above)?.isDirectory());
  const stillHeld = async ({ path, held }: Step): Promise<boolean> => {
    const stats = disk.stat(path);
    if (!stats || stats.isDirectory()) return true;
    if (!stats.isFile() && !stats.isSymbolicLink()) return false;
    const writer = new ObjectWriter(store);
    if (sameEntry(await disk.read(writer, path, stats), held)) return true;
    await writer.flush();
    return false;
  };
  const submodules = new Set((await scopes.nested()).map(({ prefix }) => prefix));
  let done = 0;
  const apply = async (step: Step, blob?: BlobBytes): Promise<boolean> => {
    const { path, wanted } = step;
    if (wanted?.mode === GITLINK) {
      if (!(realParents(path) ? await stillHeld(step) : true)) return false;
      if (realParents(path) && step.held) removeFile(disk, path, () => true);
      if (!(await makeDirectory(disk, path))) return false;
    } else if (wanted) {
      const placement = { path, entry: wanted, held: step.held, source: sourceOf(path), blob };
      if (!(await placeFile(disk, store, placement, () => stillHeld(step)))) return false;
    } else if (realParents(path)) {
      if (!(await stillHeld(step))) return false;
      removeFile(disk, path, (directory) => directory === keep || (directory !== path && submodules.has(directory)));
    }
    onDone(step);
    if (++done % 200 === 0) call.progress({ step: "writing files", done, total: steps.length });
    await disk.pause();
    return true;
  };

  // Ignore rules go first, because a file that the new rules ignore is left where it is. Removals precede
  // the other writes, because on a disk that ignores case the old name and the new one are the same file.
  const isRule = ({ path, wanted }: Step): boolean =>
    baseName(path) === ".gitignore" && wanted?.mode !== GITLINK && realParents(path) && !disk.stat(path)?.isDirectory();
  const rules = new Set(steps.filter(isRule).sort((a, b) => Number(a.wanted !== null) - Number(b.wanted !== null)));
  for (const step of rules) if (!(await apply(step))) return false;
  if (rules.size > 0) await scopes.reloadRules();

  const writes = steps.filter((step) => step.wanted && !rules.has(step));
  const written = new Set(writes.map(({ path }) => path));
  const needed = new Set(writes.flatMap(({ path }) => ancestors(path)));
  const finder = new ScopeFinder(scopes, disk);
  const removals = steps.filter((step) => !step.wanted && !rules.has(step)).reverse();
  const spare = async ({ path }: Step): Promise<boolean> => {
    if (rules.size === 0 || needed.has(path) || ancestors(path).some((above) => written.has(above))) return false;
    const directoryScope = await finder.in(parentPath(path));
    return directoryScope.exists && scopes.ignores(directoryScope.scope, path);
  };
  const spared = await mapInBatches(removals, spare);
  const blobOf = ({ path, wanted }: Step): Oid | null =>
    wanted && wanted.mode !== GITLINK && !sourceOf(path) ? wanted.oid : null;
  const blobsOf = (some: Step[]): Oid[] => some.flatMap((step) => blobOf(step) ?? []);
  const reader = await BlobReader.open(store, blobsOf(writes), LARGE_FILE);
  try {
    for (const batch of batchesOf([...removals.filter((_, at) => !spared[at]), ...writes])) {
      await reader.expect(blobsOf(batch));
      for (const step of batch) {
        const oid = blobOf(step);
        if (!(await apply(step, oid ? reader.read(oid) : undefined))) return false;
      }
    }
  } finally {
    reader.close();
  }
  if (steps.some(({ path }) => /^\.git(ignore|attributes)$/.test(baseName(path)))) await scopes.reloadRules();
  return true;
}
