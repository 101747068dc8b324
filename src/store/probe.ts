import { randomBytes } from "node:crypto";
import { WaymarkError } from "../domain/errors.ts";
import { PROBES, UnsupportedError } from "./contract/backend.ts";
import type { Store } from "./contract/store.ts";

async function withProbe<T>(store: Store, use: (key: string, folder: string) => Promise<T>): Promise<T> {
  const folder = `${PROBES}${randomBytes(16).toString("hex")}/`;
  const key = `${folder}0`;
  const result = await use(key, folder);
  // A failed delete leaves only a few random bytes behind, and does not affect the result.
  await store.delete(key).catch(() => {});
  return result;
}

/**
 * Whether the backend's own `create` refuses to overwrite. Any other failure is thrown, never taken for a no:
 * devices exclude each other only if they all reach the same answer.
 */
export function enforcesCreate(store: Store): Promise<boolean> {
  return withProbe(store, async (key) => {
    try {
      return (await store.create(key, randomBytes(16))) && !(await store.create(key, randomBytes(16)));
    } catch (error) {
      if (!(error instanceof UnsupportedError)) throw error;
      // Check that a plain write succeeds. Only then was it the condition that the store refused.
      await store.put(key, randomBytes(16));
      return false;
    }
  });
}

/** The time by the store's own clock, to compare with an object's `modified`. */
export async function timeInStore(store: Store): Promise<number> {
  if (store.batching) return store.batching.now();
  return withProbe(store, async (key, folder) => {
    await store.put(key, randomBytes(16));
    const [probe] = await store.list(folder);
    if (probe) return probe.modified;
    const message = "the store does not list an object that it has just accepted";
    throw new WaymarkError("store-failed", message, "use a store whose listings are consistent");
  });
}
