// Imports many small packs as one. Each import costs a git process and two flushes, whatever its size.
import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { WaymarkError } from "../../domain/errors.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { importPack } from "./packs.ts";

const HEADER_BYTES = 12;
const COUNT_AT = 8;

/** Joins packs. A delta names its base by id or by distance, so their entries stay valid as they are. */
function joined({ format }: ObjectStore, packs: Buffer[]): Buffer {
  const hash = createHash(format);
  const checksumBytes = hash.copy().digest().length;
  const header = Buffer.from("PACK\0\0\0\x02\0\0\0\0", "latin1");
  const count = packs.reduce((sum, pack) => sum + (pack.length < HEADER_BYTES ? 0 : pack.readUInt32BE(COUNT_AT)), 0);
  header.writeUInt32BE(count % 2 ** 32, COUNT_AT);
  const pieces = [header, ...packs.map((pack) => pack.subarray(HEADER_BYTES, -checksumBytes))];
  for (const piece of pieces) hash.update(piece);
  return Buffer.concat([...pieces, hash.digest()]);
}

/**
 * Imports untrusted packs, each of which may build on those before it. Two of them may hold the same object, which one
 * pack must not. Git's strict check refuses that, and each half is then tried on its own.
 */
export async function importTogether(store: ObjectStore, packs: Buffer[]): Promise<void> {
  if (packs.length === 0) return;
  if (packs.length === 1) return importPack(store, Readable.from(packs));
  try {
    await importPack(store, Readable.from([joined(store, packs)]), { strict: true });
  } catch (error) {
    if (!(error instanceof WaymarkError)) throw error;
    const half = Math.ceil(packs.length / 2);
    await importTogether(store, packs.slice(0, half));
    await importTogether(store, packs.slice(half));
  }
}
