import type { CheckpointId } from "../../domain/ids.ts";
import type { SessionFact } from "../../timeline/facts.ts";
import type { Device } from "./device.ts";

/** It syncs, so it has room for checkpoints alone: never a capture's id, title or files. Its stamp says who. */
export function auditFact(
  device: Device,
  action: string,
  from: CheckpointId | null,
  to: CheckpointId | null,
): SessionFact {
  return { type: "audit", action, from, to, time: device.clock.now() };
}
