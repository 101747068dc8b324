import type { Device } from "../device.ts";
import { isLongOver, isUnfinished, Ledger, localSteps } from "./ledger.ts";

/** Clears the state of runs that have expired, or that another device has finished. */
export async function sweepRuns(device: Device): Promise<void> {
  const now = device.clock.now();
  const rows = (await localSteps(device).values()).filter(({ step, capture }) => capture || isLongOver(step, now));
  for (const place of new Map(rows.map((row) => [row.session, row])).values()) {
    const session = await device.workspaces.sessionAt(place);
    if (!session) continue;
    await Ledger.use(session, async (ledger) => {
      const over = (await ledger.histories()).filter(([head]) => !isUnfinished(head, now));
      const changes = over.flatMap((history) => ledger.clearing(history));
      if (changes.length > 0) await device.database.write(changes);
    });
  }
}
