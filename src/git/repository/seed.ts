import { existsSync, linkSync, mkdirSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { syncPath } from "../../runtime/durable-files.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { type CommitRange, copyPack, packRange } from "../packs/packs.ts";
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
    return !packs.some((name) => name.endsWith(".promisor")) && !existsSync(join(source, "info", "alternates"));
  } catch {
    return false;
  } finally {
    await Promise.all([...touched].map((directory) => syncPath(directory).catch(() => {})));
  }
}

/**
 * Puts these commits' objects in the store, so that they outlive the repository. Hard links cost no space; where they
 * fail (another disk) or are not enough (alternates, a partial clone) the objects are copied.
 */
export async function seed(store: ObjectStore, repository: Repository, ranges: CommitRange[]): Promise<void> {
  if (await linkObjects(store, repository, "all")) return;
  for (const range of ranges) await copyPack(store, packRange(repository.git, range));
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
