import pLimit from "p-limit";
import { BlobAddress, type CheckpointId, type SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { DAY } from "../../runtime/durations.ts";
import { DOORS } from "../../space/door.ts";
import { batchFor, inBatch, lastSeen } from "../../store/batch.ts";
import { CLAIMS, PROBES } from "../../store/contract/backend.ts";
import type { Store, StoredObject } from "../../store/contract/store.ts";
import { timeInStore } from "../../store/probe.ts";
import type { Timeline } from "../../timeline/timeline.ts";
import { type DueDrops, GRACE_MS, type Moment } from "../grace.ts";
import { blobsNeededByLateWrites, lastWritesOfRevoked } from "../last-writes.ts";
import type { DocumentEdit } from "../replica.ts";
import type { SpaceSync } from "../space-sync.ts";
import { StoredParcels } from "../stored-parcels.ts";
import { rewrite, surveyLog } from "./log-survey.ts";
import { type Freed, sweepOldVersions } from "./old-versions.ts";

interface CollectOptions {
  /** Only an admin can make it shorter than `GRACE_MS` for other people's work. */
  graceMs: number;
  /** The grace period of blobs that no fact names. They may belong to an upload that is still under way. */
  orphanGraceMs?: number;
  dryRun: boolean;
}

type Garbage = Record<"blobs" | "logs" | "litter", StoredObject[]>;

interface Collection {
  garbage: Garbage;
  /** What is really gone. In a bucket that keeps old versions, that can be more or less than the garbage. */
  freed: Freed;
  due: DueDrops;
  /** How many of other people's dropped checkpoints were left, because this device may not shorten their grace. */
  spared: number;
}

/** Returns a test of whether a checkpoint is dropped by a drop that is `due`, and has not been undone since. */
export function goneBy(due: DueDrops, session: SessionId, timeline: Timeline): (id: CheckpointId) => boolean {
  const standing = new Set(timeline.standingDrops().map(({ id }) => id));
  const gone = new Set(due.get(session)?.flatMap(({ drop, checkpoints }) => (standing.has(drop) ? checkpoints : [])));
  return (id) => gone.has(id);
}

/**
 * Deletes from the store what nothing needs, with no lock. It retires blobs in the log, pulls again, and only then
 * deletes those that are still not needed. A writer pulls after each push, and uploads again whatever depends on a
 * retired blob. So at least one of the two sees the other, however long either is paused.
 */
export async function collectStore(
  sync: SpaceSync,
  { graceMs, orphanGraceMs = graceMs, dryRun }: CollectOptions,
  call: Call,
): Promise<Collection> {
  const { replica, clock, connect, membership, identity } = sync.options;
  const { store } = connect();
  // Delete nothing while a log entry is unreadable: it may be the only one that refers to a blob.
  const settle = async (): Promise<void> => {
    const [problem] = await sync.round(call, { thorough: true, push: !dryRun });
    if (problem) throw problem;
  };
  const now = await timeInStore(store);
  // Nothing says whose an unnamed blob is.
  const mayShortenAll = [...membership.chain.members.keys()].every((id) =>
    membership.chain.mayShorten(identity.id, id),
  );
  const orphanCutoff = now - (mayShortenAll ? orphanGraceMs : Math.max(orphanGraceMs, GRACE_MS));
  const listed = (await store.list("blobs/")).flatMap((object) => {
    const address = BlobAddress.safeParse(object.key.slice("blobs/".length)).data;
    return address ? [{ ...object, address }] : [];
  });
  await settle();

  // The drops are chosen once, before the last push, so that none is collected that the other devices may never hear of.
  await sync.dropAges.note(store, await replica.sessionIds());
  const { due, spared } = await dueDrops(sync, graceMs, { store: await timeInStore(store), here: clock.now() });
  let { needed, named, unread } = await classifyBlobs(sync, due);
  if (unread) call.warn("a newer Waymark has written to this space, so blobs that no known fact names are kept");
  const retired = new Set((await replica.catalogue()).retired);
  let blobs = listed.filter(
    ({ address, modified }) =>
      !needed.has(address) && (retired.has(address) || named.has(address) || (!unread && modified <= orphanCutoff)),
  );
  if (!dryRun && blobs.length > 0) {
    const fresh = blobs.map(({ address }) => address).filter((address) => !retired.has(address));
    await replica.retire(fresh, await auditEvents(sync, due, new Set(fresh)));
    await settle();
    ({ needed } = await classifyBlobs(sync, due));
    blobs = blobs.filter(({ address }) => !needed.has(address));
  }

  const garbage = { blobs, logs: await compactedLogs(sync, store, dryRun), litter: await litter(sync, store, now) };
  const toDelete = dryRun ? [] : Object.values(garbage).flat();
  let done = 0;
  await inBatch(store, (batch) =>
    pLimit(8).map(toDelete, async ({ key }) => {
      await batch.delete(key);
      call.progress({ step: "deleting", done: ++done, total: toDelete.length });
    }),
  );
  for (const { address } of blobs) retired.add(address);
  const isGone = (address: BlobAddress): boolean => retired.has(address) && !needed.has(address);
  const freed = await sweepOldVersions(sync, { garbage: Object.values(garbage).flat(), isGone, dryRun }, call);
  return { garbage, freed, due, spared };
}

/** Works out for which dropped checkpoints the grace period is over. */
async function dueDrops(sync: SpaceSync, graceMs: number, now: Moment): Promise<Pick<Collection, "due" | "spared">> {
  const { replica, membership, identity } = sync.options;
  const due: DueDrops = new Map();
  let spared = 0;
  for (const session of await replica.sessionIds()) {
    const timeline = await replica.timeline(session);
    const mayShorten = (id: CheckpointId): boolean => {
      const author = timeline.checkpoint(id)?.device;
      return !!author && membership.chain.mayShorten(identity.id, author);
    };
    const asked = (await sync.dropAges.of(session, now)).filter(({ age }) => age >= graceMs);
    const drops = asked.map(({ drop, age }) => ({
      drop: drop.id,
      checkpoints: drop.checkpoints.filter((id) => age >= GRACE_MS || mayShorten(id)),
    }));
    due.set(session, drops);
    spared += new Set(asked.flatMap(({ drop }) => drop.checkpoints)).size;
    spared -= new Set(drops.flatMap(({ checkpoints }) => checkpoints)).size;
  }
  return { due, spared };
}

/** Returns a `collect` audit event for each due drop that loses files with the blobs that are about to be retired. */
async function auditEvents({ options }: SpaceSync, due: DueDrops, retiring: Set<BlobAddress>): Promise<DocumentEdit[]> {
  const edits: DocumentEdit[] = [];
  const time = Math.max(0, Math.floor(options.clock.now()));
  for (const [session, drops] of due) {
    if (drops.length === 0) continue;
    const timeline = await options.replica.timeline(session);
    const losing = new Set<CheckpointId>();
    for (const { checkpoint, upload } of new StoredParcels(timeline, retiring).owned()) {
      if (timeline.parcels(upload.roots).some(({ blobs }) => blobs.some((address) => retiring.has(address))))
        losing.add(checkpoint);
    }
    const firsts = new Set(drops.flatMap(({ checkpoints }) => checkpoints.find((id) => losing.has(id)) ?? []));
    const facts = [...firsts].map((from) => ({
      type: "audit" as const,
      action: "collect",
      from,
      to: timeline.surviving(from),
      time,
    }));
    if (facts.length > 0) edits.push({ document: session, facts, lane: "delivery" });
  }
  return edits;
}

/**
 * Works out which blobs are `needed`, and which are `named` by a `parcel` fact. `unread` is true if there are facts
 * that this version does not know, which may name more blobs.
 */
async function classifyBlobs(
  sync: SpaceSync,
  due: DueDrops,
): Promise<{ needed: Set<BlobAddress>; named: Set<BlobAddress>; unread: boolean }> {
  const { replica } = sync.options;
  const [lastWrites, catalogue] = [await lastWritesOfRevoked(sync), await replica.catalogue()];
  const found = { needed: new Set<BlobAddress>(), named: new Set<BlobAddress>(), unread: catalogue.unread > 0 };
  for (const session of new Set([...(await replica.sessionIds()), ...lastWrites.keys()])) {
    const timeline = await replica.timeline(session);
    const storedParcels = new StoredParcels(timeline, catalogue.retired);
    for (const address of storedParcels.blobsFor(storedParcels.wanted(goneBy(due, session, timeline))))
      found.needed.add(address);
    const late = lastWrites.get(session);
    if (late) for (const address of blobsNeededByLateWrites(late, timeline, storedParcels)) found.needed.add(address);
    for (const { blobs } of timeline.facts("parcel")) for (const address of blobs) found.named.add(address);
    found.unread ||= timeline.unread > 0;
  }
  return found;
}

/**
 * Returns the log objects that can be deleted, because a good, longer segment holds their entries too. Rewrites the
 * others if they still hold updates of an erased session.
 */
export async function compactedLogs({ logs }: SpaceSync, store: Store, dryRun: boolean): Promise<StoredObject[]> {
  const listed = await store.list("log/");
  const covered: StoredObject[] = [];
  const batch = batchFor(store);
  for (const log of await logs.cursors()) {
    const { steps, objects } = await surveyLog(lastSeen(store), logs, log, listed);
    let reach = 0;
    for (const object of objects.filter(({ last }) => last <= steps.length)) {
      // Keep the log's last entry: `LogWriter.mendHead` needs it to rebuild the head.
      if (object.last <= reach && object.first < log[1].seq) covered.push(object);
      else if (object.state === "stale" && !dryRun) await rewrite(batch, object, steps);
      if (object.state === "good" || object.state === "stale") reach = Math.max(reach, object.last);
    }
  }
  await batch.send();
  return covered;
}

/**
 * Returns the old probes, the settled claims, and the doors of invites and phrases that no longer work. Old lease
 * records are not included, as a lease deletes its own.
 */
async function litter({ options }: SpaceSync, store: Store, now: number): Promise<StoredObject[]> {
  const isOld = ({ modified }: StoredObject): boolean => modified <= now - DAY;
  const open = new Set(options.membership.chain.doors(now - DAY).flatMap(({ key, open }) => (open ? [key] : [])));
  const known = new Set(options.membership.chain.doors(now).map(({ key }) => key));
  const found = [
    ...(await store.list(PROBES)).filter(isOld),
    ...(await store.list(DOORS)).filter((door) => known.has(door.key) && !open.has(door.key)),
  ];
  // Keep a claim whose key does not exist yet: it may hold the value that its paused winner is about to write.
  for (const claim of (await store.list(CLAIMS)).filter(isOld)) {
    const key = claim.key.slice(CLAIMS.length, claim.key.lastIndexOf("/"));
    if (key === "" || (await store.poll(key, null)) !== null) found.push(claim);
  }
  return found;
}
