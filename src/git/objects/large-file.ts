import { createHash, type Hash } from "node:crypto";
import { read } from "node:fs";
import { promisify } from "node:util";
import { crc32, createDeflate } from "node:zlib";
import { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "./object-store.ts";
import { entryHeader, formatIndex, levelFor, packHeader } from "./pack-format.ts";
import { installPack } from "./pack-install.ts";
import { transformed } from "./zlib-stream.ts";

const CHUNK_BYTES = 2 ** 20;

/** One pass over the first `size` bytes of an open file. */
class FilePass {
  /** Less than `size` at the end if the file has shrunk. */
  length = 0;
  readonly #descriptor: number;
  readonly #size: number;
  readonly #hash: Hash;

  constructor(store: ObjectStore, descriptor: number, size: number) {
    this.#descriptor = descriptor;
    this.#size = size;
    this.#hash = createHash(store.format).update(`blob ${size}\0`);
  }

  /** Each chunk is overwritten by the next. */
  async *chunks(): AsyncGenerator<Buffer> {
    const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
    while (this.length < this.#size) {
      const wanted = Math.min(CHUNK_BYTES, this.#size - this.length);
      const { bytesRead } = await promisify(read)(this.#descriptor, buffer, 0, wanted, this.length);
      if (bytesRead === 0) return;
      this.length += bytesRead;
      this.#hash.update(buffer.subarray(0, bytesRead));
      yield buffer.subarray(0, bytesRead);
    }
  }

  oid(): Oid {
    return Oid.parse(this.#hash.copy().digest("hex"));
  }
}

/**
 * Stores an open file of `size` bytes as a pack of its own, a piece at a time. It is read once to learn whether it is
 * new and whether it compresses, and once more to store it. The id is always that of the bytes that were stored.
 */
export async function storeLargeFile(store: ObjectStore, descriptor: number, size: number): Promise<Oid> {
  const first = new FilePass(store, descriptor, size);
  let compressible = 0;
  for await (const chunk of first.chunks()) if (levelFor(chunk) > 0) compressible += chunk.length;
  if (first.length < size) return storeLargeFile(store, descriptor, first.length);
  if (await store.has(first.oid())) return first.oid();

  const second = new FilePass(store, descriptor, size);
  await installPack(store, async (file) => {
    const [checksum, header] = [createHash(store.format), entryHeader("blob", size)];
    const write = (bytes: Buffer): Promise<void> => {
      checksum.update(bytes);
      return file.appendFile(bytes);
    };
    let crc = crc32(header);
    await write(Buffer.concat([packHeader(1), header]));
    const deflate = createDeflate({ level: compressible > size / 16 ? 1 : 0, chunkSize: 2 * CHUNK_BYTES });
    for await (const chunk of transformed(second.chunks(), deflate)) {
      crc = crc32(chunk, crc);
      await write(chunk);
    }
    if (second.length < size) return null;
    const trailer = checksum.digest();
    await file.appendFile(trailer);
    return formatIndex(store.format, [{ oid: second.oid(), crc, offset: packHeader(1).length }], trailer);
  });
  return second.length < size ? storeLargeFile(store, descriptor, second.length) : second.oid();
}
