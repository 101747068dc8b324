import pLimit from "p-limit";
import { z } from "zod";
import { hash } from "../crypto/sodium.ts";
import { codeOf } from "../errors.ts";
import { type DeviceId, WriterId } from "../ids.ts";
import { decodeJson, encodeJson, fromBase64 } from "../json.ts";
import { tampered, withheld } from "../space/cipher.ts";
import type { Membership } from "../space/membership.ts";
import { openSigned } from "../space/signed.ts";
import { type Change, type Database, sortable, Table } from "../store/database.ts";
import type { Store } from "../store/store.ts";
import { checkUpdate } from "../timeline/check-update.ts";
import { started } from "./blobs.ts";
import {
  Attached,
  entryKey,
  envelopesIn,
  Head,
  headKey,
  LOG_START,
  LogEntry,
  Mark,
  type Stretch,
  stretchesAround,
} from "./log-format.ts";
import type { Incoming, Replica } from "./replica.ts";

/** How far this device has verified one log, and how far that log says that its writer had read the others. */
const Cursor = Mark.extend({ seen: z.record(WriterId, Mark) });
export type Cursor = z.infer<typeof Cursor>;

export const startOf = (device: DeviceId): Cursor => ({ ...LOG_START, device, seen: {} });

/** A verified entry. */
export interface Step {
  cursor: Cursor;
  incoming: Incoming[];
  /** The envelope that was opened, or a new one if that held updates of an erased session. */
  envelope: Uint8Array;
}

/** How far to read. With no hash, any entry that continues the log will do. */
interface Goal {
  seq: number;
  hash?: string;
}

const PARALLEL_READS = 16;

/** Whether an object itself is at fault, and not the way to it. */
export const isDamage = (error: unknown): boolean =>
  ["store-tampered", "store-incomplete", "store-object-too-large"].includes(codeOf(error) ?? "");

/** The logs of one space as this device has them: a cursor for each, and a copy of every sealed entry and head. */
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
    return (await this.#cursors.get(writer)) ?? startOf(device);
  }

  /** Takes in entries that continue a log, in one durable step with `changes`. */
  accept(writer: WriterId, steps: Step[], changes: Change[] = []): Promise<void> {
    const last = steps.at(-1);
    return this.#replica.ingest(
      steps.flatMap(({ incoming }) => incoming),
      [
        ...steps.map((step) => this.mirror(writer, step)),
        ...(last ? [this.#cursors.put(writer, last.cursor)] : []),
        ...changes,
      ],
    );
  }

  mirror(writer: WriterId, { cursor, envelope }: Step): Change {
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
  open(writer: WriterId, cursor: Cursor, envelope: Uint8Array): Step {
    const { cipher, chain } = this.#membership;
    const seq = cursor.seq + 1;
    const name = entryKey(writer, seq);
    const opened = openSigned(cipher, LogEntry, name, envelope);
    const { device, prev, seen, updates } = opened.body;
    opened.verify(chain.members.get(cursor.device)?.keys);
    if (device !== cursor.device || prev !== cursor.hash) throw tampered(name, "it does not continue its log");
    const attached = decodeJson(Attached, opened.attachment);
    if (attached?.length !== updates.length) throw tampered(name, "it is malformed");
    const incoming: Incoming[] = [];
    const kept = updates.map(({ document, about, time, digest }, at) => {
      const subject = document === "catalogue" ? about : document;
      if (subject && chain.erased.has(subject)) return null;
      const update = fromBase64(attached[at] ?? "");
      if (hash(update) !== digest) throw tampered(name, "an update in it was altered or taken out");
      if (!checkUpdate(update, device)) throw tampered(name, "it holds an update that is not allowed");
      incoming.push({ document, about: subject, time, update, origin: `${writer}/${sortable(seq)}/${sortable(at)}` });
      return attached[at];
    });
    return {
      cursor: { device, seq, hash: opened.hash, seen: { ...cursor.seen, ...seen } },
      incoming,
      envelope: kept.every((data, at) => data === attached[at]) ? envelope : opened.reseal(encodeJson(kept)),
    };
  }

  /** Reads a log up to `goal`. A save can span several entries, so none is taken in unless all are good. */
  async read(store: Store, writer: WriterId, from: Cursor, goal: Goal, changes: Change[] = []): Promise<void> {
    // A copy of the writer that overslept can leave a stray entry where a segment has replaced the true one.
    const steps = await this.#follow(store, writer, from, goal, false).catch((error: unknown) =>
      isDamage(error)
        ? this.#follow(store, writer, from, goal, true).catch(() => Promise.reject(error))
        : Promise.reject(error),
    );
    await this.accept(writer, steps, changes);
  }

  /** Takes the updates of erased sessions out of this device's copy of every log. */
  async scrubbed(): Promise<Change[]> {
    const changes: Change[] = [];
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

  tryOpen(writer: WriterId, cursor: Cursor, envelope: Uint8Array): Step | null {
    try {
      return this.open(writer, cursor, envelope);
    } catch (error) {
      if (isDamage(error)) return null;
      throw error;
    }
  }

  /** Segments and single entries are copies of each other, so any that is good stands in for one that is not. */
  async #follow(store: Store, writer: WriterId, from: Cursor, goal: Goal, segmentsFirst: boolean): Promise<Step[]> {
    const asked = new Map<string, Promise<Uint8Array | null>>();
    const ask = (key: string): Promise<Uint8Array | null> => {
      const answer = asked.get(key) ?? started(this.#reading(() => store.get(key)));
      asked.set(key, answer);
      return answer;
    };
    const sources = (seq: number): Stretch[] => {
      const all = stretchesAround(writer, seq);
      const worthwhile = ({ first, last }: Stretch): boolean =>
        segmentsFirst || (last <= goal.seq && last - seq >= (last - first) / 8);
      return [...all.filter(worthwhile), ...all.filter((stretch) => !worthwhile(stretch)).reverse()];
    };
    const steps: Step[] = [];
    let cursor = from;
    while (cursor.seq < goal.seq) {
      const next = cursor.seq + 1;
      for (let seq = next, ahead = 0; seq <= goal.seq && ahead < PARALLEL_READS; ahead++) {
        const [best] = sources(seq);
        if (best) ask(best.key);
        seq = (best?.last ?? seq) + 1;
      }
      let fault: unknown;
      for (const stretch of sources(next)) {
        try {
          const bytes = await ask(stretch.key);
          const envelopes = bytes ? envelopesIn(stretch, bytes) : [];
          if (!envelopes) throw tampered(stretch.key);
          for (const envelope of envelopes.slice(next - stretch.first, goal.seq - stretch.first + 1)) {
            const step = this.open(writer, cursor, envelope);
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
