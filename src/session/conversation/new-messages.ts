import { MAIN, type Message, messagesIn, withoutMarks } from "../../agents/index.ts";
import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import type { Workspace } from "../core/workspace.ts";
import { chunksOf } from "./chunks.ts";
import { type ContextNow, contextNow } from "./current-context.ts";
import { outlineOf } from "./stored.ts";

/** Yields the messages in those chunks of `part`'s main transcript that `other`'s lacks. */
async function* messagesOutside(objects: ObjectStore, part: Oid | null, other: Oid | null): AsyncGenerator<Message> {
  if (part === null) return;
  const mainChunks = async (of: Oid | null): Promise<Oid[]> => {
    const main = of && (await outlineOf(objects, of)).files.get(MAIN);
    return main ? chunksOf(objects, main) : [];
  };
  const { origin } = await outlineOf(objects, part);
  const known = new Set(await mainChunks(other));
  for (const chunk of await mainChunks(part))
    if (!known.has(chunk)) yield* messagesIn(origin.agent, withoutMarks(await objects.read(chunk, "blob"), origin));
}

/**
 * Says whether the main transcript has messages that the position's lacks. New bytes are not enough: agents write
 * bookkeeping as they exit, which is not worth a checkpoint.
 */
export async function hasNewMessages({ session }: Workspace, { part, before }: ContextNow): Promise<boolean> {
  return !(await messagesOutside(session.objects, part, before).next()).done;
}

/** A reply that cost no token was written by the agent itself, as it started or exited. */
const isOfTurn = ({ role, tokens }: Message): boolean =>
  role === "user" || (role === "assistant" && tokens?.output !== 0);

/**
 * Says whether an agent has had turns here that the position lacks. Unless it `mayFetch` the position's conversations,
 * it may miss some.
 */
export async function hasUnsavedTurns(workspace: Workspace, { mayFetch = false } = {}): Promise<boolean> {
  const { session, position } = workspace;
  const context = position && session.timeline.checkpoint(position)?.context;
  if (!mayFetch && context && !(await session.localObjects.holds([context]))) return false;
  const { isNew, hasOtherTurns, part, before } = await contextNow(workspace);
  if (!isNew || hasOtherTurns) return isNew;
  // The same message may lie in another chunk after a rewind, and an id may depend on where the chunk begins.
  const keyOf = ({ role, time, text }: Message): string =>
    `${role} ${time} ${role === "user" || time === null ? text : ""}`;
  const saved = new Set<string>();
  for await (const message of messagesOutside(session.objects, before, part)) saved.add(keyOf(message));
  for await (const message of messagesOutside(session.objects, part, before))
    if (isOfTurn(message) && !saved.has(keyOf(message))) return true;
  return false;
}
