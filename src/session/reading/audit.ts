import type { Request } from "../../api/operations.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { withReadView } from "../sessions/landing.ts";

interface AuditEvent {
  action: string;
  author: string;
  device: string;
  time: string;
  from: CheckpointId | null;
  to: CheckpointId | null;
  fromTitle: string | null;
  toTitle: string | null;
}

/** Lists a session's audit facts from every device, oldest first: who did what, and between which checkpoints. */
export function audit(device: Device, request: Request<"audit">, call: Call): Promise<AuditEvent[]> {
  return withReadView(device, request, call, async ({ session: { timeline, space } }) =>
    timeline.facts("audit").map(({ action, from, to, time, stamp }) => {
      const card = space.membership.cardOf(stamp.device);
      const [fromTitle = null, toTitle = null] = [from, to].map((id) => id && timeline.checkpoint(id)?.title);
      const who = { author: card.user, device: card.device };
      return { action, ...who, time: new Date(time).toISOString(), from, to, fromTitle, toTitle };
    }),
  );
}
