import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { formatThinPack, type Splice } from "../objects/pack-format.ts";
import { type Entry, GITLINK, sameEntry, TREE } from "../objects/tree-format.ts";
import { type Difference, lookUp, walkDifferences } from "../objects/trees.ts";
import { findReusable, type Reusable, withReused } from "./pack-reuse.ts";

/** Trees to deliver, each paired by position with one that the receiver holds, or with none. */
export interface Delivery {
  roots: readonly Oid[];
  from: readonly Oid[];
  /** Trees that the receiver may lack, paired in the same way. Of `from` it then holds only what differs from these. */
  without?: readonly Oid[];
  /** A commit to send along. */
  commit?: Oid;
}

interface AddedObject {
  path: string;
  type: "tree" | "blob";
  /** What the receiver has at that path, if it is of the same type. */
  base: Oid | null;
}

/**
 * Up to these sizes a pack is made in process: starting git costs more than the rest of a small save and its upload.
 */
const SMALL = { objects: 32, objectBytes: 2 ** 20, splicedBytes: 1024 };

/** Edits that come with new files in bulk are sent whole if they add less than this share to the pack. */
const NEGLIGIBLE = 1 / 100;

const typeOf = ({ mode }: Entry): AddedObject["type"] => (mode === TREE ? "tree" : "blob");

/** Whether `entry`, which is at `path` in the `at`th tree of `from`, is one that the receiver may lack. */
async function mayLack(
  store: ObjectStore,
  { without }: Delivery,
  at: number,
  path: string,
  entry: Entry | null,
): Promise<boolean> {
  const tree = without?.[at];
  return entry !== null && tree !== undefined && sameEntry(entry, await lookUp(store, tree, path));
}

/** Finds the objects of `roots` that `from` lacks at the same path, leaving out those that the receiver holds. */
async function addedObjects(store: ObjectStore, delivery: Delivery): Promise<Map<Oid, AddedObject>> {
  const added = new Map<Oid, AddedObject>();
  const held = new Set([store.emptyTree]);
  for (const [at, root] of delivery.roots.entries()) {
    const old = delivery.from[at] ?? store.emptyTree;
    if (old === root) continue;
    const top = (oid: Oid): Entry | null => (oid === store.emptyTree ? null : { mode: TREE, oid });
    const differences: Difference[] = [{ path: "", before: top(old), after: top(root) }];
    await walkDifferences(store, old, root, (difference) => differences.push(difference));
    for (const { path, before, after } of differences) {
      const isHeld = before && before.mode !== GITLINK && !(await mayLack(store, delivery, at, path, before));
      if (isHeld) held.add(before.oid);
      if (!after || after.mode === GITLINK) continue;
      const type = typeOf(after);
      added.set(after.oid, { path, type, base: isHeld && typeOf(before) === type ? before.oid : null });
    }
  }
  for (const oid of held) added.delete(oid);
  if (store.promised.isEmpty) return added;
  await store.promised.fetch(added.keys());
  // A promised blob is not worth fetching only to make a delta against it.
  const absent = new Set(await store.promised.absentAmong([...added.values()].flatMap(({ base }) => base ?? [])));
  for (const object of added.values()) if (object.base && absent.has(object.base)) object.base = null;
  return added;
}

/**
 * Lists the objects for `pack-objects`. Git looks up each object's name in every tree of `bases`, and may make a delta
 * against what it finds. So a name that leads to something the receiver may lack is moved to where no tree has anything.
 */
async function packList(store: ObjectStore, delivery: Delivery, objects: Map<Oid, AddedObject>): Promise<Buffer> {
  const bases = [...delivery.from.entries()].filter(
    ([at, tree]) => tree !== store.emptyTree && tree !== delivery.without?.[at],
  );
  const lines = [...bases.map(([, tree]) => `-${tree}`), ...(delivery.commit ? [delivery.commit] : [])];
  for (const [oid, { path }] of objects) {
    let name = path.replaceAll("\n", "").slice(-1000);
    for (const [at, tree] of delivery.without ? bases : [])
      if (await mayLack(store, delivery, at, name, await lookUp(store, tree, name))) name = `.git/${name}`;
    lines.push(`${oid} ${name}`);
  }
  return Buffer.from(lines.map((line) => `${line}\n`).join(""), "latin1");
}

/** Counts the matching bytes, up to `most`. It bisects, so that `same` can compare whole ranges in native code. */
function matchingLength(most: number, same: (from: number, to: number) => boolean): number {
  let [low, high] = [0, most];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (same(low, middle)) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** Describes `bytes` as a prefix of `old`, a new middle, and a suffix of `old`. */
function spliceOf(base: Oid, old: Buffer, bytes: Buffer): Splice {
  const most = Math.min(old.length, bytes.length);
  const start = matchingLength(most, (from, to) => old.compare(bytes, from, to, from, to) === 0);
  const end = matchingLength(
    most - start,
    (from, to) => old.compare(bytes, bytes.length - to, bytes.length - from, old.length - to, old.length - from) === 0,
  );
  return { base, baseLength: old.length, start, middle: bytes.subarray(start, bytes.length - end), end };
}

/**
 * Makes the pack in process if each object is its base with one short range replaced, as git could do no better.
 * Otherwise null.
 */
async function smallPack(store: ObjectStore, objects: Map<Oid, AddedObject>): Promise<Buffer | null> {
  const edits = [...objects].flatMap(([oid, { type, base }]) => (base ? [{ oid, type, base }] : []));
  if (objects.size > SMALL.objects || edits.length < objects.size) return null;
  const splices = await Promise.all(
    edits.map(async ({ oid, type, base }) => {
      const [old, bytes] = await Promise.all([base, oid].map((id) => store.readUpTo(SMALL.objectBytes, id, type)));
      return old && bytes ? spliceOf(base, old, bytes) : null;
    }),
  );
  const found = splices.filter((splice) => splice !== null);
  const spliced = found.reduce((sum, { middle }) => sum + middle.length, 0);
  return found.length === objects.size && spliced <= SMALL.splicedBytes ? formatThinPack(store.format, found) : null;
}

/** The new files to send as they are stored. In bulk, searching them for deltas would take most of the time. */
function inBulk(store: ObjectStore, objects: Map<Oid, AddedObject>): Promise<Reusable> {
  const files = [...objects].flatMap(([oid, { type, base }]) => (type === "blob" && base === null ? [oid] : []));
  return findReusable(store, files);
}

/**
 * Whether deltas against the receiver's objects are worth their cost. For even one, the receiver's git adds the base to
 * the pack, and then reads all of the pack again and hashes it twice more.
 */
async function isWorthThinning(store: ObjectStore, objects: Map<Oid, AddedObject>, bulk: Reusable): Promise<boolean> {
  if (bulk.size === 0) return true;
  const edited = await Promise.all([...objects].flatMap(([oid, { base }]) => (base ? [store.info(oid)] : [])));
  const bulkBytes = [...bulk.values()].flat().reduce((sum, { start, end }) => sum + end - start, 0);
  return edited.reduce((sum, info) => sum + (info?.size ?? 0), 0) > bulkBytes * NEGLIGIBLE;
}

/**
 * Streams a pack of the new objects, as deltas against `from` where that is smaller. It holds nothing else of the
 * store.
 */
export async function* thinPack(store: ObjectStore, delivery: Delivery): AsyncGenerator<Buffer> {
  const objects = await addedObjects(store, delivery);
  const small = delivery.commit ? null : await smallPack(store, objects);
  if (small) return yield small;
  const reusable = await inBulk(store, objects);
  for (const entries of reusable.values()) for (const { oid } of entries) objects.delete(oid);
  const from = (await isWorthThinning(store, objects, reusable)) ? delivery.from : [];
  const input = await packList(store, { ...delivery, from }, objects);
  const settings = ["-c", "core.bigFileThreshold=32m", "-c", "pack.windowMemory=64m"];
  const pack = store.git.output([...settings, "pack-objects", "--stdout", "--delta-base-offset", "-q"], { input });
  yield* reusable.size > 0 ? withReused(store, pack, reusable) : pack;
}
