import type { Request } from "../../api/operations.ts";
import { randomHex } from "../../crypto/sodium.ts";
import type { Call } from "../../runtime/call.ts";
import { DAY } from "../../runtime/durations.ts";
import { timeInStore } from "../../store/probe.ts";
import { type DueDrops, GRACE_DAYS } from "../../sync/grace.ts";
import { StoredParcels } from "../../sync/stored-parcels.ts";
import { collectStore, goneBy } from "../../sync/upkeep/collect.ts";
import { auditFact } from "../core/audit-fact.ts";
import type { Device } from "../core/device.ts";
import type { Space } from "../core/space.ts";
import { retentionDays } from "./retention.ts";
import { tidy } from "./safety-net.ts";
import { markUntidy } from "./unwanted.ts";
import { objectBytes } from "./usage.ts";

const IDLE_TRIES = 100;

interface Collected {
  dryRun: boolean;
  spaces: { name: string; objects: number; bytes: number; expired: string[] }[];
  /** Freed on this device. Null in a dry run, and when the device was too busy. */
  deviceBytes: number | null;
}

/** Frees what was dropped, or has expired, longer ago than the grace period: in the stores, then here. */
export async function gc(
  device: Device,
  { dryRun = false, graceDays = GRACE_DAYS, space: name }: Request<"gc">,
  call: Call,
): Promise<Collected> {
  const graceMs = graceDays * DAY;
  const spaces: Collected["spaces"] = [];
  const failures: unknown[] = [];
  for (const space of await device.spaces.chosen(name)) {
    if (space.isRevoked) {
      call.warn(`this device was revoked from ${space.name}, so its store is left alone`);
      continue;
    }
    try {
      const expired = await dropExpired(device, space, dryRun, call);
      const { freed, due, spared } = await collectStore(space.sync, { graceMs, dryRun }, call);
      spaces.push({ name: space.name, ...freed, expired });
      if (spared > 0) call.warn(sparedWarning(space, spared));
      if (!dryRun) await markDropped(device, space, due);
    } catch (error) {
      failures.push(error);
    }
  }
  const deviceBytes = dryRun ? null : await collectHere(device, call);
  if (failures.length > 0) throw failures[0];
  return { dryRun, spaces, deviceBytes };
}

function sparedWarning({ name }: Space, count: number): string {
  const what =
    count === 1 ? "1 dropped checkpoint that someone else" : `${count} dropped checkpoints that other people`;
  return `left ${what} saved in ${name}: only an admin or the author can shorten the grace period of ${GRACE_DAYS} days`;
}

/**
 * Runs `tidy` as soon as the device is idle. Returns the bytes freed, or null if other work never paused. The caller
 * must be inside the `CollectionLock`, which this steps out of.
 */
export async function collectHere(device: Device, call: Call): Promise<number | null> {
  const before = await objectBytes(device);
  call.progress({ step: "collecting on this device" });
  for (let tries = 0; tries < IDLE_TRIES; tries++) {
    if (await device.collectionLock.whileReleased(() => tidy(device)))
      return Math.max(0, before - (await objectBytes(device)));
    await device.clock.sleep(100, call.signal);
  }
  call.warn("this device is busy, so its own space will be freed later");
  return null;
}

/**
 * Drops the checkpoints of sessions that have been unchanged for their retention period, and returns those sessions'
 * names. It is an ordinary drop: it can be undone within the grace period, and work that arrives later survives it.
 * Idle time counts from when the last change reached this device, so no other device's clock can shorten it.
 */
async function dropExpired(
  device: Device,
  { replica, sync, store, membership }: Space,
  dryRun: boolean,
  call: Call,
): Promise<string[]> {
  const [problem] = await sync.round(call, { thorough: true, push: false });
  if (problem) throw problem;
  const catalogue = await replica.catalogue();
  const limited = catalogue
    .sessions()
    .filter(({ id }) => catalogue.retentions(id).some(({ days }) => days !== null) && !membership.chain.erased.has(id));
  const now = limited.length > 0 ? Math.min(device.clock.now(), await timeInStore(store)) : 0;
  const expired: string[] = [];
  for (const { id, name } of limited) {
    const [timeline, idle] = [await replica.timeline(id), now - (await replica.lastChangedHere(id))];
    const ended = timeline
      .checkpoints()
      .filter((checkpoint) => idle >= retentionDays(membership.chain, catalogue, id, checkpoint.device) * DAY);
    const [first] = ended;
    if (!first) continue;
    expired.push(name);
    if (dryRun) continue;
    const checkpoints = ended.map((checkpoint) => checkpoint.id);
    const drop = { type: "drop", id: randomHex(24), checkpoints, time: device.clock.now() } as const;
    await replica.commit([{ document: id, facts: [drop, auditFact(device, "expire", first.id, first.parent)] }]);
  }
  return expired;
}

/** Marks for `tidy` the trees on this device that belong only to checkpoints whose drop is `due`. */
async function markDropped(device: Device, { id: space, replica }: Space, due: DueDrops): Promise<void> {
  const catalogue = await replica.catalogue();
  for (const header of catalogue.sessions()) {
    const timeline = await replica.timeline(header.id);
    const isGone = goneBy(due, header.id, timeline);
    const owned = new StoredParcels(timeline, catalogue.retired).owned();
    const kept = new Set(owned.flatMap(({ checkpoint, upload }) => (isGone(checkpoint) ? [] : upload.roots)));
    const localObjects = await device.localObjects(space, header);
    const trees = [];
    for (const tree of new Set(owned.flatMap(({ upload }) => upload.roots)))
      if (!kept.has(tree) && tree !== localObjects.objects.emptyTree && (await localObjects.holds([tree])))
        trees.push(tree);
    await device.database.write([markUntidy(device, space, header, trees)]);
  }
}
