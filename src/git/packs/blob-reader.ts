import { closeSync, openSync, readSync } from "node:fs";
import { open } from "node:fs/promises";
import { crc32, createInflate, inflateSync } from "node:zlib";
import { codeOf } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { freeMemory } from "../../runtime/free-memory.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { transformed } from "../objects/zlib-stream.ts";
import { damaged, findReusable, type StoredEntry } from "./pack-reuse.ts";
import { sizeAt } from "./pack-scan.ts";

const CHUNK_BYTES = 2 ** 20;

/** A blob's bytes: all at once, or as a stream if it is large. */
export type BlobBytes = Buffer | AsyncIterable<Buffer>;

/**
 * Reads the blobs of a checkout, one after another. Blobs that come in bulk are read straight from their packs and
 * checked against the index's CRC, since git's pipe would cost more than inflating them does.
 */
export class BlobReader {
  readonly #store: ObjectStore;
  readonly #largest: number;
  readonly #packed = new Map<Oid, { path: string; entry: StoredEntry }>();
  #fromGit = new Map<Oid, Buffer>();
  #pack: { path: string; descriptor: number } | null = null;
  #window = Buffer.of();
  #last: Buffer | null = null;

  private constructor(store: ObjectStore, largest: number) {
    this.#store = store;
    this.#largest = largest;
  }

  /** `oids` are all that will be read. No blob of more than `largest` bytes is held in memory. */
  static async open(store: ObjectStore, oids: Oid[], largest: number): Promise<BlobReader> {
    const reader = new BlobReader(store, largest);
    // Git can do without a pack that cannot be read, if the blobs are elsewhere too.
    for (const [path, entries] of await findReusable(store, oids).catch(() => []))
      for (const entry of entries) reader.#packed.set(entry.oid, { path, entry });
    return reader;
  }

  /** Names the blobs that are read next, so that git is asked for its share of them in one exchange. */
  async expect(oids: Oid[]): Promise<void> {
    const others = oids.filter((oid) => !this.#packed.has(oid));
    this.#fromGit = await this.#store.readMany(others, this.#largest);
  }

  /** The bytes are valid until the next call. Returns nothing if the caller must ask the store. */
  read(oid: Oid): BlobBytes | undefined {
    if (this.#last) freeMemory(this.#last);
    this.#last = null;
    const packed = this.#packed.get(oid);
    if (!packed) return this.#fromGit.get(oid);
    try {
      return this.#readPacked(packed.path, packed.entry);
    } catch {
      // Git may find another copy, and otherwise says what is wrong.
      return undefined;
    }
  }

  close(): void {
    if (this.#pack) closeSync(this.#pack.descriptor);
    this.#pack = null;
  }

  #readPacked(path: string, entry: StoredEntry): BlobBytes {
    if (this.#pack?.path !== path) this.close();
    this.#pack ??= { path, descriptor: openSync(path, "r") };
    const length = entry.end - entry.start;
    const wanted = length > this.#largest ? 16 : length;
    if (this.#window.length < wanted) this.#window = Buffer.allocUnsafeSlow(Math.max(wanted, 2 * CHUNK_BYTES));
    const bytes = this.#window.subarray(0, readSync(this.#pack.descriptor, this.#window, 0, wanted, entry.start));
    const { size, end } = sizeAt(bytes, 0, 4);
    if (Math.max(size, length) > this.#largest) return streamed(path, entry, end);
    if (crc32(bytes) !== entry.crc) throw damaged(path);
    this.#last = inflateSync(bytes.subarray(end), { chunkSize: Math.max(64, size + 1), maxOutputLength: size + 1 });
    return this.#last;
  }
}

/** Inflates an entry a piece at a time. If it is damaged, the stream ends in an error. */
async function* streamed(path: string, { start, end, crc }: StoredEntry, headerBytes: number): AsyncGenerator<Buffer> {
  const file = await open(path);
  let sum = 0;
  async function* deflated(): AsyncGenerator<Buffer> {
    const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
    for (let at = start; at < end; ) {
      const { bytesRead } = await file.read(buffer, 0, Math.min(CHUNK_BYTES, end - at), at);
      if (bytesRead === 0) return;
      sum = crc32(buffer.subarray(0, bytesRead), sum);
      yield buffer.subarray(at === start ? headerBytes : 0, bytesRead);
      at += bytesRead;
    }
  }
  try {
    yield* transformed(deflated(), createInflate({ chunkSize: CHUNK_BYTES }));
    if (sum !== crc) throw damaged(path);
  } catch (error) {
    throw codeOf(error)?.startsWith("Z_") ? damaged(path) : error;
  } finally {
    await file.close();
  }
}
