import { randomUUID } from "node:crypto";
import { rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { deflateSync } from "node:zlib";
import { syncPath, writeSynced } from "../durable.ts";
import { Oid } from "../ids.ts";
import type { LooseObject } from "./object-journal.ts";
import { hashObject, type ObjectStore, type ObjectType } from "./objects.ts";
import { formatPack, type NewObject } from "./pack-format.ts";
import { formatTree, type Tree } from "./tree-format.ts";

/** Above this many objects, one pack costs less than a file for each. */
const MOST_LOOSE = 40;
const LARGEST_UNASKED = 2 ** 19;
const MOST_BYTES_IN_MEMORY = 16 * 2 ** 20;

/** Gathers new objects. They can be read, and will survive a crash, once `flush` has returned. */
export class ObjectWriter {
  readonly store: ObjectStore;
  readonly #pending = new Map<Oid, NewObject>();
  #pendingBytes = 0;

  constructor(store: ObjectStore) {
    this.store = store;
  }

  async add(type: ObjectType, bytes: Uint8Array): Promise<Oid> {
    const oid = hashObject(this.store.format, type, bytes);
    this.#pending.set(oid, { oid, type, bytes });
    this.#pendingBytes += bytes.length;
    if (this.#pendingBytes > MOST_BYTES_IN_MEMORY) await this.flush();
    return oid;
  }

  async addTree(tree: Tree): Promise<Oid> {
    const oid = await this.add("tree", formatTree(tree));
    this.store.remember(oid, tree);
    return oid;
  }

  /** Stores an open file of `size` bytes as it is, without reading it into this process. */
  async addLargeFile(descriptor: number, size: number): Promise<Oid> {
    const oid = Oid.parse(
      await this.store.git.text(["hash-object", "-w", "--no-filters", "--stdin"], { input: descriptor }),
    );
    this.store.written += size;
    // Git flushes the object, but not its name.
    await syncPath(join(this.store.objects, oid.slice(0, 2))).catch(() => {});
    await syncPath(this.store.objects);
    return oid;
  }

  async flush(): Promise<void> {
    const pending = [...this.#pending.values()];
    this.#pending.clear();
    this.#pendingBytes = 0;
    const { store } = this;
    // Git is slow to say that it lacks an object, and a few that a pack has already cost little to write again.
    const stored =
      pending.length <= MOST_LOOSE && pending.every(({ bytes }) => bytes.length <= LARGEST_UNASKED)
        ? pending.map(({ oid }) => store.journal.has(oid))
        : await Promise.all(pending.map(({ oid }) => store.has(oid)));
    const objects = pending.filter((_, at) => !stored[at]);
    if (objects.length > MOST_LOOSE) return this.#writePack(objects);
    const loose = objects.map(looseObject);
    if (loose.length > 0) await store.journal.add(loose);
    for (const { file } of loose) store.written += file.length;
  }

  /** A file gets its name only once it is on the disk, and the index comes last, so a pack that git finds is whole. */
  async #writePack(objects: NewObject[]): Promise<void> {
    const { name, pack, index } = formatPack(this.store.format, objects);
    const folder = join(this.store.objects, "pack");
    for (const [ending, bytes] of Object.entries({ pack, idx: index })) {
      const temporary = join(this.store.scratch, randomUUID());
      try {
        await writeSynced(temporary, bytes, 0o400);
        await rename(temporary, join(folder, `${name}.${ending}`));
      } catch (error) {
        await rm(temporary, { force: true });
        throw error;
      }
      this.store.written += bytes.length;
    }
    await syncPath(folder);
  }
}

function looseObject({ oid, type, bytes }: NewObject): LooseObject {
  const plain = Buffer.concat([Buffer.from(`${type} ${bytes.length}\0`), bytes]);
  return { oid, file: deflateSync(plain, { level: 1 }) };
}
