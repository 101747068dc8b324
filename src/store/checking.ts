import { WaymarkError } from "../domain/errors.ts";
import { CLAIMS, isKey, MAX_OBJECT_BYTES, PROBES } from "./contract/backend.ts";
import { intercept } from "./contract/intercept.ts";
import type { Store } from "./contract/store.ts";

function isPrefix(prefix: string): boolean {
  return prefix === "" || (prefix.endsWith("/") && isKey(prefix.slice(0, -1)));
}

function check(isGoodKey: boolean, key: string, bytes: Uint8Array | null | undefined): void {
  if (!isGoodKey) {
    const message = `${JSON.stringify(key)} is not a name that the store can hold`;
    throw new WaymarkError("store-bad-key", message, "run `waymark verify` to find where it came from");
  }
  if (bytes && bytes.length > MAX_OBJECT_BYTES) {
    const message = `${key} would be larger than 8 MiB, the limit for one object`;
    throw new WaymarkError("store-object-too-large", message, "nothing was written; report this as a bug");
  }
}

/**
 * Wraps a store to refuse a key that could name something outside it, and an object too large to read back. Claims and
 * probes are not content, so they are listed only under their own prefixes.
 */
export function checking(store: Store): Store {
  const checked = intercept(store, async ({ method, key, bytes, writes }, send) => {
    check(method === "list" ? isPrefix(key) : isKey(key), key, bytes);
    for (const [name, written] of writes ?? []) check(isKey(name), name, written);
    return send();
  });
  const [inner, outer] = [store.batching, checked.batching];
  return {
    ...checked,
    ...(inner && outer && { batching: { ...outer, lastSeen: () => checking(inner.lastSeen()) } }),
    async list(prefix) {
      const objects = await checked.list(prefix);
      return prefix ? objects : objects.filter(({ key }) => !key.startsWith(CLAIMS) && !key.startsWith(PROBES));
    },
  };
}
