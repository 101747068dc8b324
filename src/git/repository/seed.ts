import { existsSync, linkSync, mkdirSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { syncPath } from "../../runtime/durable-files.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { ObjectWriter } from "../objects/object-writer.ts";
import { splitMissing } from "../objects/promised.ts";
import { type Entry, FILE, GITLINK } from "../objects/tree-format.ts";
import { type CommitRange, copyPack, listRange, packObjects } from "../packs/packs.ts";
import { withLazyFetch } from "./lazy-fetch.ts";
import { errorOutput } from "./remote.ts";
import type { Repository } from "./repository.ts";

/** Hard-links the repository's objects. False if the store may now lack something that the repository has. */
async function linkObjects(store: ObjectStore, repository: Repository, which: "all" | "packed"): Promise<boolean> {
  const source = join(repository.commonDir, "objects");
  const touched = new Set([store.objects]);
  const link = (name: string): void => {
    const target = join(store.objects, name);
    if (!touched.has(dirname(target))) mkdirSync(dirname(target), { recursive: true });
    touched.add(dirname(target));
    try {
      linkSync(join(source, name), target);
    } catch (error) {
      if (codeOf(error) !== "EEXIST") throw error;
    }
  };
  try {
    // Loose objects come first: a repack that runs meanwhile moves them into packs, never the other way.
    for (const folder of readdirSync(source).filter((name) => which === "all" && /^[0-9a-f]{2}$/.test(name))) {
      for (const name of readdirSync(join(source, folder))) if (/^[0-9a-f]+$/.test(name)) link(join(folder, name));
    }
    const packs = readdirSync(join(source, "pack"));
    for (const index of packs.filter((name) => /^[^.].*\.idx$/.test(name))) {
      link(join("pack", index.replace(/idx$/, "pack")));
      link(join("pack", index));
    }
    return !existsSync(join(source, "info", "alternates"));
  } catch {
    return false;
  } finally {
    await Promise.all([...touched].map((directory) => syncPath(directory).catch(() => {})));
  }
}

/** Lists the trees of `range` that a partial clone has left out. */
async function missingTrees({ git }: Repository, { commit, from }: CommitRange): Promise<Oid[]> {
  const args = ["rev-list", "--objects", "--quiet", "--filter=blob:none", "--missing=print", commit];
  return splitMissing(await git.run([...args, from ? `^${from}` : "--no-walk", "--"])).missing;
}

/** Whether the repository can list all of a commit's files without the network. Only a treeless clone cannot. */
export async function hasTreesOf(repository: Repository, commit: Oid): Promise<boolean> {
  return !repository.promisor || (await missingTrees(repository, { commit, from: null })).length === 0;
}

/** Fetches the trees of a commit that a treeless clone has never checked out. Git gets those below each one with it. */
async function fetchTrees(repository: Repository, range: CommitRange): Promise<void> {
  const trees = await missingTrees(repository, range);
  if (trees.length === 0) return;
  const git = withLazyFetch(repository.git).with({ "maintenance.auto": "false", "core.hooksPath": "/dev/null" });
  const env = { GIT_ASKPASS: "", SSH_ASKPASS_REQUIRE: "never" };
  const { stderr } = await git.attempt(["cat-file", "--batch-check"], { input: trees.join("\n"), env });
  if ((await missingTrees(repository, range)).length === 0) return;
  throw new WaymarkError(
    "remote-unreachable",
    `this treeless clone lacks the list of files in ${range.commit}, and it could not be fetched: ${errorOutput(stderr)}`,
    `run \`git ls-tree -r ${range.commit}\` when the network is back, and try again`,
  );
}

/** Lists the objects of `range` that the repository has, and promises the store those that a partial clone left out. */
async function listPresent(store: ObjectStore, repository: Repository, range: CommitRange): Promise<Buffer> {
  const { git, promisor, commonDir } = repository;
  if (promisor) await fetchTrees(repository, range);
  const { present, missing } = await listRange(git, range);
  if (missing.length > 0 && !promisor)
    throw new WaymarkError(
      "git-failed",
      `${repository.root} lacks the object ${missing[0]}`,
      "check it with `git fsck`",
    );
  if (missing.length > 0 && promisor) await store.promised.add(missing, { gitDir: commonDir, url: promisor.url });
  return present;
}

/**
 * Puts these commits' objects in the store, so that they outlive the repository. Hard links cost no space; where they
 * fail (another disk) or are not enough (alternates) the objects are copied. No file is fetched for a partial clone.
 */
export async function seed(store: ObjectStore, repository: Repository, ranges: CommitRange[]): Promise<void> {
  // List before linking, or a blob that git fetches in between would be neither linked nor promised.
  const lists: Buffer[] = [];
  for (const range of repository.promisor ? ranges : []) lists.push(await listPresent(store, repository, range));
  if (await linkObjects(store, repository, "all")) return;
  for (const [at, range] of ranges.entries())
    await copyPack(store, packObjects(repository.git, lists[at] ?? (await listPresent(store, repository, range))));
}

/** Copies those of the entries' blobs that the store lacks. Those that a partial clone left out are promised. */
export async function seedBlobs(store: ObjectStore, repository: Repository, entries: Entry[]): Promise<void> {
  const { git, promisor, commonDir } = repository;
  const oids = entries.flatMap(({ mode, oid }) => (mode === GITLINK || store.promised.has(oid) ? [] : oid));
  const held = await Promise.all(oids.map((oid) => store.has(oid)));
  const lacking = oids.filter((_, at) => !held[at]);
  if (lacking.length === 0) return;
  let listing: Buffer = Buffer.from(lacking.map((oid) => `${oid}\n`).join(""));
  if (promisor) {
    // Git reports a missing object without fetching it only when it meets it in a tree.
    const writer = new ObjectWriter(store);
    const tree = await writer.addTree(new Map(lacking.map((oid) => [oid, { mode: FILE, oid }])));
    await writer.flush();
    const withStore = git.in(git.cwd, { GIT_ALTERNATE_OBJECT_DIRECTORIES: JSON.stringify(store.objects) });
    const missing = new Set(
      splitMissing(await withStore.run(["rev-list", "--objects", "--missing=print", tree])).missing,
    );
    if (missing.size > 0) await store.promised.add(missing, { gitDir: commonDir, url: promisor.url });
    listing = Buffer.from(lacking.flatMap((oid) => (missing.has(oid) ? [] : `${oid}\n`)).join(""));
  }
  if (listing.length > 0) await copyPack(store, packObjects(git, listing));
}

/** Hard-links the repository's packs where that is possible, so that a collection need not copy what they hold. */
export async function linkPacks(store: ObjectStore, repository: Repository): Promise<void> {
  await linkObjects(store, repository, "packed");
}

const seeded = new WeakMap<ObjectStore, Map<Oid, number>>();

/**
 * Seeds a commit that no checkpoint holds, such as a submodule's, once in each generation of the store.
 */
export async function seedOnce(store: ObjectStore, repository: Repository, commit: Oid): Promise<void> {
  const generations = seeded.get(store) ?? new Map<Oid, number>();
  if (generations.get(commit) === store.generation) return;
  await seed(store, repository, [{ commit, from: null }]);
  seeded.set(store, generations.set(commit, store.generation));
}

/**
 * Runs a collection with the commits that `seedOnce` has put in the store, which it must keep. The next snapshot would
 * otherwise copy them again, and so cause the next collection.
 */
export async function keepingSeeded(
  store: ObjectStore,
  collect: (seeded: CommitRange[]) => Promise<void>,
): Promise<void> {
  const commits: Oid[] = [];
  for (const [commit, generation] of seeded.get(store) ?? [])
    if (generation === store.generation && (await store.has(commit))) commits.push(commit);
  await collect(commits.map((commit) => ({ commit, from: null })));
  seeded.set(store, new Map(commits.map((commit) => [commit, store.generation])));
}
