import type { Call } from "../../runtime/call.ts";
import { DAY, MINUTE } from "../../runtime/durations.ts";
import type { Session } from "../core/session.ts";

function lasting(ms: number): string {
  if (ms >= 2 * DAY) return ` for ${Math.floor(ms / DAY)} days`;
  if (ms >= 120 * MINUTE) return ` for ${Math.floor(ms / (60 * MINUTE))} hours`;
  return ms >= 2 * MINUTE ? ` for ${Math.floor(ms / MINUTE)} minutes` : "";
}

/** Warns a save that its space's sync has been failing, and why. It asks nothing of the store. */
export async function warnOfOutage({ device, space }: Session, call: Call): Promise<void> {
  const outage = space.isRevoked ? undefined : await space.sync.outage.current();
  if (!outage) return;
  const how = `sync has been failing${lasting(device.clock.now() - outage.since)}`;
  call.warn(`${how}, so your work may be only on this device: ${outage.message}; ${outage.hint}`);
}
