import pLimit from "p-limit";
import type { z } from "zod";
import { codeOf } from "../errors.ts";
import { DeviceId, WriterId } from "../ids.ts";
import { fromBase64 } from "../json.ts";
import { LogEnd } from "../space/chain.ts";
import { tampered, withheld } from "../space/cipher.ts";
import type { Membership } from "../space/membership.ts";
import { openSigned } from "../space/signed.ts";
import { type Change, type Database, sortable, Table } from "../store/database.ts";
import type { Store } from "../store/store.ts";
import { checkUpdate } from "../timeline/check-update.ts";
import { entryKey, LOG_START, LogEntry, parseSegment, SEGMENT_LENGTHS, segmentKey } from "./log-format.ts";
import type { Incoming, Replica } from "./replica.ts";

/** How far this device has verified one log. */
const Cursor = LogEnd.extend({ device: DeviceId });
export type Cursor = z.infer<typeof Cursor>;

const PARALLEL_READS = 16;

/** The logs of one space as this device has them: a cursor for each, and a copy of every sealed entry. */
export class Logs {
  readonly #membership: Membership;
  readonly #replica: Replica;
  readonly #database: Database;
  readonly #cursors: Table<Cursor>;
  readonly #reading = pLimit(PARALLEL_READS);

  constructor(membership: Membership, replica: Replica, database: Database) {
    this.#membership = membership;
    this.#replica = replica;
    this.#database = database;
    this.#cursors = new Table(database, `cursors/${membership.id}`, Cursor);
  }

  async cursors(): Promise<Map<WriterId, Cursor>> {
    return new Map((await this.#cursors.entries()).map(([writer, cursor]) => [WriterId.parse(writer), cursor]));
  }

  async cursor(writer: WriterId, device: DeviceId): Promise<Cursor> {
    return (await this.#cursors.get(writer)) ?? { ...LOG_START, device };
  }

  /** The changes that record `envelope` as the entry at which `cursor` stands. */
  advance(writer: WriterId, cursor: Cursor, envelope: Uint8Array): Change[] {
    return [{ key: this.#mirrorKey(writer, cursor.seq), value: envelope }, this.#cursors.put(writer, cursor)];
  }

  envelope(writer: WriterId, seq: number): Promise<Uint8Array | undefined> {
    return this.#database.get(this.#mirrorKey(writer, seq));
  }

  /** Verifies the entry after `cursor`. */
  open(writer: WriterId, cursor: Cursor, envelope: Uint8Array): { cursor: Cursor; incoming: Incoming[] } {
    const seq = cursor.seq + 1;
    const name = entryKey(writer, seq);
    const { body, hash, verify } = openSigned(this.#membership.cipher, LogEntry, name, envelope);
    verify(this.#membership.chain.members.get(cursor.device)?.keys);
    if (body.device !== cursor.device || body.prev !== cursor.hash)
      throw tampered(name, "it does not continue its log");
    const incoming = incomingOf(writer, seq, body);
    if (!incoming.every(({ update }) => checkUpdate(update, body.device)))
      throw tampered(name, "it holds an update that is not allowed");
    return { cursor: { device: cursor.device, seq, hash }, incoming };
  }

  /** Reads a log up to `end`. A save can span several entries, so none is taken in unless all are good. */
  async read(store: Store, writer: WriterId, from: Cursor, end: LogEnd): Promise<void> {
    if (end.seq <= from.seq) return;
    const attempt = async (lengths: number[]): Promise<{ incoming: Incoming[]; changes: Change[] }> => {
      const [incoming, changes]: [Incoming[], Change[]] = [[], []];
      let cursor = from;
      while (cursor.seq < end.seq) {
        // A head can claim any length, so the log is asked for a stretch at a time.
        const stretch = SEGMENT_LENGTHS[0] ?? 1;
        const last = Math.min(end.seq, (Math.floor(cursor.seq / stretch) + 1) * stretch);
        for (const envelope of await this.#fetch(store, writer, cursor.seq + 1, last, lengths)) {
          const opened = this.open(writer, cursor, envelope);
          cursor = opened.cursor;
          incoming.push(...opened.incoming);
          changes.push(...this.advance(writer, cursor, envelope));
        }
      }
      if (cursor.hash !== end.hash)
        throw tampered(entryKey(writer, end.seq), "it is not the entry that its log's head names");
      return { incoming, changes };
    };
    // Segments are only copies, so the single entries can stand in for a bad one.
    const { incoming, changes } = await attempt(SEGMENT_LENGTHS).catch((error: unknown) => {
      if (codeOf(error) === "store-tampered" && end.seq >= Math.min(...SEGMENT_LENGTHS)) return attempt([]);
      throw error;
    });
    await this.#replica.ingest(incoming, changes);
  }

  /** Forgets what was read of a log beyond `end`. */
  async cutBack(writer: WriterId, cursor: Cursor, end: LogEnd): Promise<void> {
    const [incoming, changes]: [Incoming[], Change[]] = [
      [],
      [this.#cursors.put(writer, { ...end, device: cursor.device })],
    ];
    for (let seq = end.seq + 1; seq <= cursor.seq; seq++) {
      const envelope = await this.envelope(writer, seq);
      if (envelope)
        incoming.push(
          ...incomingOf(
            writer,
            seq,
            openSigned(this.#membership.cipher, LogEntry, entryKey(writer, seq), envelope).body,
          ),
        );
      changes.push({ key: this.#mirrorKey(writer, seq), value: null });
    }
    await this.#replica.retract(incoming, changes);
  }

  /** The envelopes from `first` to `last`, from the longest segments that there are. */
  async #fetch(store: Store, writer: WriterId, first: number, last: number, lengths: number[]): Promise<Uint8Array[]> {
    const [length = 1, ...shorter] = lengths;
    const parts: Promise<Uint8Array[]>[] = [];
    const part = async (from: number, blockEnd: number): Promise<Uint8Array[]> => {
      if (length === 1) {
        const envelope = await this.#reading(() => store.get(entryKey(writer, from)));
        if (!envelope) throw withheld(entryKey(writer, from));
        return [envelope];
      }
      const worthwhile = blockEnd <= last && blockEnd - from >= length / 8;
      const bytes = worthwhile ? await this.#reading(() => store.get(segmentKey(writer, blockEnd, length))) : null;
      const envelopes = bytes && parseSegment(bytes, length);
      return (
        envelopes?.slice(from - blockEnd - 1) ?? this.#fetch(store, writer, from, Math.min(blockEnd, last), shorter)
      );
    };
    for (let from = first; from <= last; from = Math.ceil(from / length) * length + 1)
      parts.push(part(from, Math.ceil(from / length) * length));
    return (await Promise.all(parts)).flat();
  }

  #mirrorKey(writer: WriterId, seq: number): string {
    return `mirror/${this.#membership.id}/log/${writer}/${sortable(seq)}`;
  }
}

function incomingOf(writer: WriterId, seq: number, entry: LogEntry): Incoming[] {
  return entry.updates.map(({ document, time, data }, at) => ({
    document,
    time,
    origin: `${writer}/${sortable(seq)}/${sortable(at)}`,
    update: fromBase64(data),
  }));
}
