import { setImmediate as yieldToOthers } from "node:timers/promises";

/** Enough that git answers them in one go, and few enough that they hold little memory and keep nobody waiting. */
const BATCH = 256;

/** For asking about many items: all of one batch at once, and the batches in turn. */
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
