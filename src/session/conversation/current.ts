// Records switches of conversation. After a switch, such as a rewind, Waymark ignores each older transcript until the
// user sends it another prompt.

import { statSync } from "node:fs";
import * as z from "zod";
import {
  type AgentName,
  type AgentWorkspace,
  type ConversationFile,
  expandedSize,
  type Format,
  messagesIn,
} from "../../agents/index.ts";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { CheckpointId, Oid, SessionId } from "../../domain/ids.ts";
import type { Workspace } from "../core/workspace.ts";
import { readFileRange } from "./intake.ts";

const MOST_LEFT_TRANSCRIPTS = 20;
const MOST_DEPARTURES = 50;
/** A transcript that has grown by more than this since it was left counts as in use again, even without a prompt. */
const MOST_BYTES_WITHOUT_PROMPT = 1024 * 1024;

/** A switch that `undo` can take back: the action and context of its undo step, and the transcript that it left. */
const Departure = z.object({ action: z.string(), context: Oid.nullable(), transcript: z.string().nullable() });
export type Departure = z.infer<typeof Departure>;

/** What the last restore, rewind, open or undo did to the conversation. */
const Switch = z.object({
  /** Null once that session has been erased. */
  session: SessionId.nullable(),
  position: CheckpointId.nullable(),
  time: z.number(),
  /** The `conversation` part that the workspace switched to. */
  part: Oid.nullable(),
  /** The transcript of `part` on this disk. Null until it is rebuilt, or if no agent can resume it. */
  transcript: z.string().nullable(),
  /** The transcripts that the workspace has left, with their sizes at this switch. */
  left: z.array(z.object({ transcript: z.string(), size: z.number() })),
  departures: z.array(Departure),
});
type Switch = z.infer<typeof Switch>;

/** The agent and the transcript that a hook reported. */
export interface TranscriptHint {
  agent: AgentName;
  transcript: string | null;
}

const switchPin = (root: string): string => `conversation/${root}`;

export const SWITCHES = defineTable({
  name: "conversations",
  owner: "conversation",
  scope: "workspace",
  row: Switch,
  sessionOf: ({ session }) => session,
  // The transcripts that were left must stay ignored, or the next save here would attach one of them.
  withoutSession: ({ time, left }) => ({
    session: null,
    position: null,
    time,
    part: null,
    transcript: null,
    left,
    departures: [],
  }),
  pinOf: ([root]) => switchPin(root),
});

export const lastSwitch = (workspace: Workspace): Promise<Switch | undefined> =>
  workspace.device.table(SWITCHES).get(workspace.root);

/** A directory in which an agent runs for a session: a workspace, or any directory for an imported conversation. */
export type AgentPlace = Pick<Workspace, "device" | "session" | "root" | "call"> & {
  record: { branch: string | null };
};

export function agentWorkspaceOf({ device, root, call }: AgentPlace): AgentWorkspace {
  const excluding = device.workspaces.all().map((other) => other.root);
  return { env: call.env, root, excluding, warn: (message) => call.warn(message) };
}

/** Says whether the workspace ignores a transcript, because it has had no prompt since the last switch. */
export function isPast(last: Switch | undefined, agent: Format, { path, modified }: ConversationFile): boolean {
  if (!last || path === last.transcript) return false;
  const left = last.left.find(({ transcript }) => transcript === path);
  const size = (left && expandedSize(path)) ?? 0;
  if (!left || agent === "specstory" || size < left.size) return modified <= last.time;
  // An agent that was running at the switch finishes its turn, and writes more as it exits. So growth alone does
  // not bring a transcript back into use: that takes a new prompt, or more bytes than an exit explains.
  if (size - left.size > MOST_BYTES_WITHOUT_PROMPT) return false;
  return !messagesIn(agent, readFileRange(path, left.size, size)).some(({ role }) => role === "user");
}

/**
 * Pins the conversation that the workspace switched to, so that it is not collected before a checkpoint holds it. Null
 * removes the pin.
 */
export const pinConversation = ({ session, root }: Pick<Workspace, "session" | "root">, part: Oid | null): Change =>
  session.localObjects.pin(switchPin(root), part ? [part] : []);

/** Returns the changes that make `to` the workspace's conversation, and that mark the transcripts in `from` as left. */
export async function switchTo(
  workspace: Workspace,
  from: (string | null | undefined)[],
  to: Pick<Switch, "position" | "part" | "transcript"> & { departures?: Departure[] },
): Promise<Change[]> {
  const { device, session, root } = workspace;
  const last = await lastSwitch(workspace);
  const paths = new Set([...(last?.left.map(({ transcript }) => transcript) ?? []), ...from]);
  const left = [...paths].slice(-MOST_LEFT_TRANSCRIPTS).flatMap((transcript) => {
    const stats = transcript && transcript !== to.transcript && statSync(transcript, { throwIfNoEntry: false });
    return stats ? [{ transcript, size: stats.size }] : [];
  });
  const departures = (to.departures ?? last?.departures ?? []).slice(-MOST_DEPARTURES);
  return [
    workspace.device
      .table(SWITCHES)
      .put(root, { ...to, session: session.id, time: device.clock.now(), left, departures }),
    pinConversation(workspace, to.part),
  ];
}
