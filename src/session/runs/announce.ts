import { type Call, unattended } from "../../runtime/call.ts";
import type { Session } from "../core/session.ts";
import type { Space } from "../core/space.ts";
import type { RunLocks } from "./history.ts";
import { type Step, takenOver } from "./history.ts";

const LONGEST_WAIT_MS = 5000;
const SLOW = "the store is slow to answer";

/** Spaces whose sync round is still running after its wait ended. Another round would only queue behind it. */
const overdue = new WeakSet<Space>();

/** Runs a sync round, and waits at most `LONGEST_WAIT_MS` for it. Returns the problem, if there was one. */
async function syncBriefly({ device, space }: Session, { env }: Call): Promise<string | undefined> {
  if (overdue.has(space)) return SLOW;
  const done = new AbortController();
  // The round does not get the caller's signal, because it goes on after the wait is over.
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

/** Syncs so that other devices know of a tool call before it runs. Throws if one of them has taken the run over. */
export async function announceToolCall(session: Session, step: Step, call: Call, locks: RunLocks): Promise<void> {
  const problem = await syncBriefly(session, call);
  if (problem) call.warn(`other devices may not know that this tool call has begun: ${problem}`);
  const history = await locks.use(session, (sessionRuns) => sessionRuns.history(step));
  if (history?.[0].id !== step.id) throw takenOver(step);
}
