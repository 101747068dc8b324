import { LRUCache } from "lru-cache";
import { type Conversation, type Format, type Message, readConversation } from "../../agents/index.ts";
import type { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { loadPart } from "../conversation/stored.ts";
import { partOf } from "../core/context.ts";
import type { Session } from "../core/session.ts";

export interface Transcript extends Conversation {
  agent: Format;
}

/** Parsed conversations, sized by their stored bytes. The cache saves parsing a whole conversation for each page. */
const parsed = new LRUCache<Oid, Transcript>({ maxSize: 256 * 2 ** 20, ttl: 120_000, ttlAutopurge: true });

/** Returns the parsed conversation in a context. The result is cached and shared, so do not change it. */
export async function transcriptOf(session: Session, context: Oid | null, call: Call): Promise<Transcript | null> {
  const part = await partOf(session, context, "conversation", call);
  if (part === null) return null;
  const known = parsed.get(part);
  if (known) return known;
  const stored = await loadPart(session.objects, part);
  const transcript = { ...readConversation(stored), agent: stored.origin.agent };
  parsed.set(part, transcript, { size: stored.files.reduce((sum, { bytes }) => sum + bytes.length, 1) });
  return transcript;
}

export const withSubagents = ({ messages, subagents }: Conversation): Message[] => [
  ...messages,
  ...subagents.flatMap((subagent) => subagent.messages),
];

/** Some formats number their messages, so an id alone does not tell two conversations apart. */
const keyOf = ({ id, time, text }: Message): string => `${id} ${time ?? text}`;

/** Returns a test for whether a message is missing from `earlier`. */
export function newSince(earlier: Conversation | null): (message: Message) => boolean {
  const known = new Set((earlier ? withSubagents(earlier) : []).map(keyOf));
  return (message) => !known.has(keyOf(message));
}
