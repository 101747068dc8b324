import { deflateSync } from "node:zlib";
import type { Oid } from "../ids.ts";
import type { LooseObject } from "./object-journal.ts";
import { hashObject, type ObjectStore, type ObjectType } from "./objects.ts";
import { levelFor, type NewObject, PACK } from "./pack-format.ts";
import { installPack } from "./pack-install.ts";
import { formatTree, type Tree } from "./tree-format.ts";

/** Beyond these, one pack costs less than a file for each object. */
const MOST_LOOSE = { objects: 40, bytes: 4 * 2 ** 20 };
const LARGEST_UNASKED = 2 ** 19;
const ASKED_ONE_IN = 16;
const BATCH_BYTES = 8 * 2 ** 20;
/** Batches that are being packed while the next is gathered. */
const MOST_UNDER_WAY = 3;

const isFew = (objects: NewObject[]): boolean =>
  objects.length <= MOST_LOOSE.objects && objects.reduce((sum, { bytes }) => sum + bytes.length, 0) <= MOST_LOOSE.bytes;
const isLarge = ({ bytes }: NewObject): boolean => bytes.length > LARGEST_UNASKED;

/** Gathers new objects. They can be read, and will survive a crash, once `flush` has returned. */
export class ObjectWriter {
  readonly store: ObjectStore;
  readonly #pending = new Map<Oid, NewObject>();
  #pendingBytes = 0;
  /** One that has failed stays, so that no later `flush` can succeed. */
  readonly #underWay = new Set<Promise<void>>();

  constructor(store: ObjectStore) {
    this.store = store;
  }

  async add(type: ObjectType, bytes: Uint8Array): Promise<Oid> {
    const oid = hashObject(this.store.format, type, bytes);
    this.#pending.set(oid, { oid, type, bytes });
    this.#pendingBytes += bytes.length;
    if (this.#pendingBytes > BATCH_BYTES) this.#startBatch();
    if (this.#underWay.size >= MOST_UNDER_WAY) await Promise.race(this.#underWay);
    return oid;
  }

  async addTree(tree: Tree): Promise<Oid> {
    const oid = await this.add("tree", formatTree(tree));
    this.store.remember(oid, tree);
    return oid;
  }

  async flush(): Promise<void> {
    this.#startBatch();
    await Promise.all(this.#underWay);
  }

  #startBatch(): void {
    const batch: Promise<void> = this.#write([...this.#pending.values()]).then(() => void this.#underWay.delete(batch));
    batch.catch(() => {});
    this.#underWay.add(batch);
    this.#pending.clear();
    this.#pendingBytes = 0;
  }

  async #write(batch: NewObject[]): Promise<void> {
    const { store } = this;
    const objects = await this.#lacking(batch.splice(0));
    if (isFew(objects)) {
      const loose = objects.map(looseObject);
      if (loose.length > 0) await store.journal.add(loose);
      for (const { file } of loose) store.written += file.length;
      return;
    }
    const pack = await store.threads.run(PACK, {
      format: store.format,
      objects: objects.map(({ oid, type, bytes }) => ({ oid, type, length: bytes.length })),
      bytes: Buffer.concat(objects.splice(0).map(({ bytes }) => bytes)),
    });
    await installPack(store, (file) => file.appendFile(pack.bytes).then(() => pack));
  }

  /**
   * Git is slow to say that it lacks an object, and a few that a pack has already cost little to write again. So of
   * small objects it is asked about a sample, and about the others only if it has one of those.
   */
  async #lacking(objects: NewObject[]): Promise<NewObject[]> {
    const { store } = this;
    if (isFew(objects) && !objects.some(isLarge)) return objects.filter(({ oid }) => !store.journal.has(oid));
    const stored = (some: NewObject[]): Promise<boolean[]> => Promise.all(some.map(({ oid }) => store.has(oid)));
    const sample = objects.filter((object, at) => isLarge(object) || at % ASKED_ONE_IN === 0);
    if (!(await stored(sample)).includes(true)) return objects;
    const found = await stored(objects);
    return objects.filter((_, at) => !found[at]);
  }
}

function looseObject({ oid, type, bytes }: NewObject): LooseObject {
  const plain = Buffer.concat([Buffer.from(`${type} ${bytes.length}\0`), bytes]);
  return { oid, file: deflateSync(plain, { level: levelFor(bytes) }) };
}
