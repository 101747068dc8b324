import { createHash } from "node:crypto";
import { readSync } from "node:fs";
import { open, readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { isPlainBlob, packHeader, parseIndex } from "../objects/pack-format.ts";

/** Larger indexes are not searched. Waymark's own are far smaller, and a repository's huge pack holds few new files. */
const LARGEST_INDEX = 4 * 2 ** 20;
const WINDOW = 2 ** 20;
const HEADER_BYTES = packHeader(0).length;

/** Beyond either size, files are worth finding in the packs, to be read from there without git. */
const BULK = { files: 4000, bytes: 32 * 2 ** 20 };

export interface StoredEntry {
  oid: Oid;
  start: number;
  end: number;
  crc: number;
}

/** Entries that can be copied from one pack into another, by the path of the pack. */
export type Reusable = Map<string, StoredEntry[]>;

async function isBulk(store: ObjectStore, oids: Oid[]): Promise<boolean> {
  if (oids.length > BULK.files) return true;
  const infos = await Promise.all(oids.map((oid) => store.info(oid)));
  return infos.reduce((sum, info) => sum + (info?.size ?? 0), 0) > BULK.bytes;
}

/** Finds those of `oids` that a pack holds as plain blobs, and not as deltas. It finds none unless they come in bulk. */
export async function findReusable(store: ObjectStore, oids: Oid[]): Promise<Reusable> {
  if (!(await isBulk(store, oids))) return new Map();
  const [folder, wanted] = [join(store.objects, "pack"), new Map<string, Oid>(oids.map((oid) => [oid, oid]))];
  const found: Reusable = new Map();
  const first = Buffer.alloc(1);
  for (const name of (await readdir(folder)).filter((file) => file.endsWith(".idx")).sort()) {
    const [index, path] = [join(folder, name), join(folder, name.replace(/idx$/, "pack"))];
    if ((await stat(index)).size > LARGEST_INDEX) continue;
    const rows = parseIndex(store.format, await readFile(index));
    if (!rows.some(({ oid }) => wanted.has(oid))) continue;
    const file = await open(path);
    try {
      const last = (await file.stat()).size - store.emptyTree.length / 2;
      const entries: StoredEntry[] = [];
      for (const [at, { oid: name, crc, offset: start }] of rows.entries()) {
        const oid = wanted.get(name);
        if (!oid || readSync(file.fd, first, 0, 1, start) === 0 || !isPlainBlob(first)) continue;
        wanted.delete(oid);
        entries.push({ oid, crc, start, end: rows[at + 1]?.offset ?? last });
      }
      found.set(path, entries);
    } finally {
      await file.close();
    }
  }
  return found;
}

async function* copied(path: string, entries: StoredEntry[]): AsyncGenerator<Buffer> {
  const file = await open(path);
  try {
    let window = { start: 0, bytes: Buffer.of() };
    // Entries that follow each other in a window are yielded as one piece.
    let run = { start: 0, end: 0 };
    const piece = (start: number, end: number): Buffer =>
      window.bytes.subarray(start - window.start, end - window.start);
    for (const { start, end, crc } of entries) {
      let sum = 0;
      for (let at = start; at < end; at = run.end) {
        const isBeyond = at >= window.start + window.bytes.length;
        if (isBeyond || at !== run.end) {
          if (run.end > run.start) yield piece(run.start, run.end);
          run = { start: at, end: at };
        }
        if (isBeyond) {
          const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(WINDOW), 0, WINDOW, at);
          if (bytesRead === 0) throw damaged(path);
          window = { start: at, bytes: buffer.subarray(0, bytesRead) };
        }
        run.end = Math.min(end, window.start + window.bytes.length);
        sum = crc32(piece(at, run.end), sum);
      }
      if (sum !== crc) throw damaged(path);
    }
    if (run.end > run.start) yield piece(run.start, run.end);
  } finally {
    await file.close();
  }
}

/**
 * Streams `pack` with the reusable entries appended. Git could do the same, but its checksum is several times slower.
 */
export async function* withReused(
  store: ObjectStore,
  pack: AsyncIterable<Buffer>,
  reusable: Reusable,
): AsyncGenerator<Buffer> {
  const [checksum, trailerBytes] = [createHash(store.format), store.emptyTree.length / 2];
  const summed = (bytes: Buffer): Buffer => {
    checksum.update(bytes);
    return bytes;
  };
  let [held, begun] = [Buffer.of(), false];
  for await (const chunk of pack) {
    held = Buffer.concat([held, chunk]);
    if (!begun && held.length >= HEADER_BYTES) {
      const count = [...reusable.values()].reduce(
        (sum, { length }) => sum + length,
        held.readUInt32BE(HEADER_BYTES - 4),
      );
      yield summed(packHeader(count));
      [held, begun] = [held.subarray(HEADER_BYTES), true];
    }
    if (!begun) continue;
    yield summed(held.subarray(0, -trailerBytes));
    held = held.subarray(-trailerBytes);
  }
  for (const [path, entries] of reusable) for await (const piece of copied(path, entries)) yield summed(piece);
  yield checksum.digest();
}

export function damaged(path: string): WaymarkError {
  return new WaymarkError("state-damaged", `the pack ${path} is damaged`, "check the disk, and run `waymark verify`");
}
