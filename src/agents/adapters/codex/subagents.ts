// Codex keeps a subagent's transcript among all the others. Its header names the conversation that it belongs to.

import { randomUUID } from "node:crypto";
import { basename, dirname, join, relative } from "node:path";
import { LRUCache } from "lru-cache";
import * as z from "zod";
import { atMost } from "../../../runtime/cache-size.ts";
import { DAY } from "../../../runtime/durations.ts";
import { type Adapter, MAIN, type StoredFile, SUBAGENTS } from "../../contract/adapter.ts";
import { transcriptsAmong } from "../../files/agent-file.ts";
import { filesIn, foldersIn, ifReadable } from "../../files/folders.ts";
import { firstInFile, firstOf, linesOf, parseJson, utf8Of } from "../../files/jsonl.ts";
import { maybe, Text } from "../../parsing/entries.ts";

const Meta = z.object({
  type: z.literal("session_meta"),
  payload: z.object({
    id: z.string(),
    timestamp: Text,
    source: maybe(z.object({ subagent: z.object({ thread_spawn: z.object({ parent_thread_id: z.string() }) }) })),
  }),
});
type Thread = z.infer<typeof Meta>["payload"];
const Mention = z.object({ payload: z.object({ call_id: Text, item: maybe(z.object({ id: Text })) }) });

const threadOf = (record: unknown): Thread | null => Meta.safeParse(record).data?.payload ?? null;
const storedId = ({ bytes }: StoredFile): string | undefined =>
  z.uuid().safeParse(firstOf(linesOf(utf8Of(bytes)), threadOf)?.id).data;

/** Each transcript's header, which never changes. */
const threads = new LRUCache<string, Thread>(atMost(100_000));

function threadIn(path: string): Thread | null {
  const thread = threads.get(path) ?? ifReadable(() => firstInFile(path, threadOf));
  if (thread) threads.set(path, thread);
  return thread;
}

/** The transcripts from the day before `transcript`'s on. The day before allows for time zones. */
function transcriptsSince(transcript: string): string[] {
  const sessions = join(transcript, "../../../..");
  const day = Date.parse(relative(sessions, dirname(transcript)).replaceAll("/", "-"));
  if (basename(sessions) !== "sessions" || Number.isNaN(day)) return [];
  const first = join(sessions, ...new Date(day - DAY).toISOString().slice(0, 10).split("-"));
  const below = (folder: string): string[] => foldersIn(folder).filter((path) => path >= first.slice(0, path.length));
  return below(sessions)
    .flatMap(below)
    .flatMap(below)
    .flatMap((folder) => transcriptsAmong(filesIn(folder, "")));
}

export const subagents: NonNullable<Adapter["otherFiles"]> = {
  find(_env, transcript, id) {
    const spawned = transcriptsSince(transcript).flatMap((path) => {
      const thread = threadIn(path);
      const parent = thread?.source?.subagent.thread_spawn.parent_thread_id;
      return thread && parent ? [{ path, parent, id: thread.id, order: `${thread.timestamp} ${path}` }] : [];
    });
    const family = new Set([id]);
    for (const member of family) for (const child of spawned) if (child.parent === member) family.add(child.id);
    // They are numbered, because a rebuilt conversation has the same subagents under other ids.
    return spawned
      .filter(({ parent }) => family.has(parent))
      .sort((a, b) => (a.order < b.order ? -1 : 1))
      .map(({ path }, index) => ({ name: `${SUBAGENTS}agent-${index + 1}.jsonl`, path }));
  },

  place(_env, { transcript, id }, { files }) {
    const paths = new Map<string, string>();
    const renames = [];
    for (const file of files) {
      const old = file.name.startsWith(SUBAGENTS) ? storedId(file) : undefined;
      if (!old) continue;
      const own = randomUUID();
      paths.set(file.name, join(dirname(transcript), basename(transcript).replace(id, own)));
      renames.push({ sign: old, from: new RegExp(old, "g"), to: own });
    }
    return { paths, renames };
  },
};

/** Finds the call that started a subagent, which is the first in the conversation to mention its id. */
export function callOf(name: string, files: readonly StoredFile[], calls: readonly string[]): string | null {
  const [main, own] = [MAIN, `${SUBAGENTS}${name}.jsonl`].map((wanted) => files.find((file) => file.name === wanted));
  const id = own && storedId(own);
  if (!main || !id) return null;
  const bytes = utf8Of(main.bytes);
  const at = bytes.indexOf(id);
  if (at < 0) return null;
  const line = bytes.toString("utf8", bytes.lastIndexOf("\n", at) + 1, bytes.indexOf("\n", at) + 1 || bytes.length);
  const mention = Mention.safeParse(parseJson(line)).data?.payload;
  return calls.find((call) => call === mention?.call_id || call === mention?.item?.id) ?? null;
}
