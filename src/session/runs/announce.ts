import { type Call, unattended } from "../../runtime/call.ts";
import type { Session } from "../core/session.ts";
import type { Space } from "../core/space.ts";
import type { RunLocks } from "./history.ts";
import { type Step, takenOver } from "./history.ts";

const LONGEST_WAIT_MS = 5000;
const SLOW = "the store is slow to answer";

/** Spaces with a round that outlasted its wait. More rounds would only queue behind it. */
const overdue = new WeakSet<Space>();

/** What went wrong, if anything did. */
async function syncBriefly({ device, space }: Session, { env }: Call): Promise<string | undefined> {
  if (overdue.has(space)) return SLOW;
  const done = new AbortController();
  // Without the caller's signal, as the round goes on after the wait is over.
  const round = device.collectionLock
    .shared(() => space.sync.round({ ...unattended, env }))
    .finally(() => {
      done.abort();
      overdue.delete(space);
    });
  const late = await device.clock.sleep(LONGEST_WAIT_MS, done.signal).then(
    () => !done.signal.aborted,
    () => false,
  );
  if (!late) return (await round)[0]?.message;
  overdue.add(space);
  return SLOW;
}

/** Lets other devices know of a tool call before it runs, and learns whether one of them has taken the run over. */
export async function announce(session: Session, step: Step, call: Call, locks: RunLocks): Promise<void> {
  const problem = await syncBriefly(session, call);
  if (problem) call.warn(`other devices may not know that this tool call has begun: ${problem}`);
  const history = await locks.use(session, (runs) => runs.history(step));
  if (history?.[0].id !== step.id) throw takenOver(step);
}
