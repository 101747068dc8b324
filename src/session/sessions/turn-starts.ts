// Remembers the session in which each recent turn began, since git may have left that session's branch by the time
// that the turn is rewound.
import * as z from "zod";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { CaptureId, CheckpointId, SessionId, SpaceId } from "../../domain/ids.ts";
import { Anchor } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import type { Workspace } from "../core/workspace.ts";

const MOST_STARTS = 20;

const Start = z.object({
  transcript: z.string(),
  time: z.number(),
  branch: z.string().nullable(),
  /** The capture that holds the files as they were. If there is none, the position does. */
  capture: CaptureId.nullable(),
  position: CheckpointId.nullable(),
  anchor: Anchor,
});
const Row = z.object({ space: SpaceId, session: SessionId, starts: z.array(Start) });
export type TurnStart = z.infer<typeof Start> & { space: SpaceId; session: SessionId };

const keyOf = (root: string, session: string): string => `${root}\0${session}`;

export const TURN_STARTS = defineTable({
  name: "turn-starts",
  owner: "sessions",
  scope: "workspace",
  row: Row,
  sessionOf: ({ session }) => session,
  movedTo: ([, row], root) => [keyOf(root, row.session), row],
});

/** Returns the change that records a turn's start. Call it once the prompt hook has kept the files. */
export async function noteTurnStart(workspace: Workspace, transcript: string, time: number): Promise<Change> {
  const { device, session, root, record, position, anchor } = workspace;
  const [table, key] = [device.table(TURN_STARTS), keyOf(root, session.id)];
  const latest = await device.captures.latest(session.id, root);
  const capture = latest?.parent === position ? latest.id : null;
  const earlier = (await table.get(key))?.starts.slice(1 - MOST_STARTS) ?? [];
  const starts = [...earlier, { transcript, time, branch: record.branch, capture, position, anchor }];
  return table.put(key, { space: session.space.id, session: session.id, starts });
}

/** Lists the recent turns that began in `root`, in any session, oldest first. */
export async function turnStarts(device: Device, root: string): Promise<TurnStart[]> {
  return (await device.table(TURN_STARTS).values(keyOf(root, "")))
    .flatMap(({ starts, ...where }) => starts.map((start) => ({ ...start, ...where })))
    .sort((a, b) => a.time - b.time);
}
