import { readdir, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { syncPath } from "../durable.ts";
import { WaymarkError } from "../errors.ts";
import type { Oid } from "../ids.ts";
import type { ObjectStore } from "./objects.ts";
import { GITLINK, TREE } from "./tree-format.ts";
import { walkDifferences } from "./trees.ts";

/** Trees to deliver, each paired by position with one that the receiver holds, or with none. */
export interface Delivery {
  roots: readonly Oid[];
  from: readonly Oid[];
}

interface Novelty {
  path: string;
  type: "tree" | "blob";
}

/** The objects of `roots` that `from` lacks at the same path. One that only moved is not among them. */
async function novelties(store: ObjectStore, { roots, from }: Delivery): Promise<Map<Oid, Novelty>> {
  const added = new Map<Oid, Novelty>();
  const held = new Set([store.emptyTree, ...from]);
  for (const [at, root] of roots.entries()) {
    added.set(root, { path: "", type: "tree" });
    await walkDifferences(store, from[at] ?? store.emptyTree, root, ({ path, before, after }) => {
      if (before && before.mode !== GITLINK) held.add(before.oid);
      if (after && after.mode !== GITLINK) added.set(after.oid, { path, type: after.mode === TREE ? "tree" : "blob" });
    });
  }
  for (const oid of held) added.delete(oid);
  return added;
}

/** A pack of just what is new, as deltas against `from` where that is smaller. It holds nothing else of the store. */
export async function* thinPack(store: ObjectStore, delivery: Delivery): AsyncGenerator<Buffer> {
  const objects = await novelties(store, delivery);
  const lines = [
    ...delivery.from.filter((oid) => oid !== store.emptyTree).map((oid) => `-${oid}`),
    // The path is only git's hint for finding a delta base.
    ...[...objects].map(([oid, { path }]) => `${oid} ${path.replaceAll("\n", "").slice(-1000)}`),
  ];
  const input = Buffer.from(lines.map((line) => `${line}\n`).join(""), "latin1");
  const settings = ["-c", "core.bigFileThreshold=32m", "-c", "pack.windowMemory=64m"];
  yield* store.git.output([...settings, "pack-objects", "--stdout", "--delta-base-offset", "-q"], { input });
}

/** Checks that a pack really gave all that it promised. */
export async function checkDelivered(store: ObjectStore, delivery: Delivery): Promise<void> {
  const objects = [...(await novelties(store, delivery))];
  const infos = await Promise.all(objects.map(([oid]) => store.info(oid)));
  const missing = objects.find(([, { type }], at) => infos[at]?.type !== type);
  if (!missing) return;
  throw new WaymarkError(
    "incomplete-checkpoint",
    `the checkpoint arrived without its ${missing[1].type} ${missing[0]}`,
    "use another checkpoint, or save this one again on the device that made it",
  );
}

export async function importPack(store: ObjectStore, pack: AsyncIterable<Uint8Array>): Promise<void> {
  await store.git.run(["index-pack", "--stdin", "--fix-thin"], { input: pack });
  await syncPath(join(store.objects, "pack"));
}

/** A commit with its tree and, when `from` is an ancestor, the commits since that one. */
export interface CommitRange {
  commit: Oid;
  from: Oid | null;
}

export interface Roots {
  trees: Oid[];
  ranges: CommitRange[];
}

/** Lists objects in the form that `pack-objects` reads. `git` may be the store's own, or a repository's. */
export async function listRange(git: ObjectStore["git"], { commit, from }: CommitRange): Promise<Buffer> {
  if (from) return git.run(["rev-list", "--objects", commit, `^${from}`, "--"]);
  return Buffer.concat([
    Buffer.from(`${commit}\n`),
    await git.run(["rev-list", "--objects", `${commit}^{tree}`, "--"]),
  ]);
}

export async function* packRange(git: ObjectStore["git"], range: CommitRange): AsyncGenerator<Buffer> {
  yield* git.output(["pack-objects", "--stdout", "--delta-base-offset", "-q"], { input: await listRange(git, range) });
}

/**
 * Deletes every object that the roots do not reach, except in packs still shared with a repository, which
 * cost nothing. Nothing else may use the store meanwhile. If any root is incomplete, nothing is deleted.
 */
export async function collect(store: ObjectStore, { trees, ranges }: Roots): Promise<void> {
  const folder = join(store.objects, "pack");
  const files = await readdir(folder);
  const shared = new Set<string>();
  for (const file of files) if (file.endsWith(".pack") && (await stat(join(folder, file))).nlink > 1) shared.add(file);

  const lists = [
    await store.git.run(["rev-list", "--objects", "--stdin"], { input: trees.map((oid) => `${oid}\n`).join("") }),
  ];
  for (const range of ranges) lists.push(await listRange(store.git, range));
  const keep = [...shared].map((file) => `--keep-pack=${file}`);
  const args = ["pack-objects", "-q", "--non-empty", "--delta-base-offset", ...keep, join(folder, "pack")];
  for (const name of (await store.git.text(args, { input: Buffer.concat(lists) })).split("\n"))
    shared.add(`pack-${name}.pack`);
  await syncPath(folder);

  try {
    // An index goes before its pack, so that git never finds one without the other.
    const stale = files.filter((file) => !shared.has(file.replace(/\.\w+$/, ".pack"))).sort();
    for (const file of stale) await rm(join(folder, file), { force: true });
    const loose = (await readdir(store.objects)).filter((name) => /^[0-9a-f]{2}$/.test(name));
    for (const name of loose) await rm(join(store.objects, name), { recursive: true });
  } finally {
    store.forget();
  }
}
