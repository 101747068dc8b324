import { LRUCache } from "lru-cache";
import { type Conversation, type Format, type Message, type Origin, readConversation } from "../../agents/index.ts";
import type { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { loadPart } from "../conversation/stored.ts";
import { partOf } from "../core/context.ts";
import type { Session } from "../core/session.ts";

export interface Transcript extends Conversation {
  agent: Format;
  origin: Origin;
}

/** Parsed conversations, sized by their stored bytes. The cache saves parsing a whole conversation for each page. */
const parsed = new LRUCache<Oid, Transcript>({ maxSize: 256 * 2 ** 20, ttl: 120_000, ttlAutopurge: true });

/** Returns the current conversation of a context, parsed. */
export async function transcriptOf(session: Session, context: Oid | null, call: Call): Promise<Transcript | null> {
  const part = await partOf(session, context, "conversation", call);
  return part && transcriptIn(session, part);
}

/** Parses a stored conversation. The result is cached and shared, so do not change it. */
export async function transcriptIn(session: Session, part: Oid): Promise<Transcript> {
  const known = parsed.get(part);
  if (known) return known;
  const stored = await loadPart(session.objects, part);
  const transcript = { ...readConversation(stored), agent: stored.origin.agent, origin: stored.origin };
  parsed.set(part, transcript, { size: stored.files.reduce((sum, { bytes }) => sum + bytes.length, 1) });
  return transcript;
}

export const withSubagents = ({ messages, subagents }: Conversation): Message[] => [
  ...messages,
  ...subagents.flatMap((subagent) => subagent.messages),
];

/** Some formats number their messages, so an id alone does not tell two conversations apart. */
export const keyOf = ({ id, time, text }: Message): string => `${id} ${time ?? text}`;

/** Returns a test for whether a message is missing from all of `earlier`. A copied message is never new. */
export function newSince(...earlier: Conversation[]): (message: Message) => boolean {
  const known = new Set(earlier.flatMap(withSubagents).map(keyOf));
  return (message) => !message.copied && !known.has(keyOf(message));
}

export function visible(
  messages: Message[],
  { thinking, system }: { thinking?: boolean; system?: boolean },
): Message[] {
  return messages
    .map((message) => (thinking || message.thinking === "" ? message : { ...message, thinking: "" }))
    .filter(({ role }) => system || role !== "system")
    .filter(({ role, text, thinking, tools }) => role !== "assistant" || text || thinking || tools.length > 0);
}
