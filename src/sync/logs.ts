import pLimit from "p-limit";
import * as z from "zod";
import type { Change, Database } from "../database/database.ts";
import { defineTable, Table } from "../database/table.ts";
import { type DeviceId, WriterId } from "../domain/ids.ts";
import { type Threads, thisThread } from "../runtime/threads.ts";
import { tampered, withheld } from "../space/cipher.ts";
import type { Membership } from "../space/membership.ts";
import { openSigned } from "../space/signed.ts";
import type { Store } from "../store/contract/store.ts";
import { markHandled } from "./blobs.ts";
import { type Entry, isDamage, openEntry, orDamaged } from "./log-entry.ts";
import {
  entryKey,
  envelopesIn,
  Head,
  headKey,
  LOG_START,
  LogPosition,
  type LogSpan,
  spansHolding,
} from "./log-format.ts";
import { Strays } from "./log-strays.ts";
import type { Replica } from "./replica.ts";
import { EntryChecks } from "./round/entry-checks.ts";

/**
 * How far this device has verified one log, and how far that log says that its writer had read the others. For another
 * device's log, `seen` may leave out the positions that this device has read beyond.
 */
const Cursor = LogPosition.extend({ seen: z.record(WriterId, LogPosition) });
export type Cursor = z.infer<typeof Cursor>;

export const startOf = (device: DeviceId): Cursor => ({ ...LOG_START, device, seen: {} });

/** A verified entry that continues its log. */
export interface LogStep extends Pick<Entry, "incoming" | "envelope" | "relays"> {
  cursor: Cursor;
}

/** How far to read. With no hash, any entry that continues the log will do. */
interface Goal {
  seq: number;
  hash?: string;
}

const PARALLEL_READS = 16;
/** From this many entries on, a read has them checked on other threads. */
const LONG_READ = 256;

const CURSORS = defineTable({ name: "cursors", owner: "sync", scope: "space", row: Cursor });

/** Reads and verifies a space's logs, keeping a cursor for each and a copy of every sealed entry and head. */
export class Logs {
  readonly strays: Strays;
  readonly #membership: Membership;
  readonly #replica: Replica;
  readonly #database: Database;
  readonly #threads: Threads;
  readonly #cursors: Table<Cursor>;
  readonly #reading = pLimit(PARALLEL_READS);

  constructor(membership: Membership, replica: Replica, database: Database, threads: Threads = thisThread) {
    this.#threads = threads;
    this.#membership = membership;
    this.#replica = replica;
    this.#database = database;
    this.strays = new Strays(membership, replica, database);
    this.#cursors = new Table(database, CURSORS, membership.id);
  }

  async cursors(): Promise<Map<WriterId, Cursor>> {
    return new Map((await this.#cursors.entries()).map(([writer, cursor]) => [WriterId.parse(writer), cursor]));
  }

  async cursor(writer: WriterId, device: DeviceId): Promise<Cursor> {
    return (await this.#cursors.get(writer)) ?? startOf(device);
  }

  /**
   * Forgets the claims that this device has read beyond, once there are more of them than logs. With all of them, the
   * cursors would grow with the square of the devices. Those of `self` stay, since its next entry is written against them.
   */
  async forgetPassedClaims(cursors: Map<WriterId, Cursor>, self: DeviceId): Promise<void> {
    const reached = new Map<string, number>([...cursors].map(([writer, { seq }]) => [writer, seq]));
    const changes: Change[] = [];
    let passed = 0;
    for (const [writer, cursor] of cursors) {
      const claims = cursor.device === self ? [] : Object.entries(cursor.seen);
      const kept = claims.filter(([other, { seq }]) => seq >= (reached.get(other) ?? 0));
      passed += claims.length - kept.length;
      if (kept.length < claims.length)
        changes.push(this.#cursors.put(writer, { ...cursor, seen: Object.fromEntries(kept) }));
    }
    if (passed > cursors.size) await this.#database.write(changes);
  }

  /** Applies entries that continue a log and moves its cursor, in one durable step with `changes`. */
  async accept(writer: WriterId, steps: LogStep[], changes: Change[] = []): Promise<void> {
    const last = steps.at(-1);
    const entries = steps.map(({ cursor, relays }) => ({ ...cursor, relays }));
    await this.#replica.ingest(
      steps.flatMap(({ incoming }) => incoming),
      [
        ...steps.map((step) => this.mirror(writer, step)),
        ...(last ? [this.#cursors.put(writer, last.cursor)] : []),
        ...(await this.strays.confirmed(writer, entries)),
        ...changes,
      ],
    );
  }

  /**
   * Looks for a fork: a history in the store, up to `head`, that differs from the one this device has read. Returns the
   * first entry that differs, and `follow`, which switches to the store's history. The next push then relays the
   * entries that only this device's history had.
   */
  async forkAt(store: Store, writer: WriterId, head: Head): Promise<{ seq: number; follow(): Promise<void> } | null> {
    const own = async (seq: number): Promise<Entry | null> => {
      const envelope = await this.envelope(writer, seq);
      return envelope ? this.tryOpenUnlinked(writer, seq, envelope) : null;
    };
    const end = await this.cursor(writer, head.device);
    if (end.device !== head.device || head.hash === end.hash || head.hash === (await own(head.seq))?.hash) return null;
    const steps = await this.#verify(store, writer, startOf(head.device), head).catch((error: unknown) =>
      isDamage(error) ? [] : Promise.reject(error),
    );
    const lost: Entry[] = [];
    for (let seq = end.seq; seq > 0 && steps.length > 0; seq--) {
      const entry = await own(seq);
      if (entry && entry.hash === steps[seq - 1]?.cursor.hash) break;
      if (entry) lost.unshift(entry);
    }
    const seq = lost[0]?.seq;
    if (!seq || seq > steps.length) return null;
    const beyond = lost.filter((entry) => entry.seq > steps.length);
    const changes = [
      ...this.strays.abandon(writer, lost),
      ...beyond.map((entry) => ({ key: this.#mirrorKey(entryKey(writer, entry.seq)), value: null })),
    ];
    return { seq, follow: () => this.accept(writer, steps.slice(seq - 1), changes) };
  }

  /** Returns the change that keeps this device's copy of an entry. */
  mirror(writer: WriterId, { cursor, envelope }: LogStep): Change {
    return { key: this.#mirrorKey(entryKey(writer, cursor.seq)), value: envelope };
  }

  mirrorHead(writer: WriterId, envelope: Uint8Array): Change {
    return { key: this.#mirrorKey(headKey(writer)), value: envelope };
  }

  envelope(writer: WriterId, seq: number): Promise<Uint8Array | undefined> {
    return this.#database.get(this.#mirrorKey(entryKey(writer, seq)));
  }

  headEnvelope(writer: WriterId): Promise<Uint8Array | undefined> {
    return this.#database.get(this.#mirrorKey(headKey(writer)));
  }

  openHead(writer: WriterId, envelope: Uint8Array): Head {
    const { body, verify } = openSigned(this.#membership.cipher, Head, headKey(writer), envelope);
    verify(this.#membership.chain.members.get(body.device)?.keys);
    return body;
  }

  /** Verifies the entry after `cursor`. */
  open(writer: WriterId, cursor: Cursor, envelope: Uint8Array, later?: EntryChecks): LogStep {
    const entry = openEntry(this.#membership, writer, cursor.seq + 1, envelope, later);
    const { device, seq, hash, prev, seen, incoming, relays } = entry;
    if (device !== cursor.device || prev !== cursor.hash)
      throw tampered(entryKey(writer, seq), "it does not continue its log");
    const next = { device, seq, hash, seen: { ...cursor.seen, ...seen } };
    return { cursor: next, incoming, relays, envelope: entry.envelope };
  }

  /** Reads a log up to `goal`. The cursor moves only if every entry is valid, so it never enters a false history. */
  async read(store: Store, writer: WriterId, from: Cursor, goal: Goal, changes: Change[] = []): Promise<void> {
    await this.accept(writer, await this.#verify(store, writer, from, goal), changes);
  }

  /** Returns the changes that remove the updates of erased sessions from this device's copy of every log. */
  async scrubbed(): Promise<Change[]> {
    const changes = await this.strays.scrubbed();
    for (const [writer, end] of await this.cursors()) {
      for (let cursor = startOf(end.device); cursor.seq < end.seq; ) {
        const envelope = await this.envelope(writer, cursor.seq + 1);
        const step = envelope && this.tryOpen(writer, cursor, envelope);
        // `verify --repair` mends a damaged copy, and scrubs the rest as it does so.
        if (!step) break;
        if (step.envelope !== envelope) changes.push(this.mirror(writer, step));
        cursor = step.cursor;
      }
    }
    return changes;
  }

  tryOpen(writer: WriterId, cursor: Cursor, envelope: Uint8Array): LogStep | null {
    return orDamaged(() => this.open(writer, cursor, envelope));
  }

  /** Opens an entry without checking that it follows the one before. Returns null if it is damaged. */
  tryOpenUnlinked(writer: WriterId, seq: number, envelope: Uint8Array): Entry | null {
    return orDamaged(() => openEntry(this.#membership, writer, seq, envelope));
  }

  async #verify(store: Store, writer: WriterId, from: Cursor, goal: Goal): Promise<LogStep[]> {
    if (goal.seq - from.seq >= LONG_READ) {
      const later = new EntryChecks(this.#threads);
      const steps = await this.#follow(store, writer, from, goal, { later }).catch((error: unknown) =>
        isDamage(error) ? null : Promise.reject(error),
      );
      // Otherwise the read below finds the bad object, and takes another copy of it or names it.
      if (steps && (await later.allHold())) return steps;
    }
    // On damage, try again with segments first. A clone of the writer that was paused can create a false single entry
    // where `gc` deleted the true one, which only a segment still holds.
    return this.#follow(store, writer, from, goal, {}).catch((error: unknown) =>
      isDamage(error)
        ? this.#follow(store, writer, from, goal, { segmentsFirst: true }).catch(() => Promise.reject(error))
        : Promise.reject(error),
    );
  }

  /**
   * Downloads and verifies the entries up to `goal`. Segments and single entries are copies of each other, so when one
   * is bad or missing the next is tried.
   */
  async #follow(
    store: Store,
    writer: WriterId,
    from: Cursor,
    goal: Goal,
    { segmentsFirst = false, later }: { segmentsFirst?: boolean; later?: EntryChecks },
  ): Promise<LogStep[]> {
    const asked = new Map<string, Promise<Uint8Array | null>>();
    const ask = (key: string): Promise<Uint8Array | null> => {
      const answer = asked.get(key) ?? markHandled(this.#reading(() => store.get(key)));
      asked.set(key, answer);
      return answer;
    };
    const sources = (seq: number): LogSpan[] => {
      const all = spansHolding(writer, seq);
      const worthwhile = ({ first, last }: LogSpan): boolean =>
        segmentsFirst || (last <= goal.seq && last - seq >= (last - first) / 8);
      return [...all.filter(worthwhile), ...all.filter((span) => !worthwhile(span)).reverse()];
    };
    const steps: LogStep[] = [];
    let cursor = from;
    while (cursor.seq < goal.seq) {
      const next = cursor.seq + 1;
      for (let seq = next, ahead = 0; seq <= goal.seq && ahead < PARALLEL_READS; ahead++) {
        const [best] = sources(seq);
        if (best) ask(best.key);
        seq = (best?.last ?? seq) + 1;
      }
      let fault: unknown;
      for (const span of sources(next)) {
        try {
          const bytes = await ask(span.key);
          const envelopes = bytes ? envelopesIn(span, bytes) : [];
          if (!envelopes) throw tampered(span.key);
          for (const envelope of envelopes.slice(next - span.first, goal.seq - span.first + 1)) {
            const step = this.open(writer, cursor, envelope, later);
            if (later?.isFull) await later.send();
            steps.push(step);
            cursor = step.cursor;
          }
        } catch (error) {
          if (!isDamage(error)) throw error;
          fault ??= error;
        }
        if (cursor.seq >= next) break;
      }
      if (cursor.seq < next) throw fault ?? withheld(entryKey(writer, next));
    }
    if (goal.hash !== undefined && cursor.hash !== goal.hash)
      throw tampered(entryKey(writer, goal.seq), "it is not the entry that belongs at the end of its log");
    return steps;
  }

  #mirrorKey(key: string): string {
    return `mirror/${this.#membership.id}/${key}`;
  }
}
