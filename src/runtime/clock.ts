import { setTimeout as delay } from "node:timers/promises";

/** The source of time. It is passed in, so that tests can skew it and run it fast. */
export interface Clock {
  /** Milliseconds since 1970. For showing to people and for local expiry; never for ordering devices' work. */
  now(): number;
  /** Milliseconds on a scale that never jumps, for measuring how long something took on this device. */
  elapsed(): number;
  /** Rejects with an `AbortError` when `signal` fires. */
  sleep(ms: number, signal?: AbortSignal): Promise<void>;
}

export const systemClock: Clock = {
  now: () => Date.now(),
  elapsed: () => performance.now(),
  sleep: (ms, signal) => delay(ms, undefined, { signal }),
};
