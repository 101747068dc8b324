import pLimit from "p-limit";
import * as z from "zod";
import type { Identity } from "../crypto/identity.ts";
import { hash } from "../crypto/sodium.ts";
import type { Change, Database } from "../database/database.ts";
import { defineTable, Table } from "../database/table.ts";
import { codeOf, explain, WaymarkError } from "../domain/errors.ts";
import type { BlobAddress, DeviceId, Oid, SessionId, WriterId } from "../domain/ids.ts";
import type { Call } from "../runtime/call.ts";
import type { Clock } from "../runtime/clock.ts";
import { type Threads, thisThread } from "../runtime/threads.ts";
import { spaceIn, wrongStore } from "../space/door.ts";
import { CHANGED_KEY, type Membership } from "../space/membership.ts";
import type { Store } from "../store/contract/store.ts";
import type { Anchor } from "../timeline/facts.ts";
import { lastRetiredByRevoked } from "./last-writes.ts";
import type { LocalObjects } from "./local-objects.ts";
import { LogWriter } from "./log-writer.ts";
import { Logs } from "./logs.ts";
import { fetchTrees, gitCodec, type PackCodec, type ParcelContext } from "./parcels.ts";
import { pull } from "./pull.ts";
import type { DocumentId, Outgoing, PendingUpload, Replica } from "./replica.ts";
import { StoredParcels } from "./stored-parcels.ts";
import { UploadBatch } from "./upload-batch.ts";

const MOST_PASSES = 6;

interface SpaceSyncOptions {
  membership: Membership;
  replica: Replica;
  identity: Identity;
  writer: WriterId;
  database: Database;
  clock: Clock;
  /** The store and its address, asked for at each round since either can change. */
  connect(): { store: Store; where: string };
  localObjectsOf(session: SessionId): Promise<LocalObjects>;
  /** Called before an erased session's facts go. Returns the changes that forget all else about it. */
  onErase?(session: SessionId): Promise<Change[]>;
  codec?: PackCodec;
  threads?: Threads;
}

interface SyncState {
  /** When a round last ended with nothing wrong. */
  lastSynced: number | null;
  /** What stopped the last round, or the objects that it refused. */
  problems: WaymarkError[];
}

/** How far this device has acted on revocations, erasures and undone drops. */
const DONE = defineTable({ name: "done", owner: "sync", scope: "space", row: z.int() });

/** Keeps one space's replica and its store in step. One round runs at a time, and each can be repeated safely. */
export class SpaceSync {
  readonly logs: Logs;
  readonly log: LogWriter;
  /** The outcome of the last round. */
  state: SyncState = { lastSynced: null, problems: [] };
  readonly options: SpaceSyncOptions;
  /**
   * `retired` counts the retired blobs and revivals at the last complete check for lost parcels, `revoked` counts the
   * revocations acted on, and `erased/<hash>` marks each session that is erased here.
   */
  readonly #done: Table<number>;
  readonly #withLock = pLimit(1);
  readonly #headTags = new Map<WriterId, string>();
  readonly #sent = new Set<BlobAddress>();
  /**
   * The tag of `changed` at the last round. `settled` is false after a round that only pulled, since what it read may
   * call for a push.
   */
  #seen: { tag: string | null; settled: boolean } | null = null;

  constructor(options: SpaceSyncOptions) {
    this.options = options;
    this.logs = new Logs(options.membership, options.replica, options.database);
    this.#done = new Table(options.database, DONE, options.membership.id);
    this.log = new LogWriter({ ...options, logs: this.logs });
  }

  /**
   * Pulls, then pushes. With nothing to push and nothing new, a round that is not `thorough` is one request.
   * It does not throw: what went wrong is returned, and kept in `state`.
   */
  round(call: Call, { thorough = false, push = true } = {}): Promise<WaymarkError[]> {
    return this.#withLock(async () => {
      const problems = await this.#exchange(call, thorough, push).catch((error: unknown) => [explain(error)]);
      if (problems.length > 0) this.#seen = null;
      this.state = {
        problems,
        lastSynced: problems.length > 0 || !push ? this.state.lastSynced : this.options.clock.now(),
      };
      return problems;
    });
  }

  /** Runs `work` between rounds, and forgets the cached tags, so that the next round checks the store afresh. */
  pause<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#withLock(() => {
      this.#seen = null;
      this.#headTags.clear();
      return work();
    });
  }

  /** Revokes a device, and pins its logs at the entries that this device has read. Pull first, or work is cut off. */
  revoke(device: DeviceId): Promise<void> {
    const { membership, connect } = this.options;
    return this.pause(async () => {
      const theirs = [...(await this.logs.cursors())].filter(([, cursor]) => cursor.device === device);
      const pins = Object.fromEntries(theirs.map(([writer, { seq, hash }]) => [writer, { seq, hash }]));
      await membership.revoke(connect().store, device, pins);
    });
  }

  /** Writes the space's new address into this device's head in the old `store`, for the devices that still use it. */
  async leaveForwardingAddress(store: Store, movedTo: string): Promise<void> {
    const { writer, identity } = this.options;
    await this.log.writeHead(store, { ...(await this.logs.cursor(writer, identity.id)), movedTo });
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
      store: connect().store,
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
  async #exchange(call: Call, thorough: boolean, push: boolean): Promise<WaymarkError[]> {
    const { membership, replica, writer, connect } = this.options;
    const { store, where } = connect();
    const newest = push ? ((await replica.outbox()).at(-1)?.n ?? 0) : 0;
    for (let pass = 1; ; pass++) {
      // The tag is read first, so a change made during the pull shows at the next poll.
      const tag = await store.poll(CHANGED_KEY, this.#seen?.tag ?? null);
      const isQuiet = tag === this.#seen?.tag && (this.#seen.settled || !push);
      if (pass === 1 && !thorough && newest === 0 && isQuiet) return [];
      if (pass === 1 && (thorough || !this.#seen)) {
        const space = await spaceIn(store);
        if (space !== membership.id) throw wrongStore(where, space);
      }
      const refused = await pull({ store, where, membership, logs: this.logs, headTags: this.#headTags });
      await this.#erase();
      this.#seen = { tag, settled: false };
      const hasMoved = [...refused.values()].some(({ code }) => code === "store-moved");
      if (!hasMoved && refused.has(writer) && (await this.log.mendHead(store))) refused.delete(writer);
      if (!push || hasMoved || refused.has(writer)) return [...refused.values()];
      await this.#retireAfterRevocations();
      const { pushed, stuck } = await this.#push(store, newest, refused.size === 0, call);
      if (pushed && pass < MOST_PASSES) continue;
      this.#seen = { tag, settled: !pushed };
      return [...refused.values(), ...stuck, ...(pushed ? [syncBusy()] : [])];
    }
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
    const attempt = async (document: DocumentId, work: (session: SessionId) => Promise<void>): Promise<void> => {
      try {
        if (document !== "catalogue" && !stuck.has(document)) await work(document);
      } catch (error) {
        // A store error ends the push. Any other error holds back only this session.
        if (codeOf(error)?.startsWith("store-")) throw error;
        stuck.set(document, explain(error));
      }
    };
    const due = async (): Promise<Outgoing[]> =>
      (await replica.outbox()).filter(({ lane, n }) => lane === "work" && n <= newest);
    const withUploads = (await due()).filter(({ cargo }) => cargo.length > 0);
    for (const document of new Set(withUploads.map((item) => item.document))) {
      const groups = withUploads
        .filter((item) => item.document === document)
        .map((item) => ({ uploads: item.cargo, whenDone: [replica.markUploaded(item)] }));
      await attempt(document, (session) => this.#upload(session, groups, call));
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
      for (const session of await replica.sessionIds()) await attempt(session, () => this.#uploadAgain(session, call));
      if (isCurrent && stuck.size === 0) await database.write([this.#done.put("retired", causes)]);
    }
    const outgoing = [...(await replica.outbox()).filter(({ lane }) => lane === "delivery"), ...ready];
    const pushed = outgoing.length > 0 || (await this.log.hasUnreportedReads());
    if (pushed) await this.log.append(store, outgoing);
    return { pushed, stuck: [...stuck.values()] };
  }

  /** Uploads parcels, and records their facts in batches. A group's `whenDone` is written once all of it is stored. */
  async #upload(
    session: SessionId,
    groups: { uploads: PendingUpload[]; whenDone: Change[] }[],
    call: Call,
  ): Promise<void> {
    const { replica, database } = this.options;
    const batch = new UploadBatch(await this.parcelContext(session, call), this.#sent);
    const done: Change[] = [];
    const record = async (): Promise<void> => {
      const [facts, changes] = [await batch.flush(), done.splice(0)];
      if (facts.length > 0) await replica.commit([{ document: session, facts, lane: "delivery" }], changes);
      else if (changes.length > 0) await database.write(changes);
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
  async #uploadAgain(session: SessionId, call: Call): Promise<void> {
    const { replica, localObjectsOf } = this.options;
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
    await this.#upload(session, [{ uploads: held, whenDone: [] }], call);
  }

  /** After each revocation, retires the blobs that a revoked device may still be deleting in its own `gc`. */
  async #retireAfterRevocations(): Promise<void> {
    const { membership, replica, database } = this.options;
    const count = [...membership.chain.members.values()].filter(({ revoked }) => revoked).length;
    if (count === 0 || count === (await this.#done.get("revoked"))) return;
    await replica.retire(await lastRetiredByRevoked(this));
    await database.write([this.#done.put("revoked", count)]);
  }

  /** Deletes from this device the sessions that the chain says are erased, and anything saved in them since. */
  async #erase(): Promise<void> {
    const { membership, replica, database, onErase } = this.options;
    if (membership.chain.erased.size === 0) return;
    const unsent = new Set((await replica.outbox()).map(({ about }) => about));
    for (const session of membership.chain.erased) {
      // The mark is a hash, so that no key names the session. Version 1 wrote the id itself, and left some rows behind.
      const mark = `erased/${hash(session)}`;
      if (!unsent.has(session) && (await this.#done.get(mark))) continue;
      // Compact before deleting too. LevelDB drops a value only when it merges two files, so the value must reach a
      // file before its deletion does.
      await database.compact?.();
      await replica.erase(session, [
        ...((await onErase?.(session)) ?? []),
        ...(await this.logs.scrubbed()),
        this.#done.delete(`erased/${session}`),
      ]);
      await database.compact?.();
      await database.write([this.#done.put(mark, 1)]);
    }
  }
}

function syncBusy(): WaymarkError {
  return new WaymarkError("sync-busy", "other devices kept changing what this one was sending", "try again");
}
