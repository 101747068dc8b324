// Which conversation is a workspace's. It is the one last written, except that going back sets the others aside.
import { existsSync, statSync } from "node:fs";
import * as z from "zod";
import { type AgentName, type Found, findConversation, messagesIn, type Place } from "../../agents/index.ts";
import { CheckpointId, Oid, SessionId } from "../../ids.ts";
import { type Change, Table } from "../../store/database.ts";
import type { Workspace } from "../workspace.ts";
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

export const switches = ({ device }: Pick<Workspace, "device">): Table<Switch> =>
  new Table(device.database, "conversations", Switch);

export const lastSwitch = (workspace: Workspace): Promise<Switch | undefined> =>
  switches(workspace).get(workspace.root);

export function placeOf({ device, root, call }: Workspace): Place {
  return { env: call.env, root, excluding: device.workspaces.all().map((other) => other.root) };
}

/** The conversation that an agent has on disk for this workspace. `hinted`, from a hook, is looked at first. */
export async function liveConversation(workspace: Workspace, hinted?: Hinted): Promise<Found | null> {
  if (!existsSync(workspace.root)) return null;
  const last = await lastSwitch(workspace);
  const place: Place = {
    ...placeOf(workspace),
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
  session.holdings.pin(`conversation/${root}`, part ? [part] : []);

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
    switches(workspace).put(root, { ...to, session: session.id, time: device.clock.now(), left, departures }),
    pinConversation(workspace, to.part),
  ];
}
