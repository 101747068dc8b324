import { EARLIER, MAIN, SUBAGENTS } from "../../agents/contract/adapter.ts";
import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { digest } from "../../search/entries.ts";
import type { SearchIndex } from "../../search/search-index.ts";
import type { Thread } from "../../search/writer.ts";
import { chunksOf, damagedConversation } from "../conversation/chunks.ts";
import { LARGEST_CONVERSATION, type Outline, outlineOf } from "../conversation/stored.ts";

/** Saves ask the same git process, so it is given few chunks at a time. */
const CHUNKS_AT_ONCE = 8;
/** A long thread is indexed about 8 MiB at a time, which bounds the memory that it takes. */
const CHUNKS_PER_STEP = 128;

async function readChunks(objects: ObjectStore, ids: Oid[]): Promise<Buffer[]> {
  const chunks: Buffer[] = [];
  for (let [at, total] = [0, 0]; at < ids.length; at += CHUNKS_AT_ONCE) {
    for (const chunk of await Promise.all(ids.slice(at, at + CHUNKS_AT_ONCE).map((id) => objects.read(id, "blob")))) {
      total += chunk.length;
      if (total > LARGEST_CONVERSATION) throw damagedConversation("is larger than 1 GiB");
      chunks.push(chunk);
    }
  }
  return chunks;
}

async function indexThread(
  { writer }: SearchIndex,
  objects: ObjectStore,
  thread: Thread,
  { origin, files }: Outline,
  ids: Oid[],
): Promise<void> {
  const fromStart = async (end: number): Promise<boolean> => {
    const inherited = [];
    for (const [name, file] of thread.subagent === null ? files : [])
      if (name.startsWith(EARLIER))
        inherited.push({ name, bytes: Buffer.concat(await readChunks(objects, await chunksOf(objects, file))) });
    const chunks = await readChunks(objects, ids.slice(0, end));
    return writer.call("addMessages", thread, { origin, chunks, inherited, restart: null }, ids);
  };
  for (let end = 0; end < ids.length; ) {
    const bookmark = await writer.call("bookmark", thread);
    const restart = bookmark?.before === digest(ids.slice(0, bookmark?.restart.chunk)) ? bookmark.restart : null;
    const start = restart?.chunk ?? 0;
    // A step is at least as long as what it reads again, so that a very long turn is not read many times.
    end = Math.max(start, end) + Math.max(CHUNKS_PER_STEP, end - start);
    const chunks = restart && (await readChunks(objects, ids.slice(start, end)));
    if (chunks && (await writer.call("addMessages", thread, { origin, chunks, inherited: [], restart }, ids))) continue;
    if (restart) end = ids.length;
    await fromStart(end);
  }
}

/** Indexes the threads of a stored conversation that differ from those of `before`, its form in the parent. */
export async function indexConversation(
  index: SearchIndex,
  objects: ObjectStore,
  where: Omit<Thread, "subagent">,
  part: Oid,
  before: Oid | undefined,
): Promise<void> {
  const outline = await outlineOf(objects, part);
  const known = before && (await outlineOf(objects, before).catch(() => undefined))?.files;
  for (const [name, file] of outline.files) {
    const isSubagent = name.startsWith(SUBAGENTS) && name.endsWith(".jsonl");
    if ((name !== MAIN && !isSubagent) || known?.get(name) === file) continue;
    const subagent = isSubagent ? name.slice(SUBAGENTS.length, -".jsonl".length) : null;
    await indexThread(index, objects, { ...where, subagent }, outline, await chunksOf(objects, file));
  }
}
