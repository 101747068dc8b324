import type { Call } from "../../call.ts";
import type { CheckpointId } from "../../ids.ts";
import type { Device } from "../device.ts";
import { type Locator, withView } from "../points.ts";

export interface AuditEvent {
  action: string;
  author: string;
  device: string;
  time: string;
  from: CheckpointId | null;
  to: CheckpointId | null;
  fromTitle: string | null;
  toTitle: string | null;
}

/** Who went where in a session, on every device, oldest first. */
export function audit(device: Device, request: Locator, call: Call): Promise<AuditEvent[]> {
  return withView(device, request, call, async ({ session: { timeline, space } }) =>
    timeline.facts("audit").map(({ action, from, to, time, stamp }) => {
      const card = space.membership.cardOf(stamp.device);
      const [fromTitle = null, toTitle = null] = [from, to].map((id) => id && timeline.checkpoint(id)?.title);
      const who = { author: card.user, device: card.device };
      return { action, ...who, time: new Date(time).toISOString(), from, to, fromTitle, toTitle };
    }),
  );
}
