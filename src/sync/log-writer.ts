import type { Identity } from "../crypto/identity.ts";
import type { WriterId } from "../ids.ts";
import { toBase64 } from "../json.ts";
import { withheld } from "../space/cipher.ts";
import { announce, type Membership } from "../space/membership.ts";
import { signAndSeal } from "../space/signed.ts";
import type { Change } from "../store/database.ts";
import type { Store } from "../store/store.ts";
import {
  entryKey,
  formatSegment,
  type Head,
  headKey,
  LARGEST_SEGMENT,
  type LogEntry,
  SEGMENT_LENGTHS,
  segmentKey,
} from "./log-format.ts";
import type { Cursor, Logs } from "./logs.ts";
import type { Incoming, Outgoing, Replica } from "./replica.ts";

const ENTRY_BYTES = 512 * 1024;

export interface LogWriterOptions {
  writer: WriterId;
  identity: Identity;
  membership: Membership;
  replica: Replica;
  logs: Logs;
}

/**
 * Appends to this device's log. The outbox is cleared only after the head is written, and updates can be
 * applied twice, so after a crash at any step the whole can simply be done again.
 */
export class LogWriter {
  readonly #options: LogWriterOptions;

  constructor(options: LogWriterOptions) {
    this.#options = options;
  }

  async append(store: Store, outgoing: Outgoing[]): Promise<void> {
    const { writer, identity, membership, replica, logs } = this.#options;
    const [adopted, changes]: [Incoming[], Change[]] = [[], []];
    const written = new Map<number, Uint8Array>();
    let cursor = await logs.cursor(writer, identity.id);
    const advance = async (next: Cursor, envelope: Uint8Array): Promise<void> => {
      cursor = next;
      written.set(next.seq, envelope);
      changes.push(...logs.advance(writer, next, envelope));
      await this.#compact(store, next.seq, written);
    };
    for await (const updates of this.#batches(outgoing)) {
      for (;;) {
        const name = entryKey(writer, cursor.seq + 1);
        const entry: LogEntry = { device: identity.id, prev: cursor.hash, updates };
        const { envelope, hash } = signAndSeal(membership.cipher, identity, name, entry);
        if (await store.create(name, envelope)) {
          await advance({ device: identity.id, seq: cursor.seq + 1, hash }, envelope);
          break;
        }
        // This device wrote that entry before a crash, or before its home folder was put back from a backup.
        const earlier = await store.get(name);
        if (!earlier) throw withheld(name);
        const opened = logs.open(writer, cursor, earlier);
        adopted.push(...opened.incoming);
        await advance(opened.cursor, earlier);
      }
    }
    await this.writeHead(store, cursor);
    await replica.ingest(adopted, [...changes, ...outgoing.map((item) => replica.markSent(item))]);
  }

  async writeHead(store: Store, head: Head): Promise<void> {
    const { writer, identity, membership } = this.#options;
    await store.put(headKey(writer), signAndSeal(membership.cipher, identity, headKey(writer), head).envelope);
    await announce(store);
  }

  async *#batches(outgoing: Outgoing[]): AsyncGenerator<LogEntry["updates"]> {
    let batch: LogEntry["updates"] = [];
    let bytes = 0;
    for (const item of outgoing) {
      const data = toBase64(await this.#options.replica.updateOf(item));
      if (bytes > 0 && bytes + data.length > ENTRY_BYTES) {
        yield batch;
        [batch, bytes] = [[], 0];
      }
      batch.push({ document: item.document, time: item.time, data });
      bytes += data.length;
    }
    if (batch.length > 0) yield batch;
  }

  async #compact(store: Store, last: number, written: Map<number, Uint8Array>): Promise<void> {
    const { writer, logs } = this.#options;
    for (const length of SEGMENT_LENGTHS.filter((length) => last % length === 0)) {
      const envelopes: Uint8Array[] = [];
      let bytes = 0;
      for (let seq = last - length + 1; seq <= last && bytes <= LARGEST_SEGMENT; seq++) {
        const envelope = written.get(seq) ?? (await logs.envelope(writer, seq));
        if (!envelope) break;
        envelopes.push(envelope);
        bytes += envelope.length + 4;
      }
      if (envelopes.length === length && bytes <= LARGEST_SEGMENT)
        await store.put(segmentKey(writer, last, length), formatSegment(envelopes));
    }
  }
}
