import { setImmediate as yieldToOthers } from "node:timers/promises";
import { deflateSync } from "node:zlib";
import type { Oid } from "../../domain/ids.ts";
import { freeMemory } from "../../runtime/free-memory.ts";
import type { LooseObject } from "./object-journal.ts";
import { hashObject, type ObjectStore, type ObjectType } from "./object-store.ts";
import { levelFor, type NewObject, PACK } from "./pack-format.ts";
import { installPack } from "./pack-install.ts";
import { formatTree, type Tree } from "./tree-format.ts";

/** Beyond these, one pack costs less than a file for each object. */
const MOST_LOOSE = { objects: 40, bytes: 4 * 2 ** 20 };
const LARGE_OBJECT = 2 ** 19;
const SAMPLE_ONE_IN = 16;
const BATCH_BYTES = 8 * 2 ** 20;
/** How many batches may be under way before `add` waits for one. */
const MOST_UNDER_WAY = 3;

const TREES_BETWEEN_YIELDS = 100;
const EMPTY = Buffer.alloc(0);

const isFew = (objects: NewObject[]): boolean =>
  objects.length <= MOST_LOOSE.objects && objects.reduce((sum, { length }) => sum + length, 0) <= MOST_LOOSE.bytes;
const isLarge = ({ length }: NewObject): boolean => length > LARGE_OBJECT;

/** Gathers new objects. They can be read, and will survive a crash, once `flush` has returned. */
export class ObjectWriter {
  readonly store: ObjectStore;
  readonly #pending = new Map<Oid, NewObject>();
  /**
   * The pending objects' bytes, copied into one buffer: thousands of separate ones would stay in memory long after
   * their batch.
   */
  #buffer = EMPTY;
  #used = 0;
  #trees = 0;
  /** The batches being written. A failed batch stays in the set, so that no later `flush` can succeed. */
  readonly #underWay = new Set<Promise<void>>();

  constructor(store: ObjectStore) {
    this.store = store;
  }

  async add(type: ObjectType, bytes: Uint8Array): Promise<Oid> {
    const oid = hashObject(this.store.format, type, bytes);
    if (this.#pending.has(oid)) return oid;
    if (this.#used > 0 && this.#used + bytes.length > BATCH_BYTES) this.#startBatch();
    this.#pending.set(oid, { oid, type, start: this.#used, length: bytes.length });
    this.#append(bytes);
    if (this.#underWay.size >= MOST_UNDER_WAY) await Promise.race(this.#underWay);
    return oid;
  }

  async addTree(tree: Tree): Promise<Oid> {
    const oid = await this.add("tree", formatTree(tree));
    this.store.remember(oid, tree);
    if (++this.#trees % TREES_BETWEEN_YIELDS === 0) await yieldToOthers();
    return oid;
  }

  async flush(): Promise<void> {
    this.#startBatch();
    await Promise.all(this.#underWay);
  }

  #append(bytes: Uint8Array): void {
    const needed = this.#used + bytes.length;
    if (needed > this.#buffer.length) {
      const buffer = Buffer.allocUnsafeSlow(needed < BATCH_BYTES / 16 ? 2 * needed : Math.max(needed, BATCH_BYTES));
      buffer.set(this.#buffer.subarray(0, this.#used));
      this.#buffer = buffer;
    }
    this.#buffer.set(bytes, this.#used);
    this.#used = needed;
  }

  #startBatch(): void {
    const written = this.#write([...this.#pending.values()], this.#buffer.subarray(0, this.#used));
    const batch: Promise<void> = written.then(() => void this.#underWay.delete(batch));
    batch.catch(() => {});
    this.#underWay.add(batch);
    this.#pending.clear();
    [this.#buffer, this.#used] = [EMPTY, 0];
  }

  async #write(batch: NewObject[], bytes: Buffer): Promise<void> {
    const { store } = this;
    const objects = await this.#lacking(batch);
    if (isFew(objects)) {
      const loose = objects.map((object) => looseObject(object, bytes));
      if (loose.length > 0) await store.journal.add(loose);
      for (const { file } of loose) store.written += file.length;
      return;
    }
    const pack = await store.threads.run(PACK, { format: store.format, objects, bytes });
    await installPack(store, (file) => file.appendFile(pack.bytes).then(() => pack));
    freeMemory(pack.bytes);
  }

  /**
   * Returns the objects to write, leaving out those known to be stored. Git is slow to report a missing object, and a
   * few duplicates cost little. So it is asked about the large objects and a sample of the small ones, and about the
   * rest only if it has one of those.
   */
  async #lacking(objects: NewObject[]): Promise<NewObject[]> {
    const { store } = this;
    if (isFew(objects) && !objects.some(isLarge)) return objects.filter(({ oid }) => !store.journal.has(oid));
    const stored = (some: NewObject[]): Promise<boolean[]> => Promise.all(some.map(({ oid }) => store.has(oid)));
    const sample = objects.filter((object, at) => isLarge(object) || at % SAMPLE_ONE_IN === 0);
    if (!(await stored(sample)).includes(true)) return objects;
    const found = await stored(objects);
    return objects.filter((_, at) => !found[at]);
  }
}

function looseObject({ oid, type, start, length }: NewObject, batch: Buffer): LooseObject {
  const bytes = batch.subarray(start, start + length);
  const plain = Buffer.concat([Buffer.from(`${type} ${bytes.length}\0`), bytes]);
  // A tree is mostly ids, which do not compress. With small tables, zlib starts in a fraction of the time.
  const options = type === "tree" ? { level: 0, windowBits: 11, memLevel: 4 } : { level: levelFor(bytes) };
  return { oid, file: deflateSync(plain, { ...options, chunkSize: plain.length + 1024 }) };
}
