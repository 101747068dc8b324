// Which conversation is a workspace's. It is the one last written, except that going back sets the others aside.

import { existsSync, statSync } from "node:fs";
import * as z from "zod";
import {
  type AgentName,
  type AgentWorkspace,
  type ConversationOnDisk,
  findConversation,
  messagesIn,
} from "../../agents/index.ts";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { CheckpointId, Oid, SessionId } from "../../domain/ids.ts";
import type { Workspace } from "../core/workspace.ts";
import { readStretch } from "./intake.ts";

const MOST_LEFT = 20;
const MOST_DEPARTURES = 50;
/** An agent that has written this much more is going on, with or without a prompt. */
const MOST_PARTING_BYTES = 1024 * 1024;

/** A switch that `undo` can take back: its step's action and context, and the transcript that it left. */
const Departure = z.object({ action: z.string(), context: Oid.nullable(), transcript: z.string().nullable() });
export type Departure = z.infer<typeof Departure>;

/** What the last restore, rewind, open or undo did to the conversation. */
const Switch = z.object({
  session: SessionId,
  position: CheckpointId.nullable(),
  time: z.number(),
  /** The conversation that it went to. */
  part: Oid.nullable(),
  /** Where that is on this disk. Null until it is rebuilt, and if no agent can resume it. */
  transcript: z.string().nullable(),
  /** The transcripts that were left, and how long they were. */
  left: z.array(z.object({ transcript: z.string(), size: z.number() })),
  departures: z.array(Departure),
});
export type Switch = z.infer<typeof Switch>;

export interface Hinted {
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
  pinOf: ([root]) => switchPin(root),
});

export const lastSwitch = (workspace: Workspace): Promise<Switch | undefined> =>
  workspace.device.table(SWITCHES).get(workspace.root);

export function agentWorkspaceOf({ device, root, call }: Workspace): AgentWorkspace {
  return { env: call.env, root, excluding: device.workspaces.all().map((other) => other.root) };
}

/** The conversation that an agent has on disk for this workspace. `hinted`, from a hook, is looked at first. */
export async function liveConversation(workspace: Workspace, hinted?: Hinted): Promise<ConversationOnDisk | null> {
  if (!existsSync(workspace.root)) return null;
  const last = await lastSwitch(workspace);
  const place: AgentWorkspace = {
    ...agentWorkspaceOf(workspace),
    isPast(agent, { path, size, modified }) {
      if (!last || path === last.transcript) return false;
      const left = last.left.find(({ transcript }) => transcript === path);
      if (!left || agent === "specstory" || size < left.size) return modified <= last.time;
      // An agent that is still running finishes its turn, and writes more as it exits. Only a prompt takes it up again.
      if (size - left.size > MOST_PARTING_BYTES) return false;
      return !messagesIn(agent, readStretch(path, left.size, size)).some(({ role }) => role === "user");
    },
  };
  return (hinted?.transcript ? findConversation(place, hinted) : null) ?? findConversation(place);
}

/** Keeps the conversation that was gone back to from collection, until a checkpoint holds it. */
export const pinConversation = ({ session, root }: Pick<Workspace, "session" | "root">, part: Oid | null): Change =>
  session.localObjects.pin(switchPin(root), part ? [part] : []);

/** The changes that make `to` the workspace's conversation, in place of the transcript `from`. */
export async function switchTo(
  workspace: Workspace,
  from: string | null,
  to: Pick<Switch, "position" | "part" | "transcript"> & { departures?: Departure[] },
): Promise<Change[]> {
  const { device, session, root } = workspace;
  const last = await lastSwitch(workspace);
  const paths = new Set([...(last?.left.map(({ transcript }) => transcript) ?? []), last?.transcript, from]);
  const left = [...paths].slice(-MOST_LEFT).flatMap((transcript) => {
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
