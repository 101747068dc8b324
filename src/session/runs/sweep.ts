import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import type { RunLocks } from "./history.ts";
import { isLongOver, isUnfinished, LOCAL_STEPS } from "./history.ts";

/** Clears the state of runs that have expired, or that another device has finished. */
export async function sweepRuns(device: Device, locks: RunLocks): Promise<void> {
  const now = device.clock.now();
  const rows = (await device.table(LOCAL_STEPS).values()).filter(
    ({ step, capture }) => capture || isLongOver(step, now),
  );
  for (const row of new Map(rows.map((row) => [row.session, row])).values()) {
    const session = await Session.at(device, row);
    if (!session) continue;
    await locks.use(session, async (sessionRuns) => {
      const over = (await sessionRuns.histories()).filter(([head]) => !isUnfinished(head, now));
      const changes = over.flatMap((history) => sessionRuns.cleanupChanges(history));
      if (changes.length > 0) await device.database.write(changes);
    });
  }
}
