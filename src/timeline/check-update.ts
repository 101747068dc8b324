import * as Y from "yjs";
import type { DeviceId } from "../ids.ts";
import { FACTS, TEXT_PREFIX } from "./document.ts";

const isTextClient = (client: number): boolean => client % 2 === 1;

/** Until an item is applied, its parent is the name of a top-level type, or null when it follows from a neighbour. */
const parentOf = (item: Y.Item): unknown => item.parent;

function isNewFact(item: Y.Item, device: DeviceId): boolean {
  return (
    parentOf(item) === FACTS &&
    item.parentSub?.startsWith(`${device}/${item.id.client.toString(36)}/`) === true &&
    item.content instanceof Y.ContentAny &&
    item.length === 1
  );
}

function isTextEdit(item: Y.Item): boolean {
  const parent = parentOf(item);
  const neighbours = [item.origin, item.rightOrigin].filter((id) => id !== null);
  return (
    (item.content instanceof Y.ContentString || item.content instanceof Y.ContentDeleted) &&
    item.parentSub === null &&
    neighbours.every((id) => isTextClient(id.client) && (id.client !== item.id.client || id.clock < item.id.clock)) &&
    (neighbours.length > 0 || (typeof parent === "string" && parent.startsWith(TEXT_PREFIX)))
  );
}

/**
 * Whether an update that `device` signed only adds facts in that device's name and edits texts.
 * Yjs itself would let any writer delete or overwrite anything.
 */
export function checkUpdate(update: Uint8Array, device: DeviceId): boolean {
  try {
    const { structs, ds } = Y.decodeUpdate(update);
    return (
      [...ds.clients.keys()].every(isTextClient) &&
      structs.every(
        (item) => item instanceof Y.Item && (isTextClient(item.id.client) ? isTextEdit(item) : isNewFact(item, device)),
      )
    );
  } catch {
    return false;
  }
}
