import { randomUUID } from "node:crypto";
import { mkdirSync, renameSync } from "node:fs";
import { rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { deflateSync } from "node:zlib";
import { syncPath, writeSynced } from "../durable.ts";
import { Oid } from "../ids.ts";
import { hashObject, type ObjectStore, type ObjectType } from "./objects.ts";
import { formatPack, type NewObject } from "./pack-format.ts";
import { formatTree, type Tree } from "./tree-format.ts";

/** Above this many objects, one pack costs less than a flush for each. */
const MOST_LOOSE = 40;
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
    const stored = await Promise.all(pending.map(({ oid }) => this.store.has(oid)));
    const objects = pending.filter((_, at) => !stored[at]);
    if (objects.length <= MOST_LOOSE) return this.#install(objects.map(looseFile));
    const { name, pack, index } = formatPack(this.store.format, objects);
    return this.#install([
      { name: `pack/${name}.pack`, bytes: pack },
      { name: `pack/${name}.idx`, bytes: index },
    ]);
  }

  /** A file gets its name only once it is on the disk, so an object that is present is whole. */
  async #install(files: { name: string; bytes: Uint8Array }[]): Promise<void> {
    const staged = files.map((file) => ({ ...file, temporary: join(this.store.scratch, randomUUID()) }));
    const directories = new Set<string>();
    try {
      const writes = await Promise.allSettled(
        staged.map(({ temporary, bytes }) => writeSynced(temporary, bytes, 0o400)),
      );
      for (const write of writes) if (write.status === "rejected") throw write.reason;
      for (const { name, bytes, temporary } of staged) {
        const path = join(this.store.objects, name);
        if (mkdirSync(dirname(path), { recursive: true })) directories.add(this.store.objects);
        renameSync(temporary, path);
        directories.add(dirname(path));
        this.store.written += bytes.length;
      }
    } catch (error) {
      await Promise.all(staged.map(({ temporary }) => rm(temporary, { force: true })));
      throw error;
    }
    await Promise.all([...directories].map(syncPath));
  }
}

function looseFile({ oid, type, bytes }: NewObject): { name: string; bytes: Uint8Array } {
  const plain = Buffer.concat([Buffer.from(`${type} ${bytes.length}\0`), bytes]);
  return { name: `${oid.slice(0, 2)}/${oid.slice(2)}`, bytes: deflateSync(plain, { level: 1 }) };
}
