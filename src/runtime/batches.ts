import { setImmediate as yieldToOthers } from "node:timers/promises";

/** Large enough for git to answer a batch in one go, and small enough to use little memory and delay no request. */
const BATCH = 256;

/** Splits `items` into batches, for a caller that works on one whole batch at a time. */
export function* batchesOf<Item>(items: readonly Item[]): Generator<Item[]> {
  for (let at = 0; at < items.length; at += BATCH) yield items.slice(at, at + BATCH);
}

/** `Promise.all` over `items`, a batch at a time. Other requests are answered in between. */
export async function mapInBatches<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (const batch of batchesOf(items)) {
    if (results.length > 0) await yieldToOthers();
    results.push(...(await Promise.all(batch.map(work))));
  }
  return results;
}
