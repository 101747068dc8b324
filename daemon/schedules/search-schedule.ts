import { SECOND } from "../../src/runtime/durations.ts";
import type { Device } from "../../src/session/core/device.ts";
import type { Indexer } from "../../src/session/search/indexer.ts";

/** Indexing waits for a pause in the saves, so that it does not compete with them. A search does not wait for that. */
const QUIET_MS = 10 * SECOND;
const LONGEST_WAIT_MS = 60 * SECOND;
const FIRST_RETRY_MS = 60 * SECOND;
const LAST_RETRY_MS = 3600 * SECOND;

/** Keeps the search index up to date. Returns the function that stops that, and ends the index's processes. */
export function indexInBackground(device: Device, indexer: Indexer): () => Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  let dueBy = Number.POSITIVE_INFINITY;
  let retryMs = FIRST_RETRY_MS;

  const run = async (): Promise<void> => {
    [timer, dueBy] = [undefined, Number.POSITIVE_INFINITY];
    await indexer.catchUp({ retry: true });
    if (indexer.hasFailures) timer ??= setTimeout(run, retryMs).unref();
    retryMs = indexer.hasFailures ? Math.min(2 * retryMs, LAST_RETRY_MS) : FIRST_RETRY_MS;
  };
  const soon = (): void => {
    clearTimeout(timer);
    dueBy = Math.min(dueBy, performance.now() + LONGEST_WAIT_MS);
    timer = setTimeout(run, Math.max(0, Math.min(QUIET_MS, dueBy - performance.now()))).unref();
  };
  const unsubscribe = device.subscribe((event) => {
    if (indexer.note(event) && indexer.isAvailable) soon();
  });
  soon();
  return () => {
    unsubscribe();
    clearTimeout(timer);
    return indexer.stop();
  };
}
