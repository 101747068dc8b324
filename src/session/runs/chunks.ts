// Stores bytes as a git tree of chunks. The content decides where each chunk and each folder of chunks ends, so an edit
// makes only a few new objects, however far it shifts the bytes after it.
import { createHash } from "node:crypto";
import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import type { ObjectWriter } from "../../git/objects/object-writer.ts";
import { type Entry, FILE, TREE } from "../../git/objects/tree-format.ts";

const SMALLEST = 2048;
const LARGEST = 65_536;
/** A chunk ends where the top 13 bits of a gear hash are zero: about 8 KiB past the smallest size. */
const CUT_SHIFT = 32 - 13;
const GEAR = Uint32Array.from({ length: 256 }, (_, byte) =>
  createHash("sha256").update(Uint8Array.of(byte)).digest().readUInt32BE(),
);
/** A folder ends after about one entry in 32. */
const ENDS_FOLDER = /[02468ace]0$/;
const FEWEST_ENTRIES = 8;
const MOST_ENTRIES = 256;

export function damagedRunState(why: string): WaymarkError {
  return new WaymarkError("bad-run-state", `the run's stored state is damaged: ${why}`, "use an earlier checkpoint");
}

function chunkEnd(bytes: Uint8Array, start: number): number {
  const last = Math.min(bytes.length, start + LARGEST);
  let hash = 0;
  for (let at = start + SMALLEST; at < last; at++) {
    hash = ((hash << 1) + (GEAR[bytes[at] ?? 0] ?? 0)) | 0;
    if (hash >>> CUT_SHIFT === 0) return at + 1;
  }
  return last;
}

async function addFolders(writer: ObjectWriter, entries: Entry[]): Promise<Oid> {
  const folder = (group: Entry[]): Promise<Oid> =>
    writer.addTree(new Map(group.map((entry, at) => [String(at).padStart(3, "0"), entry])));
  if (entries.length <= FEWEST_ENTRIES) return folder(entries);
  const folders: Entry[] = [];
  let group: Entry[] = [];
  for (const [at, entry] of entries.entries()) {
    group.push(entry);
    const full = group.length === MOST_ENTRIES || (group.length >= FEWEST_ENTRIES && ENDS_FOLDER.test(entry.oid));
    if (!full && at < entries.length - 1) continue;
    const oid = await folder(group);
    if (group.length === entries.length) return oid;
    folders.push({ mode: TREE, oid });
    group = [];
  }
  return addFolders(writer, folders);
}

/** Stores `bytes` as chunks, and returns a tree of the chunks `before` followed by the new ones. */
export async function writeChunks(writer: ObjectWriter, bytes: Uint8Array, before: Oid[] = []): Promise<Oid> {
  const chunks = [...before];
  for (let start = 0; start < bytes.length; ) {
    const end = chunkEnd(bytes, start);
    chunks.push(await writer.add("blob", bytes.subarray(start, end)));
    start = end;
  }
  return addFolders(
    writer,
    chunks.map((oid) => ({ mode: FILE, oid })),
  );
}

/**
 * Lists a tree's chunks in order. The claimed `size` bounds the walk, because a tree from another device may name one
 * subtree many times.
 */
async function listChunks(objects: ObjectStore, root: Oid, size: number): Promise<Oid[]> {
  const chunks: Oid[] = [];
  const pending: Entry[] = [{ mode: TREE, oid: root }];
  let allowed = 2 * Math.ceil(size / SMALLEST) + 16;
  for (let entry = pending.pop(); entry; entry = pending.pop()) {
    if (entry.mode !== TREE) chunks.push(entry.oid);
    else {
      const tree = await objects.tree(entry.oid);
      allowed -= tree.size;
      if (allowed < 0 || tree.size > MOST_ENTRIES) throw damagedRunState("it has too many pieces");
      pending.push(...[...tree.values()].reverse());
    }
  }
  return chunks;
}

async function measure(objects: ObjectStore, chunks: Oid[]): Promise<number> {
  const infos = await Promise.all(chunks.map((oid) => objects.info(oid)));
  if (infos.some((info) => info?.type !== "blob" || info.size > LARGEST))
    throw damagedRunState("a piece is missing or too large");
  return infos.reduce((sum, info) => sum + (info?.size ?? 0), 0);
}

export async function readChunks(objects: ObjectStore, root: Oid, size: number): Promise<Buffer> {
  const chunks = await listChunks(objects, root, size);
  if ((await measure(objects, chunks)) !== size) throw damagedRunState("its size is wrong");
  return Buffer.concat(await Promise.all(chunks.map((oid) => objects.read(oid, "blob"))));
}

/**
 * Appends `more`, reading only the last chunk. The result is the tree that `writeChunks` would give for all the bytes.
 */
export async function appendChunks(writer: ObjectWriter, root: Oid, size: number, more: Uint8Array): Promise<Oid> {
  const chunks = await listChunks(writer.store, root, size);
  const last = chunks.splice(-1);
  await measure(writer.store, last);
  const tail = await Promise.all(last.map((oid) => writer.store.read(oid, "blob")));
  return writeChunks(writer, Buffer.concat([...tail, more]), chunks);
}
