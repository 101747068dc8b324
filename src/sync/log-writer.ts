import type { Identity } from "../crypto/identity.ts";
import { hash } from "../crypto/sodium.ts";
import type { Database } from "../database/database.ts";
import type { Table } from "../database/table.ts";
import type { WriterId } from "../domain/ids.ts";
import { withheld } from "../space/cipher.ts";
import { announce, type Membership } from "../space/membership.ts";
import { openSigned, signAndSeal } from "../space/signed.ts";
import type { Batch as StoreBatch } from "../store/batch.ts";
import type { Store } from "../store/contract/store.ts";
import { encodeJson, toBase64 } from "../text/json.ts";
import { isDamage } from "./log-entry.ts";
import {
  entryKey,
  formatSegment,
  type Head,
  headKey,
  LARGEST_SEGMENT,
  LogEntry,
  parseLogKey,
  SEGMENT_LENGTHS,
  segmentKey,
} from "./log-format.ts";
import type { LogStep, Logs } from "./logs.ts";
import type { Outgoing, Replica } from "./replica.ts";
import { newlyRead } from "./round/newly-read.ts";

const ENTRY_BYTES = 512 * 1024;
/** Marks that the head is in the store, and that `changed` may not have been written since. */
const UNANNOUNCED = "unannounced";

interface LogWriterOptions {
  writer: WriterId;
  identity: Identity;
  membership: Membership;
  replica: Replica;
  logs: Logs;
  database: Database;
  manyLogs?: number;
  done: Table<number>;
  /** Writes `changed` after a push. */
  announceHead(store: Store): Promise<void>;
}

interface Batch extends Pick<LogEntry, "updates" | "relayed"> {
  attached: (string | null)[];
  /** Corrects what earlier entries said that they had read, when that history has been abandoned. */
  seen?: LogEntry["seen"];
}

/**
 * Appends to this device's log. The outbox is cleared only after the head is written, and updates can be applied twice,
 * so an append can be repeated after a crash at any step. A cloned disk gives one log two writers, so an entry that is
 * already in the store is accepted, whichever of them wrote it.
 */
export class LogWriter {
  readonly #options: LogWriterOptions;

  constructor(options: LogWriterOptions) {
    this.#options = options;
  }

  /**
   * Writes the due relays and `outgoing` as entries, then any segments, then the head, then `changed`. With nothing
   * outgoing, the entry only says how far this device has read.
   */
  async append(store: Store & Partial<Pick<StoreBatch, "send">>, outgoing: Outgoing[]): Promise<void> {
    const { writer, identity, membership, replica, logs, done } = this.#options;
    const cursors = await logs.cursors();
    const steps: LogStep[] = [];
    let cursor = await logs.cursor(writer, identity.id);
    const advance = (step: LogStep): void => {
      steps.push(step);
      cursor = step.cursor;
    };
    const strays = await logs.strays.due(cursors);
    const relays = strays.map(({ writer: other, entry, abandoned }): Batch => {
      const { device, seq, hash } = cursors.get(other) ?? entry;
      const seen = abandoned && other !== writer ? { [other]: { device, seq, hash } } : {};
      return { ...entry.forRelay(), updates: [], seen };
    });
    for await (const { attached, ...batch } of this.#batches(relays, outgoing)) {
      for (;;) {
        const name = entryKey(writer, cursor.seq + 1);
        const seen = { ...newlyRead(this.#options, cursor, cursors), ...batch.seen };
        const entry: LogEntry = { ...batch, device: identity.id, prev: cursor.hash, seen };
        const { envelope, hash } = signAndSeal(membership.cipher, identity, name, entry, encodeJson(attached));
        if (await store.create(name, envelope)) {
          const next = { ...cursor, seq: cursor.seq + 1, hash, seen: { ...cursor.seen, ...seen } };
          advance({ cursor: next, envelope, incoming: [] });
          break;
        }
        const earlier = await store.get(name);
        if (!earlier) throw withheld(name);
        const step = logs.open(writer, cursor, earlier);
        advance(step);
        // An earlier try may have written these very updates, and failed before the head.
        if (!batch.relayed && carries(step, batch)) break;
      }
    }
    // Stop if a clone of this device has written at least as far. The new entries may lie in a gap that `gc` left,
    // where no reader looks, so they stay in the outbox and are sent again after a pull.
    const head = await this.#storedHead(store);
    if (head && head.seq >= cursor.seq && head.hash !== cursor.hash) return;
    for (let compacted = 0; compacted < steps.length; ) {
      for (const step of steps.slice(compacted)) await this.#compact(store, step.cursor.seq, steps);
      compacted = steps.length;
      await this.#putHead(store, cursor);
      // That head may have replaced a clone's later one, so look for a further entry and write the head again.
      const later = await store.get(entryKey(writer, cursor.seq + 1));
      if (later) advance(logs.open(writer, cursor, later));
    }
    // The push is complete even if `changed` cannot be written. Only that write is then tried again.
    const [announced] = await Promise.allSettled([this.#options.announceHead(store)]);
    // In a batch, nothing is in the store until it is sent. It is refused if a clone has written meanwhile.
    if (store.send && !(await store.send())) return;
    await logs.accept(writer, steps, [
      ...outgoing.map((item) => replica.markSent(item)),
      ...strays.map((stray) => stray.done),
      announced.status === "rejected" ? done.put(UNANNOUNCED, 1) : done.delete(UNANNOUNCED),
    ]);
    if (announced.status === "rejected") throw announced.reason;
  }

  /** Writes `changed`, if the last push could not. */
  async announceIfOwed(store: Store): Promise<void> {
    const { database, done } = this.#options;
    if (!(await done.get(UNANNOUNCED))) return;
    await announce(store);
    await database.write([done.delete(UNANNOUNCED)]);
  }

  async writeHead(store: Store, head: Head): Promise<void> {
    await this.#putHead(store, head);
    await announce(store);
  }

  async #putHead(store: Store, { device, seq, hash, movedTo }: Head): Promise<void> {
    const { writer, identity, membership } = this.#options;
    const head = { device, seq, hash, movedTo };
    await store.put(headKey(writer), signAndSeal(membership.cipher, identity, headKey(writer), head).envelope);
  }

  /** Writes this log's head again, if the entries are sound and only the head is wrong. Returns whether it did. */
  async mendHead(store: Store): Promise<boolean> {
    const { writer, identity, membership, logs } = this.#options;
    const known = await logs.cursor(writer, identity.id);
    const listed = await store.list(`log/${writer}/`);
    const seq = listed.reduce((highest, { key }) => Math.max(highest, parseLogKey(key)?.last ?? 0), 0);
    try {
      if (seq > known.seq) await logs.read(store, writer, known, { seq });
      else if (known.seq > 0) {
        const name = entryKey(writer, known.seq);
        const last = await store.get(name);
        if (!last || openSigned(membership.cipher, LogEntry, name, last).hash !== known.hash) return false;
      }
    } catch (error) {
      if (isDamage(error)) return false;
      throw error;
    }
    await this.writeHead(store, await logs.cursor(writer, identity.id));
    return true;
  }

  /**
   * Whether an entry is due even with an empty outbox. It is when this device has applied updates that the others would
   * not read unless told: strays, or a revoked device's writes beyond its pins.
   */
  async hasUnreportedReads(): Promise<boolean> {
    const { writer, identity, membership, logs } = this.#options;
    const cursors = await logs.cursors();
    const mine = await logs.cursor(writer, identity.id);
    if ((await logs.strays.due(cursors)).length > 0) return true;
    return [...cursors].some(([other, { device, seq }]) => {
      const pins = membership.chain.members.get(device)?.revoked;
      return pins && seq > Math.max(pins[other]?.seq ?? 0, mine.seen[other]?.seq ?? 0);
    });
  }

  async #storedHead(store: Store): Promise<Head | null> {
    const { writer, logs } = this.#options;
    try {
      const envelope = await store.get(headKey(writer));
      return envelope && logs.openHead(writer, envelope);
    } catch (error) {
      if (isDamage(error)) return null;
      throw error;
    }
  }

  async *#batches(relays: Batch[], outgoing: Outgoing[]): AsyncGenerator<Batch> {
    yield* relays;
    let batch: Batch = { updates: [], attached: [] };
    let bytes = 0;
    for (const item of outgoing) {
      const update = await this.#options.replica.updateOf(item);
      const data = toBase64(update);
      if (bytes > 0 && bytes + data.length > ENTRY_BYTES) {
        yield batch;
        [batch, bytes] = [{ updates: [], attached: [] }, 0];
      }
      batch.updates.push({ document: item.document, about: item.about, time: item.time, digest: hash(update) });
      batch.attached.push(data);
      bytes += data.length;
    }
    yield batch;
  }

  /** Writes the segments that end at the entry `last`, leaving out any that would be too large. */
  async #compact(store: Store, last: number, steps: LogStep[]): Promise<void> {
    const { writer, logs } = this.#options;
    const first = steps[0]?.cursor.seq ?? last;
    for (const length of SEGMENT_LENGTHS.filter((length) => last % length === 0)) {
      const envelopes: Uint8Array[] = [];
      let bytes = 0;
      for (let seq = last - length + 1; seq <= last && bytes <= LARGEST_SEGMENT; seq++) {
        const envelope = steps[seq - first]?.envelope ?? (await logs.envelope(writer, seq));
        if (!envelope) break;
        envelopes.push(envelope);
        bytes += envelope.length + 4;
      }
      if (envelopes.length === length && bytes <= LARGEST_SEGMENT)
        await store.put(segmentKey(writer, last, length), formatSegment(envelopes));
    }
  }
}

/** Whether an entry holds every update of a batch that has any. */
function carries({ incoming }: LogStep, { updates }: Pick<Batch, "updates">): boolean {
  const digests = new Set(incoming.map(({ update }) => hash(update)));
  return updates.length > 0 && updates.every(({ digest }) => digests.has(digest));
}
