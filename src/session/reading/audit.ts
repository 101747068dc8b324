import type { Request } from "../../api/operations.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { compareStamps, type Stamp, type Stamped } from "../../timeline/document.ts";
import type { FactOf } from "../../timeline/facts.ts";
import type { Timeline } from "../../timeline/timeline.ts";
import type { Device } from "../core/device.ts";
import { withView } from "../core/points.ts";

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

/** Returns the audit facts, and an event for each drop that came with none, as an expiry by version 1 does. */
function eventsOf(timeline: Timeline): Stamped<FactOf<"audit">>[] {
  const events = timeline.facts("audit");
  const place = ({ device, seq }: Stamp, ahead = 0): string => `${device}/${seq + ahead}`;
  const recorded = new Set(events.map(({ stamp }) => place(stamp)));
  for (const { checkpoints, time, stamp } of timeline.facts("drop")) {
    const [from] = checkpoints;
    if (from && !recorded.has(place(stamp, 1)))
      events.push({ type: "audit", action: "expire", from, to: null, time, stamp });
  }
  return events.sort(compareStamps);
}

/** Lists a session's audit facts from every device, oldest first: who did what, and between which checkpoints. */
export function audit(device: Device, request: Request<"audit">, call: Call): Promise<AuditEvent[]> {
  return withView(device, request, call, async ({ session: { timeline, space } }) =>
    eventsOf(timeline).map(({ action, from, to, time, stamp }) => {
      const card = space.membership.cardOf(stamp.device);
      const [fromTitle = null, toTitle = null] = [from, to].map((id) => id && timeline.checkpoint(id)?.title);
      const who = { author: card.user, device: card.device };
      return { action, ...who, time: new Date(time).toISOString(), from, to, fromTitle, toTitle };
    }),
  );
}
