// Remembers how far each transcript has been examined, so that a new prompt can be told from an agent's bookkeeping.

import { realpathSync } from "node:fs";
import * as z from "zod";
import {
  AgentName,
  type ConversationOnDisk,
  findConversation,
  isResumable,
  type Message,
  messagesIn,
  type Origin,
} from "../../agents/index.ts";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { Oid, SpaceId } from "../../domain/ids.ts";
import type { Workspace } from "../core/workspace.ts";
import { type Conversations, firstIdOf } from "./collection.ts";
import type { AgentPlace } from "./current.ts";
import { agentWorkspaceOf } from "./current.ts";
import { readFileRange } from "./intake.ts";
import { outlineOf, turnsOf } from "./stored.ts";

const FIRST_WINDOW = 256 * 1024;
/** How far a file's time may lag behind a message's, because the kernel stamps files by a coarse clock. */
export const FILE_CLOCK_LAG_MS = 1000;

const TranscriptRow = z.object({
  path: z.string(),
  /** The id of the conversation that it holds. */
  conversation: z.string(),
  /** The end of the last whole line that was examined. */
  examined: z.number(),
  /** When it last got a prompt, or 0. */
  prompted: z.number(),
  /** The tree of files that it was last stored as, or rebuilt from. Null once it has gained a message since. */
  turns: Oid.nullable(),
  /** The space and the branch of the session that saw its last prompt, or that rebuilt it. */
  usedIn: z.object({ space: SpaceId, branch: z.string().nullable() }).optional(),
  /** Set while it is a copy that has had no prompt of its own: a hash of the copied messages, or "" if that is not known. */
  copy: z.string().optional(),
});
export type TranscriptRow = z.infer<typeof TranscriptRow>;

/** Keyed by the agent's id, since an agent may move a transcript. A row holds nothing that was said. */
export const TRANSCRIPTS = defineTable({
  name: "transcripts",
  owner: "conversation",
  scope: "device",
  row: TranscriptRow,
});

const keyOf = ({ root, agent, id }: Origin): string => `${root}\0${agent}/${id}`;

/** A transcript on disk, and what it has gained since it was last examined. */
export interface Examined {
  found: ConversationOnDisk;
  /** Undefined if it is seen for the first time. */
  known: TranscriptRow | undefined;
  row: TranscriptRow;
  hasNewMessage: boolean;
  hasNewPrompt: boolean;
}

/** Reads backwards from the end of a transcript until it finds a prompt, or reaches `from`. */
function lastMessages(
  { origin, transcript }: ConversationOnDisk,
  from: number,
  size: number,
): { messages: Message[]; end: number } {
  for (let window = FIRST_WINDOW; ; window *= 4) {
    const start = Math.max(from, size - window);
    const bytes = readFileRange(transcript, start, size);
    const [first, end] = [start === from ? 0 : bytes.indexOf("\n") + 1, bytes.lastIndexOf("\n") + 1];
    const messages = messagesIn(origin.agent, bytes.subarray(first, end)).filter(({ role }) => role !== "system");
    if (start === from || messages.some(({ role }) => role === "user")) return { messages, end: start + end };
  }
}

const sizeOf = ({ files }: ConversationOnDisk): number => files[0]?.size ?? 0;

const placeOf = ({ session, record }: AgentPlace): TranscriptRow["usedIn"] => ({
  space: session.space.id,
  branch: record.branch,
});

export async function examine(workspace: AgentPlace, found: ConversationOnDisk): Promise<Examined> {
  const known = await workspace.device.table(TRANSCRIPTS).get(keyOf(found.origin));
  const size = sizeOf(found);
  const isShorter = known !== undefined && size < known.examined;
  const from = isShorter ? 0 : (known?.examined ?? 0);
  const { messages: read, end } = from === size ? { messages: [], end: size } : lastMessages(found, from, size);
  const messages = read.filter(({ copied }) => !copied);
  const prompt = messages.findLast(({ role }) => role === "user");
  const stated = prompt?.time ?? Number.POSITIVE_INFINITY;
  const time = stated <= found.modified + FILE_CLOCK_LAG_MS ? stated : found.modified;
  const hasNewPrompt = prompt !== undefined && (!isShorter || time > known.prompted);
  const row = {
    path: found.transcript,
    conversation: known?.conversation ?? firstIdOf(found.origin),
    examined: end,
    prompted: hasNewPrompt ? time : (known?.prompted ?? 0),
    turns: messages.length > 0 ? null : (known?.turns ?? null),
    usedIn: hasNewPrompt ? placeOf(workspace) : known?.usedIn,
    copy: prompt ? undefined : known || messages.length === read.length ? known?.copy : "",
  };
  return { found, known, row, hasNewMessage: messages.length > 0, hasNewPrompt };
}

/** Returns the change that records an examination, unless it found nothing new. */
export const noteExamined = ({ device }: Workspace, { found, known, row }: Examined): Change[] =>
  JSON.stringify(row) === JSON.stringify(known) ? [] : [device.table(TRANSCRIPTS).put(keyOf(found.origin), row)];

/** Returns the change that says which conversation a rebuilt transcript continues. Its prompts are not new ones. */
export function noteRebuilt(
  workspace: AgentPlace,
  found: ConversationOnDisk,
  conversation: string,
  turns: Oid,
): Change {
  const row = {
    path: found.transcript,
    conversation,
    examined: sizeOf(found),
    prompted: 0,
    turns,
    usedIn: placeOf(workspace),
  };
  return workspace.device.table(TRANSCRIPTS).put(keyOf(found.origin), row);
}

/** Returns the change that records a new copy, whose messages have the hash `copy`. */
export function noteCopied(workspace: AgentPlace, found: ConversationOnDisk, copy: string): Change {
  const { origin, transcript: path } = found;
  const row = { path, conversation: firstIdOf(origin), examined: sizeOf(found), prompted: 0, turns: null, copy };
  return workspace.device.table(TRANSCRIPTS).put(keyOf(origin), row);
}

/** Returns the change that treats a copy as if it had just got a prompt. */
export function notePrompted(workspace: Workspace, { found, row }: Examined): Change {
  const prompted = { ...row, copy: undefined, prompted: workspace.device.clock.now(), usedIn: placeOf(workspace) };
  return workspace.device.table(TRANSCRIPTS).put(keyOf(found.origin), prompted);
}

/** Lists the workspace's copies that have had no prompt, for one agent or for all. */
export async function waitingCopies(workspace: AgentPlace, only?: AgentName): Promise<Examined[]> {
  const waiting: Examined[] = [];
  const root = realpathSync(workspace.root);
  for (const agent of only ? [only] : AgentName.options) {
    for (const { copy, path } of await workspace.device.table(TRANSCRIPTS).values(`${root}\0${agent}/`)) {
      const found = copy !== undefined && findConversation(agentWorkspaceOf(workspace), { agent, transcript: path });
      const one = found && (await examine(workspace, found));
      if (one && one.row.copy !== undefined) waiting.push(one);
    }
  }
  return waiting;
}

/** Returns the id of the conversation that this workspace knows by one of the agent's own ids, old or new. */
export async function conversationOfTranscript({ device, root }: Workspace, id: string): Promise<string | null> {
  const rows = await device.table(TRANSCRIPTS).entries(`${realpathSync(root)}\0`);
  return rows.find(([key]) => key.endsWith(`/${id}`))?.[1].conversation ?? null;
}

/** Lists the transcripts, old and new, that have held a conversation in this workspace. */
export async function transcriptPathsOf({ device, root }: Workspace, id: string): Promise<string[]> {
  const rows = await device.table(TRANSCRIPTS).values(`${realpathSync(root)}\0`);
  return rows.filter(({ conversation }) => conversation === id).map(({ path }) => path);
}

/** Finds the transcript on this disk that has the same turns as one of the stored conversations. */
export async function transcriptHolding(
  workspace: Workspace,
  { parts }: Conversations,
  id: string | null,
): Promise<ConversationOnDisk | null> {
  const { device, session, root } = workspace;
  const part = id && parts.get(id);
  if (!part) return null;
  const { agent } = (await outlineOf(session.objects, part)).origin;
  if (!isResumable(agent)) return null;
  const turns = await turnsOf(session.objects, part);
  for (const row of await device.table(TRANSCRIPTS).values(`${realpathSync(root)}\0${agent}/`)) {
    if (row.conversation !== id || row.turns !== turns) continue;
    const found = findConversation(agentWorkspaceOf(workspace), { agent, transcript: row.path });
    if (found && !(await examine(workspace, found)).hasNewMessage) return found;
  }
  return null;
}
