import pLimit from "p-limit";
import * as z from "zod";
import { type Change, type Database, sortable } from "../database/database.ts";
import { defineTable, Table } from "../database/table.ts";
import { DeviceId, WriterId } from "../domain/ids.ts";
import type { LogEnd } from "../space/chain.ts";
import type { Membership } from "../space/membership.ts";
import type { Store } from "../store/contract/store.ts";
import { fromBase64, toBase64 } from "../text/json.ts";
import { type Entry, isDamage, openEntry, orDamaged } from "./log-entry.ts";
import { envelopesIn, parseLogKey } from "./log-format.ts";
import type { Replica } from "./replica.ts";

/** Larger entries are not kept as strays: a relay is larger than the entry it carries, and must fit in one object. */
const LARGEST_STRAY = 4 * 2 ** 20;

const Stray = z.object({
  writer: WriterId,
  device: DeviceId,
  seq: z.int(),
  /** True if the entry was part of the log on this device, until a repair switched to another history. */
  abandoned: z.boolean(),
  envelope: z.string(),
});
type Stray = z.infer<typeof Stray>;

const keyOf = (writer: WriterId, { seq, hash }: LogEnd): string => `${writer}/${sortable(seq)}/${hash}`;

/** Returns an object's bytes, or null if it is absent. An object too large to be Waymark's reads as empty. */
export function getOrEmptyIfTooLarge(store: Store, key: string): Promise<Uint8Array | null> {
  return store.get(key).catch((error: unknown) => (isDamage(error) ? new Uint8Array() : Promise.reject(error)));
}

/** Returns every valid entry of a log whose `seq` is `wanted`, oldest first, even if they do not form a chain. */
export async function readableEntries(
  store: Store,
  membership: Membership,
  writer: WriterId,
  wanted: (seq: number) => boolean,
  attempt = orDamaged,
): Promise<Entry[]> {
  const spans = (await store.list(`log/${writer}/`)).flatMap(({ key }) => parseLogKey(key) ?? []);
  const found = await pLimit(8).map(spans, async (span) => {
    const seqs = Array.from({ length: span.last - span.first + 1 }, (_, at) => span.first + at);
    const bytes = seqs.some(wanted) ? await getOrEmptyIfTooLarge(store, span.key) : null;
    const envelopes = (bytes && envelopesIn(span, bytes)) ?? [];
    return envelopes.flatMap((envelope, at) => {
      const seq = span.first + at;
      return (wanted(seq) && attempt(() => openEntry(membership, writer, seq, envelope))) || [];
    });
  });
  return [...new Map(found.flat().map((entry) => [entry.hash, entry])).values()].sort((a, b) => a.seq - b.seq);
}

const STRAYS = defineTable({ name: "strays", owner: "sync", scope: "space", row: Stray });
const RELAYED = defineTable({ name: "relayed", owner: "sync", scope: "space", row: z.literal(true) });

/**
 * Keeps the strays: entries whose updates this device has applied although they are not part of their log as verified
 * here. They come after a damaged entry, or from a history that was abandoned. Work on this device may depend on them,
 * so each is kept until its own log is seen to hold it, or until this device has relayed it.
 */
export class Strays {
  readonly #membership: Membership;
  readonly #replica: Replica;
  readonly #rows: Table<Stray>;
  /** The hashes of entries that some log relays, or that this one is about to. */
  readonly #relayed: Table<true>;

  constructor(membership: Membership, replica: Replica, database: Database) {
    this.#membership = membership;
    this.#replica = replica;
    this.#rows = new Table(database, STRAYS, membership.id);
    this.#relayed = new Table(database, RELAYED, membership.id);
  }

  /** Applies the readable entries of a live member's log after `cursor`, and keeps them as strays. */
  async salvage(store: Store, writer: WriterId, cursor: number): Promise<void> {
    const held = new Set((await this.#rows.values(`${writer}/`)).map(({ seq }) => seq));
    const entries = await readableEntries(store, this.#membership, writer, (seq) => seq > cursor && !held.has(seq));
    await this.#take(
      writer,
      entries.filter(({ device }) => this.#membership.chain.live(device)),
    );
  }

  /**
   * Like `salvage`, for a revoked device's log. That device can still sign, so only the entries whose hashes lead to
   * the known `end` are accepted.
   */
  async salvageBefore(store: Store, writer: WriterId, cursor: number, end: LogEnd): Promise<void> {
    if (await this.#rows.get(keyOf(writer, end))) return;
    const entries = await readableEntries(store, this.#membership, writer, (seq) => seq > cursor && seq <= end.seq);
    const vouched = new Set([end.hash]);
    for (const { hash, prev } of entries.toReversed()) if (vouched.has(hash)) vouched.add(prev);
    await this.#take(
      writer,
      entries.filter(({ hash }) => vouched.has(hash)),
    );
  }

  /** Returns the changes that keep the entries of an abandoned history as strays, to be relayed. */
  abandon(writer: WriterId, entries: Entry[]): Change[] {
    return entries
      .filter(({ envelope }) => envelope.length <= LARGEST_STRAY)
      .flatMap((entry) => [this.#put(writer, entry, true), this.#relayed.put(entry.hash, true)]);
  }

  /**
   * Returns the changes for entries that are verified in their own log: they stop being strays, and what they relay is
   * recorded as relayed.
   */
  async confirmed(writer: WriterId, entries: (LogEnd & { relays?: string })[]): Promise<Change[]> {
    if (entries.length === 0) return [];
    const held = new Set((await this.#rows.entries(`${writer}/`)).map(([key]) => key));
    return entries.flatMap((entry) => [
      ...(held.has(keyOf(writer, entry)) ? [this.#rows.delete(keyOf(writer, entry))] : []),
      ...(entry.relays ? [this.#relayed.put(entry.relays, true)] : []),
    ]);
  }

  async isRelayed(hash: string): Promise<boolean> {
    return (await this.#relayed.get(hash)) ?? false;
  }

  /**
   * Returns the strays to relay, which other devices will not get from the original log. Write each one's `done` once
   * it is relayed.
   */
  async due(cursors: Map<WriterId, LogEnd>): Promise<(Stray & { entry: Entry; done: Change })[]> {
    return (await this.#rows.entries()).flatMap(([key, stray]) => {
      const { writer, device, seq, abandoned } = stray;
      const pins = this.#membership.chain.members.get(device)?.revoked;
      const isDue = abandoned || seq <= (cursors.get(writer)?.seq ?? 0) || (pins && seq > (pins[writer]?.seq ?? 0));
      const entry = isDue && this.#open(stray);
      return entry ? [{ ...stray, entry, done: this.#rows.delete(key) }] : [];
    });
  }

  /** Returns the changes that remove the updates of erased sessions from the strays. */
  async scrubbed(): Promise<Change[]> {
    return (await this.#rows.values()).flatMap((stray) => {
      const entry = this.#open(stray);
      return entry ? [this.#put(stray.writer, entry, stray.abandoned)] : [];
    });
  }

  async #take(writer: WriterId, all: Entry[]): Promise<void> {
    const entries = all.filter(({ envelope }) => envelope.length <= LARGEST_STRAY);
    if (entries.length === 0) return;
    await this.#replica.ingest(
      entries.flatMap(({ incoming }) => incoming),
      entries.map((entry) => this.#put(writer, entry, false)),
    );
  }

  #put(writer: WriterId, entry: Entry, abandoned: boolean): Change {
    const { device, seq, envelope } = entry;
    return this.#rows.put(keyOf(writer, entry), { writer, device, seq, abandoned, envelope: toBase64(envelope) });
  }

  #open({ writer, seq, envelope }: Stray): Entry | null {
    return orDamaged(() => openEntry(this.#membership, writer, seq, fromBase64(envelope)));
  }
}
