// Parses only the end of a thread that has grown, so that indexing a save costs as much as its turn.
import { MAIN, type StoredFile } from "../agents/contract/adapter.ts";
import type { Message } from "../agents/contract/conversation.ts";
import type { Origin } from "../agents/conversation-files.ts";
import { utf8Of } from "../agents/files/jsonl.ts";
import { withoutMarks } from "../agents/id-and-paths.ts";
import { mainOf, messagesIn } from "../agents/read.ts";

/** A prompt at which parsing can begin again. */
export interface Restart {
  /** The chunk in which it lies, or an earlier one. */
  chunk: number;
  /** Its id when parsing begins at that chunk, and its id in the whole thread. They differ if ids are counted. */
  localId: string;
  id: string;
  time: number | null;
}

/** A thread's stored chunks: from `restart.chunk` on, or all of them with the files that a fork inherits. */
export interface Stretch {
  origin: Origin;
  chunks: Uint8Array[];
  inherited: StoredFile[];
  restart: Restart | null;
}

/** The id that a parser gives a message whose record has none: a word and its position. */
const COUNTED = /^([a-z]+-)(\d{1,9})$/;

/** Gives the messages from the restart on the ids that they have in the whole thread. Null if that cannot be done. */
function fromRestart(messages: Message[], { localId, id, time }: Restart): Message[] | null {
  const at = messages.findIndex((one) => one.role === "user" && one.id === localId && one.time === time);
  if (at < 0) return null;
  const rest = messages.slice(at);
  const [, word, position] = COUNTED.exec(id) ?? [];
  if (word === undefined) return rest.some((one) => COUNTED.test(one.id)) ? null : rest;
  const shift = Number(position) - Number(COUNTED.exec(localId)?.[2]);
  if (Number.isNaN(shift)) return null;
  return rest.map((one) => {
    const [, own, count] = COUNTED.exec(one.id) ?? [];
    return own === word ? { ...one, id: word + (Number(count) + shift) } : one;
  });
}

/** Finds the shortest end of `chunks` that has the last prompt, trying ends of twice the length each time. */
function nextRestart({ origin, restart }: Stretch, chunks: Buffer[], messages: Message[]): Restart | null {
  const isPrompt = ({ role, midTurn }: Message): boolean => role === "user" && !midTurn;
  const prompt = messages.findLast(isPrompt);
  for (let count = 1; prompt && count < chunks.length; count *= 2) {
    const local = messagesIn(origin.agent, Buffer.concat(chunks.slice(-count))).findLast(isPrompt);
    if (!local) continue;
    if (local.time !== prompt.time || local.text !== prompt.text) break;
    const chunk = (restart?.chunk ?? 0) + chunks.length - count;
    return { chunk, localId: local.id, id: prompt.id, time: prompt.time };
  }
  return restart;
}

/** Returns the stretch's messages and the next restart. Null if only the whole thread can tell, as after a rewind. */
export function readStretch(stretch: Stretch): { messages: Message[]; restart: Restart | null } | null {
  const { origin, restart } = stretch;
  const unmarked = (bytes: Uint8Array): Buffer => withoutMarks(Buffer.from(bytes), origin);
  const chunks = stretch.chunks.map(unmarked);
  const bytes = Buffer.concat(chunks);
  const inherited = stretch.inherited.map(({ name, bytes }) => ({ name, bytes: unmarked(bytes) }));
  const messages = restart
    ? fromRestart(messagesIn(origin.agent, utf8Of(bytes)), restart)
    : messagesIn(origin.agent, mainOf({ origin, files: [{ name: MAIN, bytes }, ...inherited] }));
  return messages && { messages, restart: nextRestart(stretch, chunks, messages) };
}
