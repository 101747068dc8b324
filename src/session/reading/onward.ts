import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { Checkpoint, Timeline } from "../../timeline/timeline.ts";
import type { Device } from "../core/device.ts";
import { withView } from "../core/points.ts";
import { resolveReadable } from "../proposals/proposal.ts";
import { conversation } from "./messages.ts";

/** Returns the newest checkpoint that builds on `start`, or for an imported one the newest form of its conversation. */
function newestAfter(timeline: Timeline, start: Checkpoint): CheckpointId {
  const later = new Set<CheckpointId | null>([start.id]);
  let newest = start.id;
  for (const { id, parent, imported } of timeline.checkpoints()) {
    if (!later.has(parent)) continue;
    later.add(id);
    if (imported?.conversation === start.imported?.conversation) newest = id;
  }
  return newest;
}

/** As `conversation`. With `onward` it reads a later checkpoint, unless that has lost the message or cannot be fetched. */
export async function conversationOnward(
  device: Device,
  request: Request<"conversation">,
  call: Call,
): ReturnType<typeof conversation> {
  const { ref, onward } = request;
  if (!onward || ref === undefined) return conversation(device, request, call);
  const newest = await withView(device, request, call, async (view) => {
    const point = await resolveReadable(view, ref);
    return point.kind === "checkpoint" ? newestAfter(view.session.timeline, point.checkpoint) : ref;
  });
  return conversation(device, { ...request, ref: newest }, call).catch(async (error: unknown) => {
    if (!(error instanceof WaymarkError)) throw error;
    const messages = await conversation(device, request, call);
    call.warn(`this stops at ${ref}, since the newest checkpoint after it could not be used: ${error.message}`);
    return messages;
  });
}
