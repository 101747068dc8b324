import { createHash } from "node:crypto";
import { crc32, deflateSync } from "node:zlib";
import type { ObjectFormat, Oid } from "../../domain/ids.ts";
import { freeMemory } from "../../runtime/free-memory.ts";
import type { Job, JobData } from "../../runtime/threads.ts";
import type { ObjectType } from "./object-store.ts";

/** Where an object lies among the bytes of a batch. */
export interface NewObject {
  oid: Oid;
  type: ObjectType;
  start: number;
  length: number;
}

/** An object as the first `start` bytes of its base, then `middle`, then the base's last `end` bytes. Each is under 16 MiB. */
export interface Splice {
  base: Oid;
  baseLength: number;
  start: number;
  middle: Buffer;
  end: number;
}

const TYPE_CODES = { commit: 1, tree: 2, blob: 3, delta: 7 } as const;
const LONGEST_INSERT = 0x7f;
const SAMPLES = 2048;
const VERSION = 2;
const INDEX_MAGIC = 0xff744f63;

function numbers(values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(values.length * 4);
  for (const [at, value] of values.entries()) bytes.writeUInt32BE(value, at * 4);
  return bytes;
}

/** Encodes a number at seven bits a byte, lowest first. */
function varint(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...varint(Math.floor(value / 0x80))];
}

export function entryHeader(type: keyof typeof TYPE_CODES, length: number): Buffer {
  const first = (TYPE_CODES[type] << 4) | (length & 0xf);
  return Buffer.from(length < 0x10 ? [first] : [first | 0x80, ...varint(Math.floor(length / 0x10))]);
}

/**
 * Chooses the deflate level. Media and archives get 0, since deflate is slowest on what it cannot shrink. They are
 * recognised by their evenly spread bytes: two sampled bytes are rarely equal.
 */
export function levelFor(bytes: Uint8Array): 0 | 1 {
  if (bytes.length < 2 * SAMPLES) return 1;
  const counts = new Uint16Array(256);
  const step = Math.floor(bytes.length / SAMPLES);
  let agreeing = 0;
  for (let sample = 0; sample < SAMPLES; sample++) {
    const byte = bytes[sample * step] ?? 0;
    const seen = counts[byte] ?? 0;
    agreeing += seen;
    counts[byte] = seen + 1;
  }
  return agreeing < (1.15 * SAMPLES ** 2) / 2 / 256 ? 0 : 1;
}

/** A delta's instruction to copy from the base. Its first byte says which bytes of the two numbers are not zero. */
function copy(offset: number, length: number): number[] {
  if (length === 0) return [];
  const fields = [0, 8, 16, 24].map((shift) => offset >>> shift).concat([0, 8, 16].map((shift) => length >>> shift));
  const bytes = fields.map((field) => field & 0xff);
  return [bytes.reduce((mask, byte, at) => (byte ? mask | (1 << at) : mask), 0x80), ...bytes.filter(Boolean)];
}

function deltaEntry({ base, baseLength, start, middle, end }: Splice): Buffer {
  const delta = [...varint(baseLength), ...varint(start + middle.length + end), ...copy(0, start)];
  for (let at = 0; at < middle.length; at += LONGEST_INSERT) {
    const piece = middle.subarray(at, at + LONGEST_INSERT);
    delta.push(piece.length, ...piece);
  }
  delta.push(...copy(baseLength - end, end));
  return Buffer.concat([entryHeader("delta", delta.length), Buffer.from(base, "hex"), deflateSync(Buffer.from(delta))]);
}

export const packHeader = (count: number): Buffer => Buffer.concat([Buffer.from("PACK"), numbers([VERSION, count])]);

function withChecksum(format: ObjectFormat, parts: Buffer[]): { bytes: Buffer; checksum: Buffer } {
  const hash = createHash(format);
  for (const part of parts) hash.update(part);
  const checksum = hash.digest();
  return { bytes: Buffer.concat([...parts, checksum]), checksum };
}

/** A pack of deltas against objects that the receiver has. */
export function formatThinPack(format: ObjectFormat, splices: Splice[]): Buffer {
  return withChecksum(format, [packHeader(splices.length), ...splices.map(deltaEntry)]).bytes;
}

export interface PackIndex {
  name: string;
  index: Uint8Array;
}

/** The index of the pack that ends in `checksum` (gitformat-pack). Its objects must begin within 2 GiB. */
export function formatIndex(
  format: ObjectFormat,
  rows: { oid: Oid; crc: number; offset: number }[],
  checksum: Buffer,
): PackIndex {
  rows.sort((a, b) => (a.oid < b.oid ? -1 : 1));
  const firstBytes = rows.map((row) => Number.parseInt(row.oid.slice(0, 2), 16));
  let below = 0;
  const fanOut = Array.from({ length: 256 }, (_, byte) => {
    while ((firstBytes[below] ?? 256) <= byte) below++;
    return below;
  });
  const index = withChecksum(format, [
    numbers([INDEX_MAGIC, VERSION, ...fanOut]),
    Buffer.from(rows.map((row) => row.oid).join(""), "hex"),
    numbers(rows.map((row) => row.crc)),
    numbers(rows.map((row) => row.offset)),
    checksum,
  ]);
  return { name: `pack-${checksum.toString("hex")}`, index: index.bytes };
}

/** Parses an index into rows, in pack order. Returns none for another version of index, or for a pack beyond 2 GiB. */
export function parseIndex(format: ObjectFormat, index: Buffer): { oid: string; crc: number; offset: number }[] {
  const [idBytes, ids] = [format === "sha1" ? 20 : 32, 8 + 256 * 4];
  if (index.length < ids || !index.subarray(0, 8).equals(numbers([INDEX_MAGIC, VERSION]))) return [];
  const count = index.readUInt32BE(ids - 4);
  const crcs = ids + count * idBytes;
  if (index.length !== crcs + count * 8 + 2 * idBytes) return [];
  return Array.from({ length: count }, (_, at) => ({
    oid: index.toString("hex", ids + at * idBytes, ids + (at + 1) * idBytes),
    crc: index.readUInt32BE(crcs + at * 4),
    offset: index.readUInt32BE(crcs + (count + at) * 4),
  })).sort((a, b) => a.offset - b.offset);
}

/** Whether the entry that begins with these bytes is a blob, and not a delta. */
export const isPlainBlob = (entry: Buffer): boolean => ((entry.readUInt8(0) >> 4) & 7) === TYPE_CODES.blob;

interface Batch extends JobData {
  format: ObjectFormat;
  objects: NewObject[];
}

/** Makes a version 2 pack without deltas, and its index. */
export const PACK: Job<Batch, JobData & PackIndex> = {
  name: "pack",
  run({ format, objects, bytes }) {
    const header = packHeader(objects.length);
    const parts = [header];
    let end = header.length;
    const rows = objects.map(({ oid, type, start, length }) => {
      const object = bytes.subarray(start, start + length);
      const level = levelFor(object);
      const chunkSize = 128 + Math.ceil(length * (level === 0 ? 1.001 : 0.35));
      const [head, body] = [entryHeader(type, length), deflateSync(object, { level, chunkSize })];
      const offset = end;
      parts.push(head, body);
      end += head.length + body.length;
      return { oid, offset, crc: crc32(body, crc32(head)) };
    });
    const pack = withChecksum(format, parts);
    for (const part of parts) freeMemory(part);
    return { bytes: pack.bytes, ...formatIndex(format, rows, pack.checksum) };
  },
};
