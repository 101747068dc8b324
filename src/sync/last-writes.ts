import type { Identity } from "../crypto/identity.ts";
import { type BlobAddress, type DeviceId, type SessionId, WriterId } from "../domain/ids.ts";
import type { Membership } from "../space/membership.ts";
import type { Store } from "../store/contract/store.ts";
import { Catalogue } from "../timeline/catalogue.ts";
import { Timeline } from "../timeline/timeline.ts";
import { type Entry, orUnreadable } from "./log-entry.ts";
import { HEADS } from "./log-format.ts";
import { getOrEmptyIfTooLarge, readableEntries } from "./log-strays.ts";
import type { LogStep, Logs } from "./logs.ts";
import type { Incoming, Replica } from "./replica.ts";
import { StoredParcels } from "./stored-parcels.ts";

/** The parts of a `SpaceSync` that this file needs. */
interface Reader {
  logs: Logs;
  options: { membership: Membership; replica: Replica; identity: Identity; connect(): { store: Store } };
}

/** The valid entries of one log beyond those that this device accepts, oldest first. */
interface LateEntries {
  writer: WriterId;
  device: DeviceId;
  entries: Entry[];
}

/** Reads the entries that the `wanted` devices wrote after the last that this device accepts from them. */
export async function lateEntries(
  { logs, options }: Reader,
  wanted: (device: DeviceId) => boolean,
): Promise<LateEntries[]> {
  const { membership, connect } = options;
  const [{ store }, cursors] = [connect(), await logs.cursors()];
  const devices = new Map([...cursors].map(([writer, { device }]) => [writer, device]));
  for (const { key } of await store.list(HEADS)) {
    const writer = WriterId.safeParse(key.slice(HEADS.length)).data;
    const bytes = writer && !devices.has(writer) && (await getOrEmptyIfTooLarge(store, key));
    const head = bytes && orUnreadable(() => logs.openHead(writer, bytes));
    if (head) devices.set(writer, head.device);
  }
  const found: LateEntries[] = [];
  for (const [writer, device] of devices) {
    if (!wanted(device)) continue;
    const isLate = (seq: number): boolean => seq > (cursors.get(writer)?.seq ?? 0);
    found.push({ writer, device, entries: await readableEntries(store, membership, writer, isLate, orUnreadable) });
  }
  return found;
}

/** Applies the longest run of late entries that continues their log. */
export async function acceptLate(logs: Logs, { writer, device, entries }: LateEntries): Promise<void> {
  const start = await logs.cursor(writer, device);
  const reached = new Map<string, { step: LogStep; prev: string }>();
  for (const { seq, hash, prev, envelope } of entries) {
    const before = prev === start.hash ? start : reached.get(prev)?.step.cursor;
    const step = before?.seq === seq - 1 && logs.tryOpen(writer, before, envelope);
    if (step) reached.set(hash, { step, prev });
  }
  const steps: LogStep[] = [];
  for (let link = [...reached.values()].at(-1); link; link = reached.get(link.prev)) steps.push(link.step);
  if (steps.length > 0) await logs.accept(writer, steps.reverse());
}

async function lateUpdates(sync: Reader): Promise<Incoming[]> {
  const { chain } = sync.options.membership;
  if ([...chain.members.values()].every(({ revoked }) => !revoked)) return [];
  const late = await lateEntries(sync, (device) => !chain.live(device));
  return late.flatMap(({ entries }) => entries).flatMap(({ incoming }) => incoming);
}

/**
 * Returns the late writes of revoked devices, as one timeline for each session that holds only those facts. `gc` must
 * allow for them: another member may have accepted any of them, and they count for everyone once that member next
 * pushes, however late that is.
 */
export async function lastWritesOfRevoked(sync: Reader): Promise<Map<SessionId, Timeline>> {
  const timelines = new Map<SessionId, Timeline>();
  for (const { document, update } of await lateUpdates(sync)) {
    if (document === "catalogue") continue;
    const timeline = timelines.get(document) ?? new Timeline({ device: sync.options.identity.id, random: () => 0 });
    timelines.set(document, timeline);
    timeline.apply([update]);
  }
  return timelines;
}

/**
 * Returns the blobs that only the late writes of revoked devices retire. A device that is revoked in the middle of `gc`
 * may still delete them. It published its `retire` facts before it last checked that it was a member, so one search
 * after each revocation finds them all.
 */
export async function lastRetiredByRevoked(sync: Reader): Promise<BlobAddress[]> {
  const late = new Catalogue({ device: sync.options.identity.id, random: () => 0 });
  late.apply((await lateUpdates(sync)).flatMap(({ document, update }) => (document === "catalogue" ? [update] : [])));
  const { retired } = await sync.options.replica.catalogue();
  return [...late.retired].filter((address) => !retired.has(address));
}

/**
 * Returns the blobs that would be needed if any facts of `late` were added to `timeline`. `storedParcels` must be that
 * of `timeline`.
 */
export function blobsNeededByLateWrites(
  late: Timeline,
  timeline: Timeline,
  storedParcels: StoredParcels,
): BlobAddress[] {
  const undone = new Set(late.facts("undrop").map(({ drop }) => drop));
  const revived = new Set(timeline.facts("drop").flatMap(({ id, checkpoints }) => (undone.has(id) ? checkpoints : [])));
  const uploads = [
    ...new StoredParcels(late, new Set()).wanted(() => false),
    ...storedParcels.owned().flatMap(({ checkpoint, upload }) => (revived.has(checkpoint) ? [upload] : [])),
    ...late.facts("parcel").map(({ from }) => ({ kind: "trees" as const, roots: from, parent: [], ground: [] })),
  ];
  return [
    ...[...late.facts("parcel"), ...late.facts("anchor-parcel")].flatMap(({ blobs }) => blobs),
    ...storedParcels.blobsFor(uploads),
  ];
}
