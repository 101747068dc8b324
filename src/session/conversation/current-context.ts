import { type ConversationOnDisk, conversationInFile, titleOf } from "../../agents/index.ts";
import type { Change } from "../../database/database.ts";
import { explain } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { Repository } from "../../git/repository/repository.ts";
import { type ContextPart, partOf, withParts } from "../core/context.ts";
import type { Workspace } from "../core/workspace.ts";
import { recordingPart } from "../recording/part.ts";
import { agentWorkspaceOf, lastSwitch, liveConversation, pinConversation, type TranscriptHint } from "./current.ts";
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
import { storeConversation } from "./intake.ts";
import { type Outline, outlineOf, sameTurns } from "./stored.ts";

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
  /** The `conversation` part of the position's context. */
  before: Oid | null;
  /** The conversation on disk that `part` was read from. Null if none was read, and `part` is a stored one or null. */
  found: ConversationOnDisk | null;
  attached: AttachedConversation | null;
  /** Whether `context` has turns or a hand-off note that the position's context lacks. */
  isNew: boolean;
  /** Changes to write with the checkpoint. They delete the waiting note and unpin the last switch's conversation. */
  onSaved: Change[];
}

export const redacts = ({ device, root }: Workspace): boolean => device.settings.orDefaults(root).agents.redact;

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
 * Chooses the conversation to keep if there is no transcript on disk. That is the last switch's conversation while the
 * workspace is still at that switch's position, and otherwise `parent`, the position's own.
 */
async function fallbackConversation(workspace: Workspace, parent: Oid | null): Promise<Oid | null> {
  const last = await lastSwitch(workspace);
  const { id, objects } = workspace.session;
  if (last?.session !== id || last.position !== workspace.position) return parent;
  return last.part === null || (await objects.has(last.part)) ? last.part : parent;
}

/** Finds the workspace's conversation on disk and stores it. Returns null if there is none. */
async function storeFromDisk(
  workspace: Workspace,
  { conversation: file, hinted }: ContextRequest,
  earlier: Outline | undefined,
): Promise<{ found: ConversationOnDisk; part: Oid } | null> {
  try {
    const found = file
      ? conversationInFile(agentWorkspaceOf(workspace), file)
      : await liveConversation(workspace, hinted);
    return found && { found, part: await storeConversation(workspace.session, found, redacts(workspace), earlier) };
  } catch (error) {
    const { code, message } = explain(error);
    // Unless the user named the file or the disk is full, only warn, so that the files are still saved.
    if (file || code === "disk-full") throw error;
    workspace.call.warn(`the agent's conversation could not be read: ${message}`);
    return null;
  }
}

/**
 * Adds the waiting and the given additions to the parent's note, and stores it. Returns undefined if it is the same.
 */
async function storeAmendedNote(
  workspace: Workspace,
  parent: Oid | null,
  given: NoteAddition,
): Promise<Oid | undefined> {
  const { device, session, root, call } = workspace;
  const addition = combine((await workspace.device.table(WAITING_NOTES).get(waitingKey(workspace))) ?? {}, given);
  if (!saysAnything(addition)) return undefined;
  const before = await readHandoff(session, parent, call);
  const note = amended(before, redacts(workspace) ? await redactNote(addition) : addition);
  if (JSON.stringify(note) === JSON.stringify(before)) return undefined;
  const branch = (await (await Repository.at(device.git, root))?.branch()) ?? null;
  return writeHandoff(session.objects, { ...note, branch });
}

/**
 * Builds the context for a snapshot of this moment: the position's context, with the current conversation. With
 * `saving`, it also adds the waiting hand-off note and the new recording. As with a snapshot, its objects can be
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
  const wanted = request.conversation !== false;
  const carried = wanted ? await fallbackConversation(workspace, before) : null;
  // A conversation that this version cannot read is still carried over, unchanged.
  const earlier = carried ? await outlineOf(objects, carried).catch(() => undefined) : undefined;
  const { found = null, part = carried } = (wanted ? await storeFromDisk(workspace, request, earlier) : null) ?? {};
  const origin = found?.origin ?? earlier?.origin;

  const parts: Partial<Record<ContextPart, Oid | null>> = { conversation: part };
  if (request.saving) {
    parts.handoff = await storeAmendedNote(workspace, parent, request.handoff ?? {});
    // New output is appended to the position's recording, so it waits for a save that could fetch that recording.
    if (inheritance.complete) parts.recording = (await recordingPart(workspace)) ?? undefined;
  }
  return {
    context: await withParts(objects, parent, parts),
    agent: origin?.agent ?? null,
    part,
    before,
    found,
    attached: found && {
      agent: found.origin.agent,
      title: titleOf(found.origin.agent),
      id: found.origin.id,
      transcript: found.transcript,
    },
    isNew: parts.handoff !== undefined || (part !== null && !(await sameTurns(objects, part, before))),
    onSaved: [workspace.device.table(WAITING_NOTES).delete(waitingKey(workspace)), pinConversation(workspace, null)],
  };
}
