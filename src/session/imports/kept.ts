// Works out which conversations the sessions hold already, and remembers those that the user has erased.
import * as z from "zod";
import { MAIN, type Message, messagesIn, type Origin, withoutMarks } from "../../agents/index.ts";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import type { Oid } from "../../domain/ids.ts";
import { type Call, unattended } from "../../runtime/call.ts";
import { chunksOf } from "../conversation/chunks.ts";
import { conversationsIn, firstIdOf } from "../conversation/collection.ts";
import { outlineOf } from "../conversation/stored.ts";
import { TRANSCRIPTS } from "../conversation/transcripts.ts";
import { partOf } from "../core/context.ts";
import type { Device } from "../core/device.ts";
import type { ErasedSession } from "../core/feature.ts";
import { Session } from "../core/session.ts";

/** The ids of the conversations that erased sessions held. An id is a hash, and says nothing of what was said. */
export const ERASED_CONVERSATIONS = defineTable({
  name: "erased-conversations",
  owner: "imports",
  scope: "device",
  row: z.literal(true),
});

/** One form in which a session holds a conversation. */
interface Form {
  /** The size of the transcript that it was imported from. */
  size?: number;
  /** When its last message was written. */
  time(): Promise<number>;
  /** Whether it has a message that was written at `time`. True if it cannot be read, as when it was dropped. */
  has(time: number): Promise<boolean>;
}

export const isSaid = ({ role }: Message): boolean => role === "user" || role === "assistant";

/** The time of the last prompt or answer that has one. */
export function lastTimeIn(messages: readonly Message[]): number | null {
  const times = messages.filter(isSaid).flatMap(({ time }) => time ?? []);
  return times.length > 0 ? times.reduce((a, b) => Math.max(a, b)) : null;
}

/** Reads a stored conversation's messages a chunk at a time, the last chunk first. */
async function* backwards({ objects }: Session, part: Oid): AsyncGenerator<Message[]> {
  const { origin, files } = await outlineOf(objects, part);
  const main = files.get(MAIN);
  for (const chunk of main ? (await chunksOf(objects, main)).reverse() : [])
    yield messagesIn(origin.agent, withoutMarks(await objects.read(chunk, "blob"), origin));
}

async function lastTimeOf(session: Session, part: Oid): Promise<number> {
  for await (const messages of backwards(session, part)) {
    const time = lastTimeIn(messages);
    if (time !== null) return time;
  }
  return 0;
}

async function hasMessageAt(session: Session, part: Oid, wanted: number): Promise<boolean> {
  for await (const messages of backwards(session, part))
    if (messages.some(({ time }) => time !== null && Math.floor(time) === wanted)) return true;
  return false;
}

/** Lists a session's conversations by their ids, the dropped ones too. What cannot be read is left out. */
async function formsIn(session: Session, call: Call, { mayFetch }: { mayFetch: boolean }): Promise<[string, Form][]> {
  const { timeline, localObjects } = session;
  const all = timeline.facts("checkpoint");
  const parents = new Set(all.map(({ parent }) => parent));
  const ends = new Set(timeline.ends());
  const forms: [string, Form][] = [];
  for (const { id, imported, time, context } of all) {
    if (imported) {
      const has = (wanted: number): Promise<boolean> =>
        partOf(session, context, "conversation", call)
          .then((part) => part === null || hasMessageAt(session, part, wanted))
          .catch(() => true);
      forms.push([imported.conversation, { size: imported.size, time: async () => time, has }]);
    }
    if (imported || context === null || (parents.has(id) && !ends.has(id))) continue;
    if (!(mayFetch && ends.has(id)) && !(await localObjects.holds([context]))) continue;
    const held = await conversationsIn(session, context, call).catch(() => null);
    for (const [conversation, part] of held?.parts ?? [])
      forms.push([
        conversation,
        {
          time: () => lastTimeOf(session, part).catch(() => 0),
          has: (wanted) => hasMessageAt(session, part, wanted).catch(() => true),
        },
      ]);
  }
  return forms;
}

/** Returns the changes that keep an erased session's conversations from being imported again. */
export async function rememberErased({ device, session }: ErasedSession): Promise<Change[]> {
  if (!session || session.isProvisional) return [];
  const forms = await formsIn(session, unattended, { mayFetch: false });
  return forms.map(([id]) => device.table(ERASED_CONVERSATIONS).put(id, true));
}

/** The conversations that the sessions of this device's spaces hold. */
export class KeptConversations {
  readonly #forms = new Map<string, Form[]>();
  /** The conversation that each of the agents' ids continues, where Waymark has rebuilt it under that id. */
  readonly #continued = new Map<string, string>();

  static async load(device: Device, call: Call): Promise<KeptConversations> {
    const kept = new KeptConversations();
    for (const session of await Session.all(device)) {
      const { isRevoked, record } = session.space;
      if (isRevoked) continue;
      for (const [id, form] of await formsIn(session, call, { mayFetch: record.personal })) kept.add(id, form);
      call.signal?.throwIfAborted();
    }
    for (const [key, { conversation }] of await device.table(TRANSCRIPTS).entries())
      kept.#continued.set(key.slice(key.indexOf("\0") + 1), conversation);
    return kept;
  }

  /** The ids under which a session may hold a transcript: its own, and that of the conversation which it continues. */
  idsOf(origin: Origin): string[] {
    const own = firstIdOf(origin);
    return [...new Set([own, this.#continued.get(`${origin.agent}/${origin.id}`) ?? own])];
  }

  add(id: string, form: Form): void {
    this.#forms.set(id, [...(this.#forms.get(id) ?? []), form]);
  }

  /** Whether the conversation was imported from a transcript of this size. That spares reading the transcript. */
  hasSize(id: string, size: number): boolean {
    return this.#forms.get(id)?.some((form) => form.size === size) ?? false;
  }

  /**
   * Whether a session holds the message that was written at `time`. A form that ends later may lack it, as when the
   * conversation went on in two places. Unless `isExact`, `time` is only a file's, and any later form counts.
   */
  async reaches(ids: string[], time: number, isExact: boolean): Promise<boolean> {
    for (const form of ids.flatMap((id) => this.#forms.get(id) ?? [])) {
      const last = Math.floor(await form.time());
      if (last === time || (last > time && (!isExact || (await form.has(time))))) return true;
    }
    return false;
  }
}
