import type { CheckpointId } from "../../domain/ids.ts";
import type { SessionFact } from "../../timeline/facts.ts";
import type { Device } from "./device.ts";

/**
 * Makes an entry for the audit log. The entry syncs, so it names only checkpoints, and never a capture's id, title or
 * files. The fact's stamp says which device acted.
 */
export function auditFact(
  device: Device,
  action: string,
  from: CheckpointId | null,
  to: CheckpointId | null,
): SessionFact {
  return { type: "audit", action, from, to, time: device.clock.now() };
}
