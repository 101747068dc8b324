import { createHash } from "node:crypto";
import { crc32, deflateSync } from "node:zlib";
import type { ObjectFormat, Oid } from "../ids.ts";
import type { ObjectType } from "./objects.ts";

export interface NewObject {
  oid: Oid;
  type: ObjectType;
  bytes: Uint8Array;
}

const TYPE_CODES = { commit: 1, tree: 2, blob: 3 } as const;
const VERSION = 2;
const INDEX_MAGIC = 0xff744f63;

function numbers(values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(values.length * 4);
  for (const [at, value] of values.entries()) bytes.writeUInt32BE(value, at * 4);
  return bytes;
}

function packEntry({ type, bytes }: NewObject): Buffer {
  const header = [(TYPE_CODES[type] << 4) | (bytes.length & 0xf)];
  for (let rest = bytes.length >>> 4; rest > 0; rest >>>= 7) header.push(rest & 0x7f);
  const continued = header.map((byte, at) => (at < header.length - 1 ? byte | 0x80 : byte));
  return Buffer.concat([Buffer.from(continued), deflateSync(bytes, { level: 1 })]);
}

function withChecksum(format: ObjectFormat, parts: Buffer[]): { bytes: Buffer; checksum: Buffer } {
  const hash = createHash(format);
  for (const part of parts) hash.update(part);
  const checksum = hash.digest();
  return { bytes: Buffer.concat([...parts, checksum]), checksum };
}

/** A version 2 pack without deltas, and its index (gitformat-pack). The pack must stay under 2 GiB. */
export function formatPack(format: ObjectFormat, objects: NewObject[]): { name: string; pack: Buffer; index: Buffer } {
  const header = Buffer.concat([Buffer.from("PACK"), numbers([VERSION, objects.length])]);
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
