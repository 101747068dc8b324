import { mkdtemp, readdir, rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import { Oid } from "../../domain/ids.ts";
import { syncPath } from "../../runtime/durable-files.ts";
import { measure } from "../objects/extent.ts";
import { type ObjectStore, removeTemporaries } from "../objects/object-store.ts";
import { splitMissing } from "../objects/promised.ts";
import { badPack, scanPack } from "./pack-scan.ts";
import type { Delivery } from "./thin-pack.ts";

/** Checks that every tree that a pack promised is complete, and within the store's bounds. */
export async function checkDelivered(store: ObjectStore, { roots }: Delivery): Promise<void> {
  for (const root of roots) await measure(store, root);
}

/**
 * Imports an untrusted pack, which git indexes as it arrives. One that is malformed or beyond the store's bounds leaves
 * nothing behind.
 */
export async function importPack(
  store: ObjectStore,
  pack: AsyncIterable<Uint8Array>,
  { strict = false } = {},
): Promise<void> {
  let sourceFailed = false;
  const source = (async function* () {
    try {
      yield* pack;
    } catch (error) {
      sourceFailed = true;
      throw error;
    }
  })();
  try {
    const scanned = scanPack(source, store.format, store.bounds());
    await inScratch(store, (folder) => install(store, folder, scanned, strict ? ["--strict"] : []));
  } catch (error) {
    // The pack may come from another run of git, whose failure says nothing about the pack.
    throw codeOf(error) === "git-failed" && !sourceFailed ? badPack(messageOf(error)) : error;
  } finally {
    await source.return();
  }
}

/** Imports a pack that one of this device's own repositories made, without checking its bounds. */
export function copyPack(store: ObjectStore, pack: AsyncIterable<Uint8Array>): Promise<void> {
  return inScratch(store, (folder) => install(store, folder, pack));
}

/** Runs `work` with a temporary folder on the same disk as the objects. */
export async function inScratch<Result>(
  store: ObjectStore,
  work: (folder: string) => Promise<Result>,
): Promise<Result> {
  const folder = await mkdtemp(join(store.scratch, "pack-"));
  return work(folder).finally(() => rm(folder, { recursive: true, force: true }));
}

/**
 * Indexes a pack in `folder`, and then moves it into the store. Working in the store, git would leave a rejected pack
 * there.
 */
async function install(
  store: ObjectStore,
  folder: string,
  input: AsyncIterable<Uint8Array>,
  flags: string[] = [],
): Promise<void> {
  const said = await store.git.text(["index-pack", "--stdin", "--fix-thin", ...flags, join(folder, "new.pack")], {
    input,
  });
  const name = join(store.objects, "pack", `pack-${Oid.parse(/^pack\t(\w+)/.exec(said)?.[1])}`);
  for (const ending of [".pack", ".idx"]) await rename(join(folder, `new${ending}`), name + ending);
  await syncPath(dirname(name));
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

type Listing = ReturnType<typeof splitMissing>;

/** Lists objects in the form that `pack-objects` reads. `git` may be the store's own, or a repository's. */
export async function listRange(git: ObjectStore["git"], { commit, from }: CommitRange): Promise<Listing> {
  const list = (...revisions: string[]): Promise<Buffer> =>
    git.run(["rev-list", "--objects", "--missing=print", ...revisions, "--"]);
  if (from) return splitMissing(await list(commit, `^${from}`));
  return splitMissing(Buffer.concat([Buffer.from(`${commit}\n`), await list(`${commit}^{tree}`)]));
}

export function packObjects(git: ObjectStore["git"], listing: Buffer): AsyncGenerator<Buffer> {
  return git.output(["pack-objects", "--stdout", "--delta-base-offset", "-q"], { input: listing });
}

/** Packs all of a range. With `store`, which is the one that `git` runs in, it first fetches the promised blobs. */
export async function* packRange(
  git: ObjectStore["git"],
  range: CommitRange,
  store?: ObjectStore,
): AsyncGenerator<Buffer> {
  const { present, missing } = await listRange(git, range);
  await store?.promised.fetch(missing);
  yield* packObjects(git, Buffer.concat([present, Buffer.from(missing.map((oid) => `${oid}\n`).join(""))]));
}

/** Whether some of a commit's files are only promised to the store. */
export async function isPartlyPromised(store: ObjectStore, commit: Oid): Promise<boolean> {
  if (store.promised.isEmpty || !(await store.has(commit))) return false;
  return (await listRange(store.git, { commit, from: null })).missing.length > 0;
}

/**
 * Deletes every object that the roots do not reach, except in packs still shared with a repository, which
 * cost nothing. Nothing else may use the store meanwhile. If any root is incomplete, nothing is deleted.
 */
export async function collect(
  store: ObjectStore,
  { trees, ranges }: Roots,
  isShared: (pack: string) => boolean = () => false,
): Promise<void> {
  await store.journal.empty();
  const folder = join(store.objects, "pack");
  const files = await readdir(folder);
  const shared = new Set(
    files.filter((file) => isShared(join(folder, file)) && files.includes(file.replace(/pack$/, "idx"))),
  );

  const input = trees.map((oid) => `${oid}\n`).join("");
  const listings = [
    splitMissing(await store.git.run(["rev-list", "--objects", "--missing=print", "--stdin"], { input })),
  ];
  for (const range of ranges) listings.push(await listRange(store.git, range));
  const [lists, missing] = [listings.map(({ present }) => present), listings.flatMap((listing) => listing.missing)];
  const lost = missing.find((oid) => !store.promised.has(oid));
  if (lost) throw new WaymarkError("git-failed", `the object ${lost} is missing`, "run `waymark verify --repair`");
  const keep = [...shared].map((file) => `--keep-pack=${file}`);
  const args = ["pack-objects", "-q", "--non-empty", "--delta-base-offset", ...keep, join(folder, "pack")];
  // On a full disk git gives up, and its unfinished pack would use up the remaining space.
  const written = await store.git.text(args, { input: Buffer.concat(lists) }).finally(() => removeTemporaries(folder));
  for (const name of written.split("\n")) shared.add(`pack-${name}.pack`);
  await syncPath(folder);

  try {
    // Sorting deletes each index before its pack, so that git never finds an index without one.
    const stale = files.filter((file) => !shared.has(file.replace(/\.\w+$/, ".pack"))).sort();
    for (const file of stale) await rm(join(folder, file), { force: true });
    const loose = (await readdir(store.objects)).filter((name) => /^[0-9a-f]{2}$/.test(name));
    for (const name of loose) await rm(join(store.objects, name), { recursive: true });
    await store.promised.keepOnly(missing);
  } finally {
    store.forget();
  }
}
