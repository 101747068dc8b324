import { compactedLogs } from "../../sync/upkeep/collect.ts";
import type { Device } from "../core/device.ts";

/** A log that has been compacted has under 50 objects, and one more for each 4096 entries. */
const MOST_LOG_OBJECTS = 128;

/**
 * Deletes the log entries that a segment holds too, from the stores that are in the home folder. Nobody thinks of
 * running `gc` on those. It deletes no blob, so everything that could be restored still can.
 */
export async function compactDefaultStores(device: Device): Promise<void> {
  for (const { record, store, sync, isRevoked } of device.spaces.all()) {
    if (record.location !== null || isRevoked || (await store.list("log/")).length <= MOST_LOG_OBJECTS) continue;
    for (const { key } of await compactedLogs(sync, store, false)) await store.delete(key);
  }
}
