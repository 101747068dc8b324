import { type ConversationOnDisk, conversationInFile, titleOf } from "../../agents/index.ts";
import type { Change } from "../../database/database.ts";
import { explain } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { Repository } from "../../git/repository/repository.ts";
import { type ContextPart, partOf, withParts } from "../core/context.ts";
import type { Workspace } from "../core/workspace.ts";
import { recordingPart } from "../recording/part.ts";
import { agentWorkspaceOf, type Hinted, lastSwitch, liveConversation, pinConversation } from "./current.ts";
import {
  type Addition,
  amended,
  combine,
  readHandoff,
  redactNote,
  saysAnything,
  WAITING_NOTES,
  waitingKey,
  writeHandoff,
} from "./handoff-note.ts";
import { takeIn } from "./intake.ts";
import { type Outline, outlineOf, sameTurns } from "./stored.ts";

export interface ContextRequest {
  /** A file that holds the conversation, or false to leave it out. */
  conversation?: string | false;
  handoff?: Addition;
  hinted?: Hinted;
}

export interface Attached {
  agent: string;
  /** The agent's name for people. */
  title: string;
  id: string;
  transcript: string;
}

export interface ContextNow {
  context: Oid | null;
  agent: string | null;
  /** The `conversation` part of `context`. */
  part: Oid | null;
  /** That of the position. */
  before: Oid | null;
  /** What `part` was read from. Null if it is carried over. */
  found: ConversationOnDisk | null;
  attached: Attached | null;
  /** Whether it has turns or a note that the position's context lacks. */
  isNew: boolean;
  /** To be written together with the checkpoint. */
  onSaved: Change[];
}

export const redacts = ({ device, root }: Workspace): boolean => device.settings.orDefaults(root).agents.redact;

/** The position's context. Only a move that left it behind makes this wait for the store, and then it may fail. */
async function inherited({ session, position, call }: Workspace): Promise<{ context: Oid | null; complete: boolean }> {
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

/** With no transcript on disk: the conversation that the workspace went back to, or else the position's. */
async function carriedOver(workspace: Workspace, parent: Oid | null): Promise<Oid | null> {
  const last = await lastSwitch(workspace);
  const { id, objects } = workspace.session;
  if (last?.session !== id || last.position !== workspace.position) return parent;
  return last.part === null || (await objects.has(last.part)) ? last.part : parent;
}

async function fromDisk(
  workspace: Workspace,
  { conversation: file, hinted }: ContextRequest,
  earlier: Outline | undefined,
): Promise<{ found: ConversationOnDisk; part: Oid } | null> {
  try {
    const found = file
      ? conversationInFile(agentWorkspaceOf(workspace), file)
      : await liveConversation(workspace, hinted);
    return found && { found, part: await takeIn(workspace.session, found, redacts(workspace), earlier) };
  } catch (error) {
    const { code, message } = explain(error);
    // The files matter more than a conversation that nobody named.
    if (file || code === "disk-full") throw error;
    workspace.call.warn(`the agent's conversation could not be read: ${message}`);
    return null;
  }
}

async function renewedNote(workspace: Workspace, parent: Oid | null, given: Addition): Promise<Oid | undefined> {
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
 * The context for a snapshot taken now: the position's, with the conversation as it stands. With `saving`, also the
 * hand-off note that is waiting, and the recording. As with a snapshot, nothing keeps its objects until a checkpoint or a capture does.
 */
export async function contextNow(
  workspace: Workspace,
  request: ContextRequest & { saving?: boolean } = {},
): Promise<ContextNow> {
  const { session, call } = workspace;
  const { objects } = session;
  const inheritance = await inherited(workspace);
  const parent = inheritance.context;
  const before = await partOf(session, parent, "conversation", call);
  const wanted = request.conversation !== false;
  const carried = wanted ? await carriedOver(workspace, before) : null;
  // One that this version cannot read is still carried over as it is.
  const earlier = carried ? await outlineOf(objects, carried).catch(() => undefined) : undefined;
  const { found = null, part = carried } = (wanted ? await fromDisk(workspace, request, earlier) : null) ?? {};
  const origin = found?.origin ?? earlier?.origin;

  const parts: Partial<Record<ContextPart, Oid | null>> = { conversation: part };
  if (request.saving) {
    parts.handoff = await renewedNote(workspace, parent, request.handoff ?? {});
    // It builds on the position's recording, so it waits for a save that has that.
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
