import { explain, type WaymarkError } from "../../domain/errors.ts";
import { BlobAddress } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { CHANGED_KEY, CLAIMS, PROBES } from "../../store/contract/backend.ts";
import type { StoredObject } from "../../store/contract/store.ts";
import type { OldVersion } from "../../store/contract/versions.ts";
import { purge } from "../../store/purge.ts";
import { formatBytes } from "../../text/sizes.ts";
import { headKey, parseLogKey } from "../log-format.ts";
import type { SpaceSync } from "../space-sync.ts";

/** What a collection took out of a store for good. */
export interface Freed {
  objects: number;
  bytes: number;
}

interface Sweep {
  /** The objects that were just deleted, or in a dry run would be. */
  garbage: StoredObject[];
  /** Whether a blob is retired, and needed by nothing. */
  isGone(address: BlobAddress): boolean;
  dryRun: boolean;
}

const total = (objects: { size: number }[]): Freed => ({
  objects: objects.length,
  bytes: objects.reduce((sum, { size }) => sum + size, 0),
});

/**
 * Returns a test of whether an old version may go. It is only of what Waymark itself overwrites or deletes: if somebody
 * else deletes a blob that is needed, its old version is the way back, and the bucket may hold other things too.
 */
async function disposable(sync: SpaceSync, { isGone }: Sweep): Promise<(version: OldVersion) => boolean> {
  const { membership, clock } = sync.options;
  const cursors = await sync.logs.cursors();
  const rewritten = new Set([CHANGED_KEY, ...[...cursors.keys()].map(headKey)]);
  const closedDoors = new Set(membership.chain.doors(clock.now()).flatMap(({ key, open }) => (open ? [] : [key])));
  return ({ key, isIdReused }) => {
    // The next write may take over such an id at any moment, and deleting it would then delete the object.
    if (rewritten.has(key)) return !isIdReused;
    const address = key.startsWith("blobs/") && BlobAddress.safeParse(key.slice("blobs/".length)).data;
    if (address) return isGone(address);
    // This device has a copy of every entry that it has read, from which `verify --repair` can mend the store.
    const span = parseLogKey(key);
    if (span) return span.last <= (cursors.get(span.writer)?.seq ?? 0);
    return closedDoors.has(key) || [PROBES, CLAIMS, "leases/"].some((folder) => key.startsWith(folder));
  };
}

/**
 * Deletes the old versions that a store keeps of what Waymark has deleted or overwritten, and returns what the whole
 * collection has really freed. It warns of what stays.
 */
export async function sweepOldVersions(sync: SpaceSync, sweep: Sweep, call: Call): Promise<Freed> {
  const { store, where } = sync.options.connect();
  const { garbage, dryRun } = sweep;
  if (!store.oldVersions) return total(garbage);
  const warn = (what: string, { message, hint }: WaymarkError): void =>
    call.warn(
      `${where} keeps old versions, and ${what}, so deleted data is still there, encrypted: ${message}; ${hint}, then run \`waymark gc\``,
    );
  let listed: OldVersion[];
  try {
    listed = await store.oldVersions.list("");
  } catch (error) {
    const problem = explain(error);
    if (problem.code === "store-denied") warn("they cannot be listed", problem);
    else call.warn(`could not look for old versions in ${where}: ${problem.message}; run \`waymark gc\` later`);
    return total([]);
  }
  const due = listed.filter(await disposable(sync, sweep));
  const withBytes = (versions: OldVersion[]): OldVersion[] => versions.filter(({ isMarker }) => !isMarker);
  if (dryRun) return total([...garbage, ...withBytes(due)]);
  let done = 0;
  const { deleted, kept } = await purge(store.oldVersions, due, () =>
    call.progress({ step: "deleting old versions", done: ++done, total: due.length }),
  );
  if (kept)
    warn(`${kept.versions.length} (${formatBytes(total(kept.versions).bytes)}) cannot be deleted`, kept.problem);
  // A deleted object that became an old version counts only if that is gone too.
  const versioned = new Set(withBytes(listed).map(({ key }) => key));
  return total([...garbage.filter(({ key }) => !versioned.has(key)), ...withBytes(deleted)]);
}
