import * as z from "zod";
import { defineTable } from "../../database/table.ts";
import { CheckpointId, SessionId } from "../../domain/ids.ts";
import { describeDrop } from "../../text/drops.ts";
import type { Workspace } from "../core/workspace.ts";

/** A workspace's position that was dropped. The row outlasts the position, which an autosave may move before anyone is told. */
export const DROPPED_POSITIONS = defineTable({
  name: "dropped-positions",
  owner: "checkpoints",
  scope: "workspace",
  row: z.object({ session: SessionId, checkpoint: CheckpointId, drop: z.string(), told: z.boolean() }),
  sessionOf: ({ session }) => session,
});

export interface DroppedPosition {
  checkpoint: CheckpointId;
  title: string;
  author: string;
  device: string;
  time: string;
  /** `gc` dropped it, at the end of its retention period. */
  expired: boolean;
  /** The workspace has saved or restored since, so `undrop` does not put it back there. */
  movedOn: boolean;
}

/** Returns the drop that took the workspace's position away, until the workspace has both been told and moved on. */
export async function droppedPosition({ device, session, root, record }: Workspace): Promise<DroppedPosition | null> {
  const { timeline } = session;
  const drops = timeline.standingDrops();
  const row = drops.length === 0 ? undefined : await device.table(DROPPED_POSITIONS).get(root);
  const drop = drops.find(({ id }) => id === row?.drop);
  if (!row || !drop) return null;
  const movedOn = record.position !== row.checkpoint;
  if (movedOn && row.told) return null;
  const card = session.space.membership.cardOf(drop.stamp.device);
  const audit = timeline
    .facts("audit")
    .findLast(({ action, from }) => from === drop.checkpoints[0] && /^(drop|expire)$/.test(action));
  return {
    checkpoint: row.checkpoint,
    title: timeline.checkpoint(row.checkpoint)?.title ?? "",
    author: card.user,
    device: card.device,
    time: new Date(drop.time).toISOString(),
    expired: audit?.action === "expire",
    movedOn,
  };
}

/** Notes that the position has been dropped, and warns the first caller who will see the warning. */
export async function tellOfDrop(workspace: Workspace): Promise<void> {
  const { device, session, root, record, call } = workspace;
  const drops = session.timeline.standingDrops();
  if (drops.length === 0) return;
  const table = device.table(DROPPED_POSITIONS);
  const { position } = record;
  const drop = position && drops.find(({ checkpoints }) => checkpoints.includes(position));
  let row = await table.get(root);
  if (position && drop && (row?.drop !== drop.id || row.checkpoint !== position)) {
    row = { session: session.id, checkpoint: position, drop: drop.id, told: false };
    await device.database.write([table.put(root, row)]);
  }
  const dropped = row && !row.told && call.showsWarnings && (await droppedPosition(workspace));
  if (!row || !dropped) return;
  call.warn(describeDrop(dropped).join("; "));
  await device.database.write([table.put(root, { ...row, told: true })]);
}
