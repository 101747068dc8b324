// Stores a growing file as a git tree of chunks, three levels deep. An append writes only the new chunks and three
// small trees, however long the file is.
import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { hashObject, type ObjectStore } from "../../git/objects/object-store.ts";
import type { ObjectWriter } from "../../git/objects/object-writer.ts";
import { type Entry, FILE, TREE } from "../../git/objects/tree-format.ts";

const CHUNK_BYTES = 64 * 1024;
const FAN_OUT = 64;
const LEVELS = 3;
const MOST_CHUNKS = 2 ** 20;

export function damagedConversation(what: string): WaymarkError {
  return new WaymarkError(
    "damaged-conversation",
    `the saved conversation ${what}`,
    "restore with `--only files`, and check the device that saved it",
  );
}

/** Splits `bytes` at line ends into pieces of at least `size` bytes. The last piece may be shorter. */
export function* wholeLinePieces(bytes: Buffer, size: number): Generator<Buffer> {
  for (let start = 0; start < bytes.length; ) {
    const end = bytes.indexOf("\n", start + size - 1) + 1 || bytes.length;
    yield bytes.subarray(start, end);
    start = end;
  }
}

async function childrenOf(objects: ObjectStore, tree: Oid): Promise<Oid[]> {
  return [...(await objects.tree(tree))].sort(([a], [b]) => Number(a) - Number(b)).map(([, { oid }]) => oid);
}

export async function chunksOf(objects: ObjectStore, file: Oid): Promise<Oid[]> {
  let level = [file];
  for (let depth = 0; depth < LEVELS; depth++) {
    const below: Oid[] = [];
    for (const tree of level) {
      for (const child of await childrenOf(objects, tree)) below.push(child);
      if (below.length > MOST_CHUNKS) throw damagedConversation("has more chunks than any transcript");
    }
    level = below;
  }
  return level;
}

/** Adds `chunks` below `tree`, and returns the trees that replace it: more than one if it overflows. */
async function grow(writer: ObjectWriter, tree: Oid | undefined, chunks: Oid[], level: number): Promise<Oid[]> {
  const old = tree ? await childrenOf(writer.store, tree) : [];
  const children =
    level === 1 ? [...old, ...chunks] : [...old.slice(0, -1), ...(await grow(writer, old.at(-1), chunks, level - 1))];
  const width = level === LEVELS ? children.length : FAN_OUT;
  const mode = level === 1 ? FILE : TREE;
  const trees: Oid[] = [];
  for (let at = 0; at < children.length; at += width) {
    const entries = children.slice(at, at + width).map((oid, index): [string, Entry] => [String(index), { mode, oid }]);
    trees.push(await writer.addTree(new Map(entries)));
  }
  return trees;
}

async function withChunks(writer: ObjectWriter, file: Oid | undefined, kept: Oid[], bytes: Buffer): Promise<Oid> {
  const chunks = [...kept];
  for (const piece of wholeLinePieces(bytes, CHUNK_BYTES)) chunks.push(await writer.add("blob", piece));
  if (chunks.length === 0) chunks.push(await writer.add("blob", bytes));
  const [root = writer.store.emptyTree] = await grow(writer, file, chunks, LEVELS);
  return root;
}

export async function appendTo(writer: ObjectWriter, file: Oid, bytes: Buffer): Promise<Oid> {
  return bytes.length === 0 ? file : withChunks(writer, file, [], bytes);
}

/** Stores `bytes`, and reuses the chunks of `earlier` up to the first that differs. */
export async function storeWhole(writer: ObjectWriter, bytes: Buffer, earlier: Oid | undefined): Promise<Oid> {
  const { store } = writer;
  const kept: Oid[] = [];
  let at = 0;
  for (const chunk of earlier ? await chunksOf(store, earlier) : []) {
    const size = (await store.info(chunk))?.size ?? 0;
    if (hashObject(store.format, "blob", bytes.subarray(at, at + size)) !== chunk) break;
    kept.push(chunk);
    at += size;
  }
  return withChunks(writer, undefined, kept, bytes.subarray(at));
}
