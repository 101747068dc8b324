import pLimit from "p-limit";
import type { Call } from "../call.ts";
import type { Clock } from "../clock.ts";
import type { Identity } from "../crypto/identity.ts";
import { codeOf, explain, type WaymarkError } from "../errors.ts";
import type { BlobAddress, SessionId, WriterId } from "../ids.ts";
import { spaceIn, wrongStore } from "../space/door.ts";
import { CHANGED_KEY, type Membership } from "../space/membership.ts";
import type { Database } from "../store/database.ts";
import type { Store } from "../store/store.ts";
import type { SessionFact } from "../timeline/facts.ts";
import type { Holdings } from "./holdings.ts";
import { entryKey } from "./log-format.ts";
import { LogWriter } from "./log-writer.ts";
import { Logs } from "./logs.ts";
import { type Route, ship } from "./parcels.ts";
import { pull } from "./pull.ts";
import type { DocumentId, Outgoing, Replica } from "./replica.ts";

export interface SpaceSyncOptions {
  membership: Membership;
  replica: Replica;
  identity: Identity;
  writer: WriterId;
  database: Database;
  clock: Clock;
  /** The store and its address, asked for at each round since either can change. */
  connect(): { store: Store; where: string };
  holdingsOf(session: SessionId): Promise<Holdings>;
}

export interface SyncState {
  /** When a round last ended with nothing wrong. */
  lastSynced: number | null;
  /** What stopped the last round, or the objects that it refused. */
  problems: WaymarkError[];
}

/** Keeps one space's replica and its store in step. Rounds take turns, and each can be repeated safely. */
export class SpaceSync {
  readonly logs: Logs;
  state: SyncState = { lastSynced: null, problems: [] };
  readonly #options: SpaceSyncOptions;
  readonly #log: LogWriter;
  readonly #turn = pLimit(1);
  readonly #headTags = new Map<WriterId, string>();
  readonly #sent = new Set<BlobAddress>();
  #seen: { tag: string | null } | null = null;

  constructor(options: SpaceSyncOptions) {
    this.#options = options;
    this.logs = new Logs(options.membership, options.replica, options.database);
    this.#log = new LogWriter({ ...options, logs: this.logs });
  }

  /**
   * Pulls, then pushes. With nothing to push and nothing new, a round that is not `thorough` is one request.
   * It does not throw: what went wrong is returned, and kept in `state`.
   */
  round(call: Call, { thorough = false, push = true } = {}): Promise<WaymarkError[]> {
    return this.#turn(async () => {
      const problems = await this.#exchange(call, thorough, push).catch((error: unknown) => [explain(error)]);
      if (problems.length > 0) this.#seen = null;
      this.state = {
        problems,
        lastSynced: problems.length > 0 || !push ? this.state.lastSynced : this.#options.clock.now(),
      };
      return problems;
    });
  }

  /** Runs `work` between rounds. The next round takes nothing about the store for granted. */
  pause<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#turn(() => {
      this.#seen = null;
      this.#headTags.clear();
      return work();
    });
  }

  /** Leaves word in `store`, for the devices that still use it, of where the space is now. */
  async leaveForwardingAddress(store: Store, movedTo: string): Promise<void> {
    const { writer, identity } = this.#options;
    await this.#log.writeHead(store, { ...(await this.logs.cursor(writer, identity.id)), movedTo });
  }

  async route(session: SessionId, call: Call): Promise<Route> {
    const { membership, replica, database, connect, holdingsOf } = this.#options;
    const [timeline, holdings] = [await replica.timeline(session), await holdingsOf(session)];
    return { store: connect().store, cipher: membership.cipher, database, timeline, holdings, call };
  }

  async #exchange(call: Call, thorough: boolean, push: boolean): Promise<WaymarkError[]> {
    const { membership, replica, writer, connect } = this.#options;
    const { store, where } = connect();
    const outbox = push ? await replica.outbox() : [];
    // The tag is read first, so a change made during the pull shows at the next poll.
    const tag = await store.poll(CHANGED_KEY, this.#seen?.tag ?? null);
    if (!thorough && outbox.length === 0 && tag === this.#seen?.tag) return [];
    if (thorough || !this.#seen) {
      const space = await spaceIn(store);
      if (space !== membership.id) throw wrongStore(where, space);
    }
    // Pushing always follows a pull, so that nothing is sealed for a device that has been revoked.
    const refused = await pull({ store, where, membership, logs: this.logs, headTags: this.#headTags });
    this.#seen = { tag };
    if (refused.has(writer) && (await this.#mendHead(store))) refused.delete(writer);
    const blocked = refused.has(writer) || [...refused.values()].some(({ code }) => code === "store-moved");
    return [...refused.values(), ...(blocked || outbox.length === 0 ? [] : await this.#push(store, outbox, call))];
  }

  /** If only the head of this device's own log is wrong, writes it again. */
  async #mendHead(store: Store): Promise<boolean> {
    const { writer, identity } = this.#options;
    const cursor = await this.logs.cursor(writer, identity.id);
    const [mine, stored] = [
      await this.logs.envelope(writer, cursor.seq),
      await store.get(entryKey(writer, cursor.seq)),
    ];
    if (!mine || !stored || Buffer.compare(mine, stored) !== 0 || (await store.get(entryKey(writer, cursor.seq + 1))))
      return false;
    await this.#log.writeHead(store, cursor);
    return true;
  }

  /** Blobs, log entry, head, `changed`: whatever a reader can see is complete. */
  async #push(store: Store, outbox: Outgoing[], call: Call): Promise<WaymarkError[]> {
    const { replica } = this.#options;
    const stuck = new Map<DocumentId, WaymarkError>();
    const ready: Outgoing[] = [];
    for (const item of outbox.filter(({ lane }) => lane === "work")) {
      try {
        if (!stuck.has(item.document)) await this.#ship(item, call);
      } catch (error) {
        // A session whose own objects are at fault waits alone.
        if (codeOf(error)?.startsWith("store-")) throw error;
        stuck.set(item.document, explain(error));
      }
      if (!stuck.has(item.document)) ready.push(item);
    }
    const deliveries = (await replica.outbox()).filter(({ lane }) => lane === "delivery");
    if (deliveries.length + ready.length > 0) await this.#log.append(store, [...deliveries, ...ready]);
    return [...stuck.values()];
  }

  async #ship(item: Outgoing, call: Call): Promise<void> {
    const { replica, database } = this.#options;
    const { document } = item;
    if (document === "catalogue" || item.cargo.length === 0) return;
    const route = await this.route(document, call);
    for (const [at, cargo] of item.cargo.entries()) {
      const fact: SessionFact | null = await ship(route, cargo, this.#sent);
      const done = at === item.cargo.length - 1 ? [replica.markShipped(item)] : [];
      if (fact) await replica.commit([{ document, facts: [fact], lane: "delivery" }], done);
      else if (done.length > 0) await database.write(done);
      this.#sent.clear();
    }
  }
}
