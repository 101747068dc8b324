import type { CheckpointId } from "../../domain/ids.ts";
import type { FactOf, SessionFact } from "../../timeline/facts.ts";
import type { Device } from "./device.ts";

/** What an event did, where its two checkpoints do not tell. */
export type AuditDetail = Pick<FactOf<"audit">, "turns" | "unsaved" | "undone">;

/**
 * Makes an entry for the audit log. The entry syncs, so it names only checkpoints, and never a capture's id, title or
 * files. The fact's stamp says which device acted.
 */
export function auditFact(
  device: Device,
  action: string,
  from: CheckpointId | null,
  to: CheckpointId | null,
  { turns, unsaved, undone }: AuditDetail = {},
): SessionFact {
  const detail = { ...(turns ? { turns } : {}), ...(unsaved ? { unsaved } : {}), ...(undone ? { undone } : {}) };
  return { type: "audit", action, from, to, time: device.clock.now(), ...detail };
}
