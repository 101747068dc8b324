/** A clock that moves only when told to. */
export function manualClock(start = 0) {
  let elapsed = 0;
  const sleepers = new Set();
  const settle = () => new Promise((resolve) => setImmediate(resolve));
  return {
    now: () => start + elapsed,
    elapsed: () => elapsed,
    sleep: (ms, signal) =>
      new Promise((resolve, reject) => {
        signal?.throwIfAborted();
        const cancel = () => {
          sleepers.delete(sleeper);
          reject(signal.reason);
        };
        const wake = () => {
          sleepers.delete(sleeper);
          signal?.removeEventListener("abort", cancel);
          resolve();
        };
        const sleeper = { due: elapsed + ms, wake };
        sleepers.add(sleeper);
        signal?.addEventListener("abort", cancel);
      }),
    /** Passes time in steps, letting whatever wakes up run in between. */
    async advance(ms, step = 500) {
      for (let left = ms; left > 0; left -= step) {
        elapsed += Math.min(step, left);
        for (const { due, wake } of [...sleepers]) if (due <= elapsed) wake();
        await settle();
      }
    },
  };
}

/** A clock on which every sleep is over at once, and counts in full. */
export function hastyClock() {
  let elapsed = 0;
  return {
    now: () => elapsed,
    elapsed: () => elapsed,
    async sleep(ms) {
      elapsed += ms;
    },
  };
}
