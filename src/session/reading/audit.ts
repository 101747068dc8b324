import type { Request } from "../../api/operations.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { auditSentence, type End } from "../../text/audit-sentence.ts";
import { short } from "../../text/short-id.ts";
import type { AuditDetail } from "../core/audit-fact.ts";
import type { Device } from "../core/device.ts";
import { withReadView } from "../sessions/landing.ts";

interface AuditEvent extends AuditDetail {
  action: string;
  author: string;
  device: string;
  time: string;
  from: CheckpointId | null;
  to: CheckpointId | null;
  fromTitle: string | null;
  toTitle: string | null;
  summary: string;
}

function summaryOf(event: Omit<AuditEvent, "summary">): string {
  const name = (end: End): string => {
    const [id, title] = [event[end], event[`${end}Title`]];
    return id === null ? "the base" : title === null ? short(id) : `${short(id)} "${title}"`;
  };
  return auditSentence(event)
    .map((part) => (typeof part === "string" ? part : name(part.end)))
    .join("");
}

/** Lists a session's audit facts from every device, oldest first: who did what, and between which checkpoints. */
export function audit(device: Device, request: Request<"audit">, call: Call): Promise<AuditEvent[]> {
  return withReadView(device, request, call, async ({ session: { timeline, space } }) =>
    timeline.facts("audit").map(({ action, from, to, time, stamp, turns, unsaved, undone }) => {
      const card = space.membership.cardOf(stamp.device);
      const [fromTitle = null, toTitle = null] = [from, to].map((id) => id && timeline.checkpoint(id)?.title);
      const who = { author: card.user, device: card.device };
      const when = new Date(time).toISOString();
      const event = { action, ...who, time: when, from, to, fromTitle, toTitle, turns, unsaved, undone };
      return { ...event, summary: summaryOf(event) };
    }),
  );
}
