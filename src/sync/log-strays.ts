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

/** A relay is larger than the entry that it carries, and must still fit into one object. */
const LARGEST_STRAY = 4 * 2 ** 20;

const Stray = z.object({
  writer: WriterId,
  device: DeviceId,
  seq: z.int(),
  /** It was part of the log here, until a repair went over to another history. */
  abandoned: z.boolean(),
  envelope: z.string(),
});
type Stray = z.infer<typeof Stray>;

const keyOf = (writer: WriterId, { seq, hash }: LogEnd): string => `${writer}/${sortable(seq)}/${hash}`;

/** An object's bytes; none if it is too large to be one of Waymark's, and null if it is absent. */
export function getAnyway(store: Store, key: string): Promise<Uint8Array | null> {
  return store.get(key).catch((error: unknown) => (isDamage(error) ? new Uint8Array() : Promise.reject(error)));
}

/** Every good entry in the objects of a log that hold a `wanted` place, oldest first, however broken the log is. */
export async function looseEntries(
  store: Store,
  membership: Membership,
  writer: WriterId,
  wanted: (seq: number) => boolean,
): Promise<Entry[]> {
  const stretches = (await store.list(`log/${writer}/`)).flatMap(({ key }) => parseLogKey(key) ?? []);
  const found = await pLimit(8).map(stretches, async (stretch) => {
    const places = Array.from({ length: stretch.last - stretch.first + 1 }, (_, at) => stretch.first + at);
    const bytes = places.some(wanted) ? await getAnyway(store, stretch.key) : null;
    const envelopes = (bytes && envelopesIn(stretch, bytes)) ?? [];
    return envelopes.flatMap((envelope, at) => {
      const seq = stretch.first + at;
      return (wanted(seq) && orDamaged(() => openEntry(membership, writer, seq, envelope))) || [];
    });
  });
  return [...new Map(found.flat().map((entry) => [entry.hash, entry])).values()].sort((a, b) => a.seq - b.seq);
}

const STRAYS = defineTable({ name: "strays", owner: "sync", scope: "space", row: Stray });
const RELAYED = defineTable({ name: "relayed", owner: "sync", scope: "space", row: z.literal(true) });

/**
 * The entries that this device has taken in although they are not in their log as it has verified that: those around
 * a damaged one, and those of a history that was given up. Work here may build on them. So each is kept until its log
 * is seen to hold it, or else until this device has relayed it in its own.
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

  /** Takes in what can be read of a member's log after `cursor`. */
  async salvage(store: Store, writer: WriterId, cursor: number): Promise<void> {
    const held = new Set((await this.#rows.values(`${writer}/`)).map(({ seq }) => seq));
    const entries = await looseEntries(store, this.#membership, writer, (seq) => seq > cursor && !held.has(seq));
    await this.#take(
      writer,
      entries.filter(({ device }) => this.#membership.chain.live(device)),
    );
  }

  /** A revoked device can still sign. So of its log only those entries count whose hashes lead to a known `end`. */
  async salvageBefore(store: Store, writer: WriterId, cursor: number, end: LogEnd): Promise<void> {
    if (await this.#rows.get(keyOf(writer, end))) return;
    const entries = await looseEntries(store, this.#membership, writer, (seq) => seq > cursor && seq <= end.seq);
    const vouched = new Set([end.hash]);
    for (const { hash, prev } of entries.toReversed()) if (vouched.has(hash)) vouched.add(prev);
    await this.#take(
      writer,
      entries.filter(({ hash }) => vouched.has(hash)),
    );
  }

  abandon(writer: WriterId, entries: Entry[]): Change[] {
    return entries
      .filter(({ envelope }) => envelope.length <= LARGEST_STRAY)
      .flatMap((entry) => [this.#put(writer, entry, true), this.#relayed.put(entry.hash, true)]);
  }

  /** What follows from these entries being in their log. */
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

  /** Those that other devices will not get from their own log, each with the change that says it has been relayed. */
  async due(cursors: Map<WriterId, LogEnd>): Promise<(Stray & { entry: Entry; done: Change })[]> {
    return (await this.#rows.entries()).flatMap(([key, stray]) => {
      const { writer, device, seq, abandoned } = stray;
      const pins = this.#membership.chain.members.get(device)?.revoked;
      const isDue = abandoned || seq <= (cursors.get(writer)?.seq ?? 0) || (pins && seq > (pins[writer]?.seq ?? 0));
      const entry = isDue && this.#open(stray);
      return entry ? [{ ...stray, entry, done: this.#rows.delete(key) }] : [];
    });
  }

  /** Takes the updates of erased sessions out. */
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
