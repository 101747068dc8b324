import * as Y from "yjs";
import type { DeviceId } from "../domain/ids.ts";
import { isDeeperThan } from "../text/json.ts";

export const FACTS = "facts";
/** How deep a fact may nest. All devices must refuse the same updates, so a stack overflow must not set the limit. */
const DEEPEST_FACT = 64;

/**
 * Returns an item's parent. Before the item is applied, that is the name of a top-level type, or null if Yjs infers it
 * from a neighbour.
 */
export const parentOf = (item: Y.Item): unknown => item.parent;

/**
 * Returns the facts in an update, or null if it does anything but set new keys of the map `facts`. Yjs itself would let
 * it delete or overwrite anything.
 */
export function factsIn(update: Uint8Array): { key: string; value: unknown }[] | null {
  try {
    const { structs, ds } = Y.decodeUpdate(update);
    const facts = structs.flatMap((item) =>
      item instanceof Y.Item &&
      parentOf(item) === FACTS &&
      item.parentSub !== null &&
      item.content instanceof Y.ContentAny &&
      item.length === 1
        ? [{ key: item.parentSub, value: item.content.arr[0] }]
        : [],
    );
    return ds.clients.size === 0 && facts.length === structs.length ? facts : null;
  } catch {
    return null;
  }
}

/** Whether an update that `device` signed only adds facts, in that device's name, that JSON can hold. */
export function checkUpdate(update: Uint8Array, device: DeviceId): boolean {
  try {
    const isJson = (value: unknown): boolean => !isDeeperThan(DEEPEST_FACT, value) && !!JSON.stringify(value);
    return factsIn(update)?.every(({ key, value }) => key.startsWith(`${device}/`) && isJson(value)) ?? false;
  } catch {
    return false;
  }
}
