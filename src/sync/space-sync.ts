import pLimit from "p-limit";
import * as z from "zod";
import type { Identity } from "../crypto/identity.ts";
import type { Change, Database } from "../database/database.ts";
import { defineTable, Table } from "../database/table.ts";
import { codeOf, explain, WaymarkError } from "../domain/errors.ts";
import type { BlobAddress, DeviceId, Oid, SessionId, WriterId } from "../domain/ids.ts";
import { type Call, unattended } from "../runtime/call.ts";
import type { Clock } from "../runtime/clock.ts";
import { type Threads, thisThread } from "../runtime/threads.ts";
import { blobKey } from "../space/cipher.ts";
import { FORMAT_KEY, formatObject, formatOf, wrongStore } from "../space/door.ts";
import { CHANGED_KEY, type Membership } from "../space/membership.ts";
import { lastSeen } from "../store/batch.ts";
import { BLOBS } from "../store/contract/backend.ts";
import type { Store } from "../store/contract/store.ts";
import type { OldVersions } from "../store/contract/versions.ts";
import type { Anchor } from "../timeline/facts.ts";
import { eraseEverywhere } from "./erase-everywhere.ts";
import { type ErasureOptions, Erasures } from "./erasures.ts";
import { DropAges } from "./grace.ts";
import { acceptLate, lastRetiredByRevoked, lateEntries } from "./last-writes.ts";
import type { LocalObjects } from "./local-objects.ts";
import { isDamage } from "./log-entry.ts";
import { LogWriter } from "./log-writer.ts";
import { Logs } from "./logs.ts";
import { OutageRecord } from "./outage.ts";
import { fetchTrees, gitCodec, type PackCodec, type ParcelContext } from "./parcels.ts";
import { pull } from "./pull.ts";
import type { DocumentId, Outgoing, PendingUpload, Replica } from "./replica.ts";
import { type RunningUpload, RunningUploads } from "./running-uploads.ts";
import { StoredParcels } from "./stored-parcels.ts";
import { namingUndelivered, type Undelivered, writtenAfter } from "./undelivered.ts";
import { UploadBatch } from "./upload-batch.ts";
import { WaitingBlobs } from "./waiting-blobs.ts";

const MOST_PASSES = 6;

interface SpaceSyncOptions extends ErasureOptions {
  membership: Membership;
  replica: Replica;
  identity: Identity;
  writer: WriterId;
  database: Database;
  clock: Clock;
  /** The store and its address, asked for at each round since either can change. */
  connect(): { store: Store & { oldVersions?: OldVersions }; where: string };
  localObjectsOf(session: SessionId): Promise<LocalObjects>;
  codec?: PackCodec;
  threads?: Threads;
}

interface SyncState {
  /** When a round last ended with nothing wrong. */
  lastSynced: number | null;
  /** What stopped the last round, or the objects that it refused. */
  problems: WaymarkError[];
}

/** What a round sends: everything, only sync's own records, or nothing. */
type Push = boolean | "delivery";

type UploadWork = (session: SessionId, upload: RunningUpload) => Promise<void>;

/** How far this device has acted on revocations, erasures and undone drops. */
const DONE = defineTable({ name: "done", owner: "sync", scope: "space", row: z.int() });

/** Keeps one space's replica and its store in step. One round runs at a time, and each can be repeated safely. */
export class SpaceSync {
  readonly logs: Logs;
  readonly log: LogWriter;
  readonly dropAges: DropAges;
  readonly erasures: Erasures;
  readonly outage: OutageRecord;
  readonly waitingBlobs: WaitingBlobs;
  readonly options: SpaceSyncOptions;
  /**
   * `retired` counts the retired blobs and revivals at the last complete check for lost parcels, and `revoked` counts
   * the revocations acted on. `drops` is set once the drops that this device began with are noted, and
   * `confirmed/<writer>` is that log's length at its last good round. `Erasures` and `LogWriter` keep marks here too.
   */
  readonly #done: Table<number>;
  readonly #withLock = pLimit(1);
  readonly uploads = new RunningUploads(this.#withLock);
  readonly #headTags = new Map<WriterId, string>();
  readonly #sent = new Set<BlobAddress>();
  /**
   * The tag of `changed` at the last round. `settled` is false after a round that only pulled, since what it read may
   * call for a push.
   */
  #seen: { tag: string | null; settled: boolean } | null = null;
  #state: SyncState = { lastSynced: null, problems: [] };

  constructor(options: SpaceSyncOptions) {
    this.options = options;
    this.logs = new Logs(options.membership, options.replica, options.database);
    this.#done = new Table(options.database, DONE, options.membership.id);
    this.log = new LogWriter({ ...options, logs: this.logs, done: this.#done });
    this.outage = new OutageRecord(options.database, options.membership.id);
    this.dropAges = new DropAges(options.membership.id, options);
    this.waitingBlobs = new WaitingBlobs(options.membership.id, options);
    this.erasures = new Erasures(options, {
      done: this.#done,
      unfinished: this.#sent,
      scrubbed: async () => [...(await this.logs.scrubbed()), ...(await this.waitingBlobs.withoutRetired())],
      forget: (session) => this.dropAges.forget(session),
    });
  }

  /** The outcome of the last round. A revoked device always has a problem, even before its first round. */
  get state(): SyncState {
    const { revocation } = this.options.membership;
    return revocation && this.#state.problems.length === 0 ? { ...this.#state, problems: [revocation] } : this.#state;
  }

  /**
   * Returns this device's updates that others cannot be relied on to have: the outbox and, on a revoked device, what it
   * wrote beyond its pins or in a round that it never finished. Some of those may have arrived, but it cannot tell.
   * Its checkpoints in a session that is erased everywhere else count too.
   */
  async undelivered(): Promise<Undelivered[]> {
    const { membership, replica, identity } = this.options;
    const pins = membership.chain.members.get(identity.id)?.revoked;
    const all: Undelivered[] = await replica.outbox();
    for (const session of (await this.erasures.kept()).keys()) {
      const own = (await replica.timeline(session)).checkpoints().filter(({ device }) => device === identity.id);
      all.push({ document: session, about: session, checkpoints: [] });
      for (const { id } of own) all.push({ document: session, about: session, checkpoints: [id] });
    }
    const delivered = async (writer: WriterId): Promise<number> =>
      Math.min(pins?.[writer]?.seq ?? 0, (await this.#done.get(`confirmed/${writer}`)) ?? Number.POSITIVE_INFINITY);
    if (pins) all.unshift(...(await writtenAfter(this.logs, identity.id, delivered)));
    // A push that was cut short leaves an update both in the log and in the outbox.
    return [
      ...new Map(all.map((item) => [`${item.document} ${item.about} ${item.checkpoints.join()}`, item])).values(),
    ];
  }

  /**
   * Pulls, then pushes. With nothing to push and nothing new, a round that is not `thorough` is one request.
   * It does not throw: what went wrong is returned, and kept in `state`. A large upload goes on outside the round. With
   * `wait`, this waits for it, and then pushes what was behind it.
   */
  async round(
    call: Call,
    { thorough = false, push = true, wait = push === true }: { thorough?: boolean; push?: Push; wait?: boolean } = {},
  ): Promise<WaymarkError[]> {
    for (;;) {
      const { problems, uploads } = await this.#withLock(async () => {
        let isCutShort = false;
        const own = await this.#exchange(call, thorough, push).catch(async (error: unknown) => {
          const problem = explain(error);
          isCutShort = true;
          return [
            problem.code === "revoked" ? namingUndelivered(problem, await this.undelivered().catch(() => [])) : problem,
          ];
        });
        const problems = await this.#noteOutcome([...own, ...(push === true ? this.uploads.report() : [])], push);
        return { problems, uploads: wait && !isCutShort && !this.uploads.isIdle && this.uploads.finished(call) };
      });
      if (!uploads) return problems;
      const failures = await uploads;
      if (failures.length > 0) return this.#withLock(() => this.#noteOutcome(failures, push));
    }
  }

  async #noteOutcome(problems: WaymarkError[], push: Push): Promise<WaymarkError[]> {
    const now = this.options.clock.now();
    if (problems.length > 0) this.#seen = null;
    const isSynced = problems.length === 0 && push === true && this.uploads.isIdle;
    this.#state = { problems, lastSynced: isSynced ? now : this.#state.lastSynced };
    // A good pull does not end an outage, since the store may refuse only writes. A full disk must not fail the round.
    if (push === true || problems.length > 0) await this.outage.note(problems[0], now).catch(() => {});
    return problems;
  }

  /**
   * Runs `work` between rounds and uploads, and forgets the cached tags, so that the next round checks the store afresh.
   */
  async pause<Result>(work: () => Promise<Result>): Promise<Result> {
    for (;;) {
      const ran = await this.#withLock(async () => {
        if (!this.uploads.isIdle) return null;
        this.#seen = null;
        this.#headTags.clear();
        return { result: await work() };
      });
      if (ran) return ran.result;
      await this.uploads.finished();
    }
  }

  /**
   * Revokes a device, pins its logs at the entries that this device has read, and makes the final read. Returns the
   * problems of that read. If it failed, the revocation holds, and the next member to sync makes the read.
   */
  async revoke(device: DeviceId, call: Call = unattended): Promise<WaymarkError[]> {
    const { membership, connect } = this.options;
    const hasLogs = membership.chain.members.get(device)?.kind !== "recovery";
    await this.pause(async () => {
      const theirs = [...(await this.logs.cursors())].filter(([, cursor]) => cursor.device === device);
      const pins = Object.fromEntries(theirs.map(([writer, { seq, hash }]) => [writer, { seq, hash }]));
      await membership.revoke(connect().store, device, pins, hasLogs);
    });
    return hasLogs ? this.round(call, { push: "delivery" }) : [];
  }

  erase(session: SessionId, call: Call): Promise<void> {
    return eraseEverywhere(this, session, call);
  }

  /** Writes the space's new address into this device's head in the old `store`, for the devices that still use it. */
  async leaveForwardingAddress(store: Store, movedTo: string): Promise<void> {
    const { writer, identity } = this.options;
    await this.log.writeHead(store, { ...(await this.logs.cursor(writer, identity.id)), movedTo });
  }

  /**
   * Has the blobs of unsent saves uploaded again if `store` lacks them. Call it in a `pause`, before switching to a store
   * that is no copy of the present one: an upload may have gone on after another device moved the space.
   */
  async resendMissing(store: Store): Promise<void> {
    const { replica, identity } = this.options;
    const stored = new Set([...(await store.list(BLOBS)).map(({ key }) => key), ...(await this.waitingBlobs.keys())]);
    const isMissing = (address: BlobAddress): boolean => !stored.has(blobKey(address));
    for (const address of [...this.#sent].filter(isMissing)) this.#sent.delete(address);
    const { retired } = await replica.catalogue();
    const lost = new Set<BlobAddress>();
    for (const session of new Set((await this.#sendable()).flatMap(({ about }) => about ?? []))) {
      const timeline = await replica.timeline(session);
      const parcels = [...timeline.facts("parcel"), ...timeline.facts("anchor-parcel")];
      for (const { blobs } of parcels.filter(({ stamp }) => stamp.device === identity.id))
        for (const address of blobs) if (isMissing(address) && !retired.has(address)) lost.add(address);
    }
    await replica.retire([...lost]);
  }

  /**
   * Downloads trees to this device. If no known parcel gives them, it pulls and tries again: an earlier pull may have
   * stopped before the log that has their parcels.
   */
  async fetch(
    session: SessionId,
    roots: readonly Oid[],
    getAnchor: (anchor: Anchor) => Promise<void>,
    call: Call,
  ): Promise<void> {
    const attempt = async (): Promise<void> => fetchTrees(await this.parcelContext(session, call), roots, getAnchor);
    await attempt().catch(async (error: unknown) => {
      if (codeOf(error) !== "not-uploaded") throw error;
      const [problem] = await this.round(call, { thorough: true, push: false });
      await attempt().catch((again: unknown) => Promise.reject((codeOf(again) === "not-uploaded" && problem) || again));
    });
  }

  async parcelContext(session: SessionId, call: Call): Promise<ParcelContext> {
    const {
      membership,
      replica,
      database,
      connect,
      localObjectsOf,
      codec = gitCodec,
      threads = thisThread,
    } = this.options;
    const [timeline, localObjects] = [await replica.timeline(session), await localObjectsOf(session)];
    const { retired } = await replica.catalogue();
    return {
      store: this.waitingBlobs.around(connect().store),
      cipher: membership.cipher,
      codec,
      threads,
      retired,
      database,
      timeline,
      localObjects,
      call,
    };
  }

  /**
   * Pulls and pushes until nothing is left to push. A pull comes before each push, so that nothing is sealed for a
   * revoked device. A pull also follows each push: `gc` pulls between retiring and deleting, so either `gc` sees what
   * was pushed, or this device sees what was retired.
   */
  async #exchange(call: Call, thorough: boolean, push: Push): Promise<WaymarkError[]> {
    const { membership, writer, connect } = this.options;
    membership.throwIfRevoked();
    const { store: polled, where } = connect();
    // A store that changes as a whole is asked for news once a pass, by the poll.
    const store = lastSeen(polled);
    const outbox = push === true ? await this.#sendable() : [];
    const canSend = outbox.some((item) => !this.uploads.holdsBack(item));
    const newest = canSend ? (outbox.at(-1)?.n ?? 0) : 0;
    const read = async (): Promise<Map<WriterId, WaymarkError>> => {
      const refused = await pull({ store, where, membership, logs: this.logs, headTags: this.#headTags });
      if (push) await this.erasures.object(store);
      await this.erasures.apply();
      return refused;
    };
    for (let pass = 1; ; pass++) {
      // The tag is read first, so a change made during the pull shows at the next poll.
      const tag = await polled.poll(CHANGED_KEY, this.#seen?.tag ?? null);
      const isQuiet = tag === this.#seen?.tag && (this.#seen.settled || !push);
      if (pass === 1 && !thorough && newest === 0 && isQuiet) return [];
      const format = pass === 1 && (thorough || !this.#seen) ? await formatOf(store) : undefined;
      if (format !== undefined && format?.space !== membership.id) throw wrongStore(where, format?.space ?? null);
      let refused = await read();
      // The store may have been moved or put back with an older `format` than its chain needs.
      if (push && format && format.version < membership.chain.storeFormat)
        await store.put(FORMAT_KEY, formatObject(membership.id, membership.chain.storeFormat));
      if (push) refused = await this.#finalReads(refused, read);
      this.#seen = { tag, settled: false };
      const hasMoved = [...refused.values()].some(({ code }) => code === "store-moved");
      if (!hasMoved && refused.has(writer) && (await this.log.mendHead(store))) refused.delete(writer);
      if (!push || hasMoved || refused.has(writer)) return [...refused.values()];
      await this.#retireAfterRevocations();
      if ((await this.#done.get(`confirmed/${writer}`)) === undefined) await this.#confirm();
      const { pushed, stuck } = await this.#push(store, newest, refused.size === 0, call);
      if (pushed && pass < MOST_PASSES) continue;
      this.#seen = { tag, settled: !pushed };
      const problems = [...refused.values(), ...stuck, ...(pushed ? [syncBusy()] : [])];
      if (problems.length === 0) await this.#confirm();
      await this.#noteDrops(store);
      return problems;
    }
  }

  /**
   * Makes the final read for each revocation that has had none, and returns the problems of the last pull. A device
   * checks the chain after each push, before it reports the push or deletes anything. So a read of its logs that begins
   * after the revocation finds all that it reported as synced, and every drop that it went on to collect.
   */
  async #finalReads(
    refused: Map<WriterId, WaymarkError>,
    read: () => Promise<Map<WriterId, WaymarkError>>,
  ): Promise<Map<WriterId, WaymarkError>> {
    const { membership, replica, identity } = this.options;
    const owed = async (problems: Map<WriterId, WaymarkError>): Promise<{ hash: string; device: DeviceId }[]> => {
      const catalogue = await replica.catalogue();
      // A log that was not read may close the revocation. Only the revoker goes on in spite of damage.
      const mayRead = (by: DeviceId): boolean =>
        [...problems.values()].every(
          (problem) => by === identity.id && (isDamage(problem) || problem.code === "store-rolled-back"),
        );
      return membership.chain.entries.flatMap(({ action, hash, by }) =>
        action.type === "revoke" && action.finalRead && !catalogue.isClosed(hash) && mayRead(by)
          ? [{ hash, device: action.device }]
          : [],
      );
    };
    const begun = await owed(refused);
    if (begun.length === 0) return refused;
    const late = await lateEntries(this, (id) => begun.some(({ device }) => device === id));
    // Pull before accepting them: if another device has closed the revocation, they may have been written after that.
    const again = await read();
    const open = (await owed(again)).filter(({ hash }) => begun.some((one) => one.hash === hash));
    if (open.length === 0) return again;
    const accepted = late.filter((log) => log.entries.length > 0 && open.some(({ device }) => device === log.device));
    for (const log of accepted) await acceptLate(this.logs, log);
    const facts = open.map(({ hash }) => ({ type: "retire" as const, blobs: [], closes: hash }));
    await replica.commit([{ document: "catalogue", facts, lane: "delivery" }]);
    // The accepted entries may say that their writer had read further in other logs.
    return accepted.length > 0 ? read() : again;
  }

  /** Records that all of this device's log so far is known to be delivered. */
  async #confirm(): Promise<void> {
    const { writer, identity, database } = this.options;
    const [key, { seq }] = [`confirmed/${writer}`, await this.logs.cursor(writer, identity.id)];
    if (seq !== (await this.#done.get(key))) await database.write([this.#done.put(key, seq)]);
  }

  /** Starts the grace period of the drops that are new here. */
  async #noteDrops(store: Store): Promise<void> {
    const { replica } = this.options;
    const { sessions, whenNoted } = await replica.newDrops();
    const noted = (await this.#done.get("drops"))
      ? this.dropAges.note(store, sessions, whenNoted)
      : this.dropAges.note(store, await replica.sessionIds(), [...whenNoted, this.#done.put("drops", 1)]);
    // If the store does not tell its time, a later round notes them, which only makes their grace longer.
    await noted.catch((error: unknown) => (codeOf(error)?.startsWith("store-") ? null : Promise.reject(error)));
  }

  /**
   * Sends the outbox, as far as the item `newest`. It writes blobs, log entries, the head and `changed` in that order,
   * so that whatever a reader can see is complete. `isCurrent` says that the pull read every log.
   */
  async #push(
    store: Store,
    newest: number,
    isCurrent: boolean,
    call: Call,
  ): Promise<{ pushed: boolean; stuck: WaymarkError[] }> {
    const { replica, database } = this.options;
    const stuck = new Map<DocumentId, WaymarkError>();
    const attempt = async (document: DocumentId, work: UploadWork): Promise<void> => {
      try {
        if (document !== "catalogue" && !stuck.has(document))
          await this.uploads.run(document, call, (upload) => work(document, upload));
      } catch (error) {
        // A store error ends the push. Any other error holds back only this session.
        if (codeOf(error)?.startsWith("store-")) throw error;
        stuck.set(document, explain(error));
      }
    };
    const due = async (): Promise<Outgoing[]> =>
      (await this.#sendable()).filter(({ lane, n }) => lane === "work" && n <= newest);
    const withUploads = (await due()).filter(({ cargo }) => cargo.length > 0);
    for (const document of new Set(withUploads.map((item) => item.document))) {
      const groups = withUploads
        .filter((item) => item.document === document)
        .map((item) => ({ uploads: item.cargo, whenDone: [replica.markUploaded(item)] }));
      await attempt(document, (session, upload) => this.#upload(session, groups, upload));
    }
    // A session's updates go in order, as far as the first that still has something to upload.
    const waiting = new Set<DocumentId>();
    const ready = (await due()).filter(({ document, cargo }) => {
      if (cargo.length > 0) waiting.add(document);
      return !waiting.has(document);
    });
    const retired = (await replica.catalogue()).retired.size;
    const causes = retired + (await replica.revivals());
    if (retired > 0 && (causes !== (await this.#done.get("retired")) || ready.some(({ revives }) => revives))) {
      for (const session of await replica.sessionIds())
        await attempt(session, (_session, upload) => this.#uploadAgain(session, upload));
      // An upload that is still running may rest on a blob that was retired since it began, so the check is made again.
      if (isCurrent && stuck.size === 0 && this.uploads.isIdle)
        await database.write([this.#done.put("retired", causes)]);
    }
    const outgoing = [...(await this.#sendable()).filter(({ lane }) => lane === "delivery"), ...ready].filter(
      (item) => !this.uploads.holdsBack(item),
    );
    const pushed = outgoing.length > 0 || (await this.log.hasUnreportedReads());
    if (pushed) await this.log.append(await this.waitingBlobs.batch(store), outgoing);
    else await this.log.announceIfOwed(store);
    return { pushed, stuck: [...stuck.values()] };
  }

  /** Returns the outbox without the updates of erased sessions that this device keeps. */
  async #sendable(): Promise<Outgoing[]> {
    const { replica, membership } = this.options;
    return (await replica.outbox()).filter(({ about }) => !about || !membership.chain.erased.has(about));
  }

  /** Uploads parcels, and records their facts in batches. A group's `whenDone` is written once all of it is stored. */
  async #upload(
    session: SessionId,
    groups: { uploads: PendingUpload[]; whenDone: Change[] }[],
    upload: RunningUpload,
  ): Promise<void> {
    const { replica, database, membership } = this.options;
    const batch = new UploadBatch(await this.parcelContext(session, upload.call), this.#sent);
    upload.progress = batch.progress;
    const done: Change[] = [];
    const record = async (): Promise<void> => {
      const [facts, changes] = [await batch.flush(), done.splice(0)];
      await upload.record(async () => {
        if (membership.chain.erased.has(session)) await replica.retire(facts.flatMap(({ blobs }) => blobs));
        else if (facts.length > 0) await replica.commit([{ document: session, facts, lane: "delivery" }], changes);
        else if (changes.length > 0) await database.write(changes);
      });
      for (const { blobs } of facts) for (const address of blobs) this.#sent.delete(address);
    };
    try {
      for (const { uploads, whenDone } of groups) {
        for (const item of uploads) {
          if (batch.isFull) await record();
          await batch.add(item);
        }
        done.push(...whenDone);
      }
    } finally {
      // Even if a parcel cannot be packed, record the ones before it.
      await record();
    }
  }

  /** Uploads again whatever is still wanted, is held on this device, and depends on a retired blob. */
  async #uploadAgain(session: SessionId, running: RunningUpload): Promise<void> {
    const { replica, membership, localObjectsOf } = this.options;
    if (membership.chain.erased.has(session)) return;
    const [timeline, catalogue] = [await replica.timeline(session), await replica.catalogue()];
    const storedParcels = new StoredParcels(timeline, catalogue.retired);
    const lacking = storedParcels.wanted((id) => timeline.isDropped(id)).filter((upload) => !storedParcels.has(upload));
    if (lacking.length === 0 || !catalogue.session(session)) return;
    const localObjects = await localObjectsOf(session);
    const held: PendingUpload[] = [];
    for (const upload of lacking) {
      const range = upload.kind === "anchor" ? await localObjects.anchorRange(upload.commit) : undefined;
      if (upload.kind === "trees" && (await localObjects.holds([...upload.roots, ...upload.ground]))) held.push(upload);
      else if (upload.kind === "anchor" && range && [null, range.from].includes(upload.from)) held.push(upload);
    }
    await this.#upload(session, [{ uploads: held, whenDone: [] }], running);
  }

  /** After each revocation, retires the blobs that a revoked device may still be deleting in its own `gc`. */
  async #retireAfterRevocations(): Promise<void> {
    const { membership, replica, database } = this.options;
    const count = [...membership.chain.members.values()].filter(({ revoked }) => revoked).length;
    if (count === 0 || count === (await this.#done.get("revoked"))) return;
    await replica.retire(await lastRetiredByRevoked(this));
    await database.write([this.#done.put("revoked", count)]);
  }
}

function syncBusy(): WaymarkError {
  return new WaymarkError("sync-busy", "other devices kept changing what this one was sending", "try again");
}
