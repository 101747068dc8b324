import pLimit from "p-limit";
import * as z from "zod";
import { defineTable, Table } from "../database/table.ts";
import { codeOf, explain, WaymarkError } from "../domain/errors.ts";
import type { DeviceId, Oid, SessionId, WriterId } from "../domain/ids.ts";
import { type Call, unattended } from "../runtime/call.ts";
import { FORMAT_KEY, formatObject, formatOf, wrongStore } from "../space/door.ts";
import { CHANGED_KEY } from "../space/membership.ts";
import { lastSeen } from "../store/batch.ts";
import type { Store } from "../store/contract/store.ts";
import type { Anchor } from "../timeline/facts.ts";
import { eraseEverywhere } from "./erase-everywhere.ts";
import { Erasures } from "./erasures.ts";
import { DropAges } from "./grace.ts";
import { LogWriter } from "./log-writer.ts";
import { Logs } from "./logs.ts";
import { OutageRecord } from "./outage.ts";
import { fetchTrees, type ParcelContext } from "./parcels.ts";
import { pull } from "./pull.ts";
import { Announcements, MANY_LOGS } from "./round/announcements.ts";
import type { SpaceSyncOptions } from "./round/options.ts";
import { pushOutbox, sendable } from "./round/push.ts";
import { makeFinalReads, retireAfterRevocations } from "./round/revocations.ts";
import { Uploader } from "./round/uploader.ts";
import { RunningUploads } from "./running-uploads.ts";
import { namingUndelivered, type Undelivered, writtenAfter } from "./undelivered.ts";
import { WaitingBlobs } from "./waiting-blobs.ts";

const MOST_PASSES = 6;

interface SyncState {
  /** When a round last ended with nothing wrong. */
  lastSynced: number | null;
  /** What stopped the last round, or the objects that it refused. */
  problems: WaymarkError[];
}

/** What a round sends: everything, only sync's own records, or nothing. */
type Push = boolean | "delivery";

interface RoundOptions {
  thorough?: boolean;
  push?: Push;
  wait?: boolean;
  byAnnouncements?: boolean;
}

interface Pulled {
  refused: Map<WriterId, WaymarkError>;
  /** False if it read only the logs that `changed` names. */
  listed: boolean;
}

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
   * `confirmed/<writer>` is that log's length at its last good round. `Erasures`, `LogWriter` and `Announcements`
   * keep marks here too.
   */
  readonly #done: Table<number>;
  readonly #withLock = pLimit(1);
  readonly uploads = new RunningUploads(this.#withLock);
  readonly #announcements: Announcements;
  readonly #headTags = new Map<WriterId, string>();
  readonly #uploader: Uploader;
  /**
   * The tag of `changed` at the last round. `settled` is false after a round that only pulled, since what it read may
   * call for a push. `listed` is false after one that went by the announcements.
   */
  #seen: { tag: string | null; settled: boolean; listed: boolean } | null = null;
  #state: SyncState = { lastSynced: null, problems: [] };

  constructor(options: SpaceSyncOptions) {
    this.options = options;
    this.logs = new Logs(options.membership, options.replica, options.database, options.threads);
    this.#done = new Table(options.database, DONE, options.membership.id);
    this.log = new LogWriter({
      ...options,
      logs: this.logs,
      done: this.#done,
      announceHead: (store) => this.#announcements.write(store),
    });
    this.#announcements = new Announcements(options, this.#done);
    this.outage = new OutageRecord(options.database, options.membership.id);
    this.dropAges = new DropAges(options.membership.id, options);
    this.waitingBlobs = new WaitingBlobs(options.membership.id, options);
    this.#uploader = new Uploader(options, this.waitingBlobs);
    this.erasures = new Erasures(options, {
      done: this.#done,
      unfinished: this.#uploader.sent,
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
   * `wait`, this waits for it, and then pushes what was behind it. With `byAnnouncements`, a round with nothing to push
   * reads only the logs that `changed` names.
   */
  async round(
    call: Call,
    { thorough = false, push = true, wait = push === true, byAnnouncements = false }: RoundOptions = {},
  ): Promise<WaymarkError[]> {
    for (;;) {
      const { problems, uploads } = await this.#withLock(async () => {
        let isCutShort = false;
        const own = await this.#exchange(call, { thorough, push, byAnnouncements }).catch(async (error: unknown) => {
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
        this.#announcements.forget();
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
    await this.#uploader.retireMissing(store, await sendable(this.options));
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

  parcelContext(session: SessionId, call: Call): Promise<ParcelContext> {
    return this.#uploader.parcelContext(session, call);
  }

  /**
   * Pulls and pushes until nothing is left to push. A pull comes before each push, so that nothing is sealed for a
   * revoked device. A pull also follows each push: `gc` pulls between retiring and deleting, so either `gc` sees what
   * was pushed, or this device sees what was retired.
   */
  async #exchange(
    call: Call,
    { thorough, push, byAnnouncements }: Required<Omit<RoundOptions, "wait">>,
  ): Promise<WaymarkError[]> {
    const { membership, writer, connect } = this.options;
    membership.throwIfRevoked();
    const { store: polled, where } = connect();
    // A store that changes as a whole is asked for news once a pass, by the poll.
    const store = lastSeen(polled);
    const outbox = push === true ? await sendable(this.options) : [];
    const canSend = outbox.some((item) => !this.uploads.holdsBack(item));
    const newest = canSend ? (outbox.at(-1)?.n ?? 0) : 0;
    const read = async (mayGoByAnnouncements = false): Promise<Pulled> => {
      const pulled = await this.#pull(store, where, mayGoByAnnouncements);
      if (push) await this.erasures.object(store);
      await this.erasures.apply();
      return pulled;
    };
    for (let pass = 1; ; pass++) {
      // The tag is read first, so a change made during the pull shows at the next poll.
      const tag = await polled.poll(CHANGED_KEY, this.#seen?.tag ?? null);
      const isQuiet =
        tag === this.#seen?.tag && (this.#seen.settled || !push) && (this.#seen.listed || byAnnouncements);
      if (pass === 1 && !thorough && newest === 0 && isQuiet) return [];
      const format = pass === 1 && (thorough || !this.#seen) ? await formatOf(store) : undefined;
      if (format !== undefined && format?.space !== membership.id) throw wrongStore(where, format?.space ?? null);
      if (pass === 1) await this.#skipDropSurveyIfNew();
      const mayGoByAnnouncements = pass === 1 && byAnnouncements && !thorough && newest === 0 && this.#seen !== null;
      let { refused, listed } = await read(mayGoByAnnouncements);
      // The store may have been moved or put back with an older `format` than its chain needs.
      if (push && format && format.version < membership.chain.storeFormat)
        await store.put(FORMAT_KEY, formatObject(membership.id, membership.chain.storeFormat));
      if (push) refused = await makeFinalReads(this, refused, async () => (await read()).refused);
      this.#seen = { tag, settled: false, listed };
      const hasMoved = [...refused.values()].some(({ code }) => code === "store-moved");
      if (!hasMoved && refused.has(writer) && (await this.log.mendHead(store))) refused.delete(writer);
      if (!push || hasMoved || refused.has(writer)) return [...refused.values()];
      await retireAfterRevocations(this, this.#done);
      if ((await this.#done.get(`confirmed/${writer}`)) === undefined) await this.#confirm();
      const { options, log, uploads, waitingBlobs } = this;
      const [announcements, uploader, done] = [this.#announcements, this.#uploader, this.#done];
      const sender = { options, log, announcements, uploads, waitingBlobs, uploader, done };
      const { pushed, stuck } = await pushOutbox(sender, store, newest, refused.size === 0, call);
      if (pushed && pass < MOST_PASSES) continue;
      this.#seen = { tag, settled: !pushed, listed };
      const problems = [...refused.values(), ...stuck, ...(pushed ? [syncBusy()] : [])];
      if (problems.length === 0) await this.#confirm();
      await this.#noteDrops(store);
      return problems;
    }
  }

  /** Reads what is new in the store. In a large space it reads the announcements first, and may go by them alone. */
  async #pull(store: Store, where: string, mayGoByAnnouncements: boolean): Promise<Pulled> {
    const { membership, identity, writer: own, manyLogs = MANY_LOGS } = this.options;
    const [logs, headTags] = [this.logs, this.#headTags];
    const announced = (await logs.cursors()).size >= manyLogs ? await this.#announcements.read(store) : null;
    const moved = new Set<WriterId>();
    const onMoved = (writer: WriterId): void => void (writer === own || moved.add(writer));
    const only = (mayGoByAnnouncements && announced) || undefined;
    // A head that is read without its tag must not keep its old one, or a store that went back to it would pass.
    for (const writer of only ?? []) headTags.delete(writer);
    let isComplete = false;
    try {
      const refused = await pull({ store, where, membership, self: identity.id, logs, headTags, only, onMoved });
      isComplete = refused.size === 0;
      return { refused, listed: only === undefined };
    } finally {
      await this.#announcements.notePull(announced, { moved: [...moved], isComplete });
    }
  }

  /** Records that all of this device's log so far is known to be delivered. */
  async #confirm(): Promise<void> {
    const { writer, identity, database } = this.options;
    const [key, { seq }] = [`confirmed/${writer}`, await this.logs.cursor(writer, identity.id)];
    if (seq !== (await this.#done.get(key))) await database.write([this.#done.put(key, seq)]);
  }

  /** Spares a new device the search of every session for drops: all of its drops arrive by a pull, which marks them. */
  async #skipDropSurveyIfNew(): Promise<void> {
    const { replica, database } = this.options;
    if (await this.#done.get("drops")) return;
    const isNew = (await this.logs.cursors()).size === 0 && (await replica.sessionIds()).length === 0;
    if (isNew) await database.write([this.#done.put("drops", 1)]);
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
}

function syncBusy(): WaymarkError {
  return new WaymarkError("sync-busy", "other devices kept changing what this one was sending", "try again");
}
