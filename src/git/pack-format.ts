import { createHash } from "node:crypto";
import { crc32, deflateSync } from "node:zlib";
import type { ObjectFormat, Oid } from "../ids.ts";
import type { ObjectType } from "./objects.ts";

export interface NewObject {
  oid: Oid;
  type: ObjectType;
  bytes: Uint8Array;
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
const VERSION = 2;
const INDEX_MAGIC = 0xff744f63;

function numbers(values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(values.length * 4);
  for (const [at, value] of values.entries()) bytes.writeUInt32BE(value, at * 4);
  return bytes;
}

/** Seven bits a byte, lowest first. */
function varint(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...varint(value >>> 7)];
}

function entryHeader(type: keyof typeof TYPE_CODES, length: number): Buffer {
  const first = (TYPE_CODES[type] << 4) | (length & 0xf);
  return Buffer.from(length < 0x10 ? [first] : [first | 0x80, ...varint(length >>> 4)]);
}

function packEntry({ type, bytes }: NewObject): Buffer {
  return Buffer.concat([entryHeader(type, bytes.length), deflateSync(bytes, { level: 1 })]);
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

const packHeader = (count: number): Buffer => Buffer.concat([Buffer.from("PACK"), numbers([VERSION, count])]);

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

/** A version 2 pack without deltas, and its index (gitformat-pack). The pack must stay under 2 GiB. */
export function formatPack(format: ObjectFormat, objects: NewObject[]): { name: string; pack: Buffer; index: Buffer } {
  const header = packHeader(objects.length);
  let offset = header.length;
  const rows = objects.map((object) => {
    const entry = packEntry(object);
    offset += entry.length;
    return { oid: object.oid, entry, offset: offset - entry.length };
  });
  const pack = withChecksum(format, [header, ...rows.map((row) => row.entry)]);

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
    numbers(rows.map((row) => crc32(row.entry))),
    numbers(rows.map((row) => row.offset)),
    pack.checksum,
  ]);
  return { name: `pack-${pack.checksum.toString("hex")}`, pack: pack.bytes, index: index.bytes };
}
