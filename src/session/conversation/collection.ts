// A context's `conversations` part: every conversation of its line, each as a tree like the `conversation` part. That
// part is the current one, and is all that release 1 reads.
import { createHash } from "node:crypto";
import { LRUCache } from "lru-cache";
import { MAIN, type Origin, readConversation } from "../../agents/index.ts";
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { type Entry, FILE, TREE } from "../../git/objects/tree-format.ts";
import type { Call } from "../../runtime/call.ts";
import { partOf } from "../core/context.ts";
import type { Session } from "../core/session.ts";
import { chunksOf } from "./chunks.ts";
import { loadPart, outlineOf, sameTurns } from "./stored.ts";

const ID_LENGTH = 16;
const ID = /^[0-9a-f]{16}$/;
/** An empty file that marks the context of a checkpoint that a hook saved as a turn ended. */
const TURN_END = "turn-end";

export interface Conversations {
  /** The id of the one that was last to get a prompt. */
  current: string | null;
  /** Each one's stored tree, by its id. */
  parts: ReadonlyMap<string, Oid>;
}

export interface ChosenConversation {
  id: string;
  part: Oid;
  isCurrent: boolean;
}

export const NO_CONVERSATIONS: Conversations = { current: null, parts: new Map() };

export const currentPart = ({ current, parts }: Conversations): Oid | null => (current && parts.get(current)) || null;

const digest = (...words: string[]): string =>
  createHash("sha256").update(JSON.stringify(words)).digest("hex").slice(0, ID_LENGTH);

/** The id of the conversation that began in this transcript. Rebuilding it changes the agent's id, and not this one. */
export const firstIdOf = ({ agent, id }: Pick<Origin, "agent" | "id">): string => digest(agent, id);

/** Reads a `conversations` part. It may come from another device, so anything unexpected in it is left out. */
export async function readParts(objects: ObjectStore, tree: Oid | null): Promise<Map<string, Oid>> {
  const parts = new Map<string, Oid>();
  for (const [digit, folder] of tree ? await objects.tree(tree) : []) {
    if (folder.mode !== TREE || digit.length !== 1) continue;
    for (const [id, { mode, oid }] of await objects.tree(folder.oid))
      if (mode === TREE && ID.test(id)) parts.set(id, oid);
  }
  return parts;
}

/** Writes a `conversations` part. A folder for each first digit keeps small the trees that a new turn rewrites. */
export async function writeConversations(
  objects: ObjectStore,
  { parts }: Conversations,
  { atTurnEnd = false } = {},
): Promise<Oid | null> {
  if (parts.size === 0) return null;
  const folders = new Map<string, Map<string, Entry>>();
  for (const [id, oid] of parts)
    folders.set(id.charAt(0), (folders.get(id.charAt(0)) ?? new Map()).set(id, { mode: TREE, oid }));
  const writer = new ObjectWriter(objects);
  const top = new Map<string, Entry>();
  for (const [digit, folder] of folders) top.set(digit, { mode: TREE, oid: await writer.addTree(folder) });
  if (atTurnEnd) top.set(TURN_END, { mode: FILE, oid: await writer.add("blob", Buffer.of()) });
  const tree = await writer.addTree(top);
  await writer.flush();
  return tree;
}

/** `isWhole` is false if its line may have more, as when release 1 saved it, or it was saved without a conversation. */
interface Held extends Conversations {
  isWhole: boolean;
  /** Whether a hook saved it as a turn ended. */
  atTurnEnd: boolean;
}

/** Returns the conversations in a context, and fetches it if needed. */
export async function conversationsIn(session: Session, context: Oid | null, call: Call): Promise<Held> {
  const { objects } = session;
  const part = await partOf(session, context, "conversation", call);
  const tree = part && (await partOf(session, context, "conversations", call));
  const parts = await readParts(objects, tree);
  if (part === null) return { current: null, parts, isWhole: false, atTurnEnd: false };
  // Release 1 replaces the `conversation` part, and carries the `conversations` part over as it was.
  const [listed] = [...parts].find(([, oid]) => oid === part) ?? [];
  if (listed && tree)
    return { current: listed, parts, isWhole: true, atTurnEnd: (await objects.tree(tree)).has(TURN_END) };
  const origin = (await outlineOf(objects, part).catch(() => null))?.origin;
  const current = origin ? firstIdOf(origin) : digest(part);
  return { current, parts: parts.set(current, part), isWhole: false, atTurnEnd: false };
}

/** The conversations of lines that had to be walked. Without it, each hook would walk a long line of release 1. */
const walked = new LRUCache<string, Conversations>({ max: 32, ttl: 600_000 });

/**
 * Returns the conversations of a point's whole line. That is those in its context, unless the context is not whole. With
 * `onlyHere`, it passes over the earlier checkpoints whose contexts are not on this device.
 */
export async function conversationsOnLine(
  session: Session,
  { context, position }: { context: Oid | null; position: CheckpointId | null },
  call: Call,
  { onlyHere = false } = {},
): Promise<Conversations> {
  const held = await conversationsIn(session, context, call);
  if (held.isWhole) return held;
  const line = [...session.timeline.line(position)];
  const key = JSON.stringify([session.device.home, session.id, context, position, line.length, onlyHere]);
  const known = walked.get(key);
  if (known) return known;
  const parts = new Map(held.parts);
  for (const earlier of line) {
    if (earlier.agent === null || earlier.context === null || earlier.context === context) continue;
    if (onlyHere && !(await session.localObjects.holds([earlier.context]))) continue;
    const older = await conversationsIn(session, earlier.context, call);
    for (const [id, part] of older.parts) if (!parts.has(id)) parts.set(id, part);
    if (older.isWhole) break;
  }
  const whole = { current: held.current, parts };
  walked.set(key, whole);
  return whole;
}

/** Lists the ids of the conversations in `after` that `before` lacks, or has with other turns. */
export async function withOtherTurns(
  objects: ObjectStore,
  before: Conversations,
  after: Conversations,
): Promise<string[]> {
  const ids: string[] = [];
  for (const [id, part] of after.parts) {
    const earlier = before.parts.get(id) ?? null;
    if (earlier !== part && !(await sameTurns(objects, earlier, part))) ids.push(id);
  }
  return ids;
}

export const sameConversations = async (objects: ObjectStore, a: Conversations, b: Conversations): Promise<boolean> =>
  a.parts.size === b.parts.size && (await withOtherTurns(objects, a, b)).length === 0;

/** Says whether `later` has every prompt and answer of `earlier`. It parses them only if their chunks do not tell. */
export async function includesTurnsOf(objects: ObjectStore, later: Oid, earlier: Oid): Promise<boolean> {
  const mainChunks = async (part: Oid): Promise<Oid[]> => {
    const main = (await outlineOf(objects, part)).files.get(MAIN);
    return main ? chunksOf(objects, main) : [];
  };
  const chunks = await mainChunks(later);
  if ((await mainChunks(earlier)).every((chunk, at) => chunks[at] === chunk)) return true;
  const said = async (part: Oid): Promise<string[]> =>
    readConversation(await loadPart(objects, part))
      .messages.filter(({ role }) => role === "user" || role === "assistant")
      .map(({ id }) => id);
  const known = new Set(await said(later));
  return (await said(earlier)).every((id) => known.has(id));
}

/** The id for a conversation that parted from the conversation `id`, and went on in the transcript `origin`. */
export const forkIdOf = (id: string, origin: Origin): string => digest(origin.agent, origin.id, id);

/**
 * Returns the id under which to keep `part`, which continues the conversation `id`. If another transcript has added
 * other turns to that, as after a rewind both may, `part` becomes a conversation of its own.
 */
export async function idFor(objects: ObjectStore, { parts }: Conversations, id: string, part: Oid): Promise<string> {
  const earlier = parts.get(id);
  if (!earlier || earlier === part) return id;
  const { origin } = await outlineOf(objects, part);
  const old = await outlineOf(objects, earlier).catch(() => null);
  return old && (old.origin.id === origin.id || (await includesTurnsOf(objects, part, earlier)))
    ? id
    : forkIdOf(id, origin);
}
