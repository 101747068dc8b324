import type { Services } from "./handler-group.ts";

/**
 * Runs `work` at once and then every `ms`, never twice at the same time. A failure is logged as `name`. The daemon's
 * stop waits for it.
 */
export function repeat({ log, stopping, onStop }: Services, name: string, ms: number, work: () => Promise<void>): void {
  const once = (): Promise<void> => work().catch((error: unknown) => log.failure(name, error));
  let running = once();
  const timer = setInterval(() => {
    running = running.then(once);
  }, ms);
  stopping.addEventListener("abort", () => clearInterval(timer));
  onStop(() => running);
}
