import { type ConversationOnDisk, titleOf } from "../../agents/index.ts";
import type { Change } from "../../database/database.ts";
import { explain } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { Repository } from "../../git/repository/repository.ts";
import { type ContextPart, partOf, withParts } from "../core/context.ts";
import type { Workspace } from "../core/workspace.ts";
import { recordingPart } from "../recording/part.ts";
import { type Conversations, currentPart, withOtherTurns, writeConversations } from "./collection.ts";
import { pinConversation, type TranscriptHint } from "./current.ts";
import { gather, NOTHING_GATHERED, redacts } from "./gather.ts";
import {
  amended,
  combine,
  type NoteAddition,
  readHandoff,
  redactNote,
  saysAnything,
  WAITING_NOTES,
  waitingKey,
  writeHandoff,
} from "./handoff-note.ts";
import { withMergedNote } from "./merged-line.ts";
import { outlineOf, sameTurns } from "./stored.ts";

export { redacts };

export interface ContextRequest {
  /** A file to read the conversation from, or false to leave the conversation out. */
  conversation?: string | false;
  handoff?: NoteAddition;
  hinted?: TranscriptHint;
}

/** The transcript that a save read, as it is reported to the user. */
export interface AttachedConversation {
  agent: string;
  /** The agent's display name. */
  title: string;
  id: string;
  transcript: string;
}

/** The context that a checkpoint or a capture of the workspace would have at this moment. */
export interface ContextNow {
  context: Oid | null;
  agent: string | null;
  /** The `conversation` part of `context`. */
  part: Oid | null;
  /** Every conversation in `context`. */
  conversations: Conversations;
  /** Whether a conversation other than the current one has turns that the position lacks. */
  hasOtherTurns: boolean;
  /** The `conversation` part of the position's context. */
  before: Oid | null;
  /** The conversation on disk that `part` was read from. Null if none was read, and `part` is a stored one or null. */
  found: ConversationOnDisk | null;
  attached: AttachedConversation | null;
  /** Whether `context` has turns or a hand-off note that the position's context lacks. */
  isNew: boolean;
  /** Changes to write with the checkpoint. They delete the waiting note and unpin the unsaved conversations. */
  onSaved: Change[];
}

/**
 * Returns the position's context, and fetches it if an earlier checkout did not. If the fetch fails, it warns and
 * returns no context, with `complete` false.
 */
async function inheritedContext({
  session,
  position,
  call,
}: Workspace): Promise<{ context: Oid | null; complete: boolean }> {
  const context = (position && session.timeline.checkpoint(position)?.context) ?? null;
  try {
    await partOf(session, context, "conversation", call);
    return { context, complete: true };
  } catch (error) {
    call.signal?.throwIfAborted();
    call.warn(`the last checkpoint's conversation and note are not carried over: ${explain(error).message}`);
    return { context: null, complete: false };
  }
}

/**
 * Adds a merged line's note, and the waiting and the given additions, to the parent's note, and stores it. Returns
 * undefined if it is the same.
 */
async function storeAmendedNote(
  workspace: Workspace,
  parent: Oid | null,
  given: NoteAddition,
): Promise<Oid | undefined> {
  const { device, session, root, call } = workspace;
  const addition = combine((await workspace.device.table(WAITING_NOTES).get(waitingKey(workspace))) ?? {}, given);
  if (!saysAnything(addition) && !workspace.record.merging) return undefined;
  const before = await readHandoff(session, parent, call);
  const merged = await withMergedNote(workspace, before);
  const note = saysAnything(addition)
    ? amended(merged, redacts(workspace) ? await redactNote(addition) : addition)
    : merged;
  if (!note || JSON.stringify(note) === JSON.stringify(before)) return undefined;
  const branch = (await (await Repository.at(device.git, root))?.branch()) ?? null;
  return writeHandoff(session.objects, { ...note, branch });
}

/**
 * Builds the context for a snapshot of this moment: the position's context, with the conversations as they are now.
 * With `saving`, it also adds the waiting hand-off note and the new recording. As with a snapshot, its objects can be
 * collected until a checkpoint or a capture refers to them.
 */
export async function contextNow(
  workspace: Workspace,
  request: ContextRequest & { saving?: boolean } = {},
): Promise<ContextNow> {
  const { session, call } = workspace;
  const { objects } = session;
  const inheritance = await inheritedContext(workspace);
  const parent = inheritance.context;
  const before = await partOf(session, parent, "conversation", call);
  const { conversation: file, hinted, saving = false } = request;
  const { conversations, saved, found, changes } =
    file === false ? NOTHING_GATHERED : await gather(workspace, parent, { file, hinted, saving });
  const part = currentPart(conversations);
  // A conversation that this version cannot read is still carried over, unchanged.
  const origin = found?.origin ?? (part ? (await outlineOf(objects, part).catch(() => null))?.origin : undefined);
  const hasOtherTurns = (await withOtherTurns(objects, saved, conversations)).some(
    (id) => id !== conversations.current,
  );

  const parts: Partial<Record<ContextPart, Oid | null>> = {
    conversation: part,
    conversations: await writeConversations(objects, conversations, { atTurnEnd: saving && hinted !== undefined }),
  };
  if (saving) {
    parts.handoff = await storeAmendedNote(workspace, parent, request.handoff ?? {});
    // New output is appended to the position's recording, so it waits for a save that could fetch that recording.
    if (inheritance.complete) parts.recording = (await recordingPart(workspace)) ?? undefined;
  }
  return {
    context: await withParts(objects, parent, parts),
    agent: origin?.agent ?? null,
    part,
    conversations,
    hasOtherTurns,
    before,
    found,
    attached: found && {
      agent: found.origin.agent,
      title: titleOf(found.origin.agent),
      id: found.origin.id,
      transcript: found.transcript,
    },
    isNew: parts.handoff !== undefined || hasOtherTurns || (part !== null && !(await sameTurns(objects, part, before))),
    onSaved: [
      workspace.device.table(WAITING_NOTES).delete(waitingKey(workspace)),
      pinConversation(workspace, null),
      ...changes,
    ],
  };
}
