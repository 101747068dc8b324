import { buffer } from "node:stream/consumers";
import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "./object-store.ts";
import type { ObjectWriter } from "./object-writer.ts";
import type { RepoPath } from "./path.ts";
import { type Entry, GITLINK, TREE } from "./tree-format.ts";

/**
 * Copies what an entry names from `source` to the writer's store, which may use another hash, and returns its entry
 * there. `known` is the entry at the same path in a tree that is complete in that store: what they share is not read.
 * Returns null for a gitlink that the other hash cannot express.
 */
export async function copyEntry(
  source: ObjectStore,
  writer: ObjectWriter,
  entry: Entry,
  known: Entry | null = null,
): Promise<Entry | null> {
  const { mode, oid } = entry;
  const { store } = writer;
  if (source === store || oid === known?.oid) return { mode, oid };
  if (mode === GITLINK) return source.format === store.format ? { mode, oid } : null;
  if (mode !== TREE) return { mode, oid: await writer.add("blob", await buffer(source.stream(oid))) };
  return { mode, oid: await copyTree(source, writer, oid, known?.mode === TREE ? known.oid : store.emptyTree) };
}

/** As `copyEntry`, for a tree. */
export async function copyTree(source: ObjectStore, writer: ObjectWriter, tree: Oid, known: Oid): Promise<Oid> {
  if (source === writer.store || tree === known) return tree;
  const [copied, shared] = [new Map<RepoPath, Entry>(), await writer.store.tree(known)];
  for (const [name, entry] of await source.tree(tree)) {
    const copy = await copyEntry(source, writer, entry, shared.get(name));
    if (copy) copied.set(name, copy);
  }
  return writer.addTree(copied);
}
