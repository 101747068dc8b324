import type { Clock } from "../runtime/clock.ts";
import { CHANGED_KEY, ThrottledError, TransientError } from "./contract/backend.ts";
import { intercept } from "./contract/intercept.ts";
import type { Store } from "./contract/store.ts";
import type { OldVersions } from "./contract/versions.ts";

const MAX_ATTEMPTS = 6;
const FIRST_PAUSE_MS = 80;
/** After this long, only a first failure is retried. The caller decides whether to wait out an outage. */
const RETRY_WINDOW_MS = 4_000;
/** R2 and Google Cloud Storage take one write a second to a key, so a throttled write waits one to two seconds. */
const THROTTLED_PAUSE_MS = 2_000;
/** The most that one write waits for a store that throttles it. */
const THROTTLED_WAIT_MS = 30_000;

interface Retrying {
  clock: Clock;
  closed: AbortSignal;
  isWrite: boolean;
}

async function withRetries<T>(send: () => Promise<T>, { clock, closed, isWrite }: Retrying): Promise<T> {
  let [started, failures, throttledMs] = [clock.elapsed(), 0, 0];
  for (;;) {
    closed.throwIfAborted();
    try {
      return await send();
    } catch (error) {
      if (error instanceof ThrottledError && (isWrite || error.waitMs > 0)) {
        const ms = Math.max(THROTTLED_PAUSE_MS, 2 * error.waitMs);
        throttledMs += ms * 0.75;
        if (throttledMs > THROTTLED_WAIT_MS) throw error;
        await pause(clock, ms, closed);
        started = clock.elapsed();
        continue;
      }
      const outOfTime = ++failures > 1 && clock.elapsed() - started > RETRY_WINDOW_MS;
      if (!(error instanceof TransientError) || failures === MAX_ATTEMPTS || outOfTime) throw error;
    }
    await pause(clock, FIRST_PAUSE_MS * 2 ** (failures - 1), closed);
  }
}

/**
 * Returns a function that tries to write `changed`. Once the write has been throttled, it is done as soon as another
 * device writes the object. So any number of devices can share one write a second.
 */
function sharedWrite(store: Store, bytes: Uint8Array): () => Promise<void> {
  let throttledAt: { tag: string | null } | undefined;
  return async () => {
    if (throttledAt && (await store.poll(CHANGED_KEY, throttledAt.tag)) !== throttledAt.tag) return;
    try {
      await store.put(CHANGED_KEY, bytes);
    } catch (error) {
      if (error instanceof ThrottledError) throttledAt ??= { tag: await store.poll(CHANGED_KEY, null) };
      throw error;
    }
  };
}

/** Wraps a store to retry each `TransientError`. Every call of a `Store` is safe to repeat, `create` included. */
export function retrying(store: Store, clock: Clock, closed: AbortSignal): Store {
  const retried = intercept(store, ({ method }, send) =>
    withRetries(send, { clock, closed, isWrite: ["put", "create", "delete"].includes(method) }),
  );
  const put: Store["put"] = (key, bytes) =>
    key === CHANGED_KEY
      ? withRetries(sharedWrite(store, bytes), { clock, closed, isWrite: true })
      : retried.put(key, bytes);
  return { ...retried, put };
}

export function retryingVersions(versions: OldVersions, clock: Clock, closed: AbortSignal): OldVersions {
  return {
    list: (prefix) => withRetries(() => versions.list(prefix), { clock, closed, isWrite: false }),
    delete: (version) => withRetries(() => versions.delete(version), { clock, closed, isWrite: true }),
  };
}

/** Sleeps for between half of `ms` and all of it, so that devices that collided once drift apart. */
export async function pause(clock: Clock, ms: number, closed: AbortSignal): Promise<void> {
  try {
    await clock.sleep((ms * (1 + Math.random())) / 2, closed);
  } finally {
    closed.throwIfAborted();
  }
}
