import type { Clock } from "../runtime/clock.ts";
import { TransientError } from "./contract/backend.ts";
import { intercept } from "./contract/intercept.ts";
import type { Store } from "./contract/store.ts";

const MAX_ATTEMPTS = 6;
const FIRST_PAUSE_MS = 80;
/** After this long, only a first failure is retried. The caller decides whether to wait out an outage. */
const RETRY_WINDOW_MS = 4_000;

/** Wraps a store to retry each `TransientError`. Every call of a `Store` is safe to repeat, `create` included. */
export function retrying(store: Store, clock: Clock, closed: AbortSignal): Store {
  return intercept(store, async (_request, send) => {
    const started = clock.elapsed();
    for (let attempt = 1; ; attempt++) {
      closed.throwIfAborted();
      try {
        return await send();
      } catch (error) {
        const outOfTime = attempt > 1 && clock.elapsed() - started > RETRY_WINDOW_MS;
        if (!(error instanceof TransientError) || attempt === MAX_ATTEMPTS || outOfTime) throw error;
      }
      await pause(clock, FIRST_PAUSE_MS * 2 ** (attempt - 1), closed);
    }
  });
}

/** Sleeps for between half of `ms` and all of it, so that devices that collided once drift apart. */
export async function pause(clock: Clock, ms: number, closed: AbortSignal): Promise<void> {
  try {
    await clock.sleep((ms * (1 + Math.random())) / 2, closed);
  } finally {
    closed.throwIfAborted();
  }
}
