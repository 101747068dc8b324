import * as z from "zod";
import { newerFormat } from "../domain/errors.ts";
import { DeviceId, type SessionId } from "../domain/ids.ts";
import type { Store } from "../store/contract/store.ts";
import { getOrEmptyIfTooLarge } from "./log-strays.ts";

const VERSION = 1;
/** No record can keep a session locked for longer than this. */
const LONGEST_LEASE_MS = 15 * 60 * 1000;
/** How many records are kept. The one before the highest stays for a contender that listed it a moment ago. */
const NUMBERS_KEPT = 2;
/** A number this high is not genuine: renewals would take millions of years to reach it. */
const ABSURD = 1e14;

/** Seals a record to its key in the store. `open` throws if the bytes are not what was sealed for that key. */
export interface LeaseCodec {
  seal(key: string, bytes: Uint8Array): Uint8Array;
  open(key: string, bytes: Uint8Array): Uint8Array;
}

const LeaseRecord = z.object({
  state: z.enum(["held", "released"]),
  device: DeviceId,
  /** Random, and the same through all renewals of one acquisition. */
  acquisition: z.string(),
  /** How long the record counts, from when it was written. */
  durationMs: z.number().positive().max(LONGEST_LEASE_MS),
});
export type LeaseRecord = z.infer<typeof LeaseRecord>;

export interface Numbered {
  number: number;
  /** By the store's clock. */
  modified: number;
}

/**
 * Reads and writes the objects `leases/<session>/<n>`. The highest is the current lease and is not deleted, so numbers
 * only grow.
 */
export class LeaseRecords {
  readonly #store: Store;
  readonly #codec: LeaseCodec;
  readonly #folder: string;

  constructor(store: Store, codec: LeaseCodec, session: SessionId) {
    this.#store = store;
    this.#codec = codec;
    this.#folder = `leases/${session}/`;
  }

  /** Lists the records, the highest number first. */
  async list(): Promise<Numbered[]> {
    return (await this.#store.list(this.#folder))
      .map(({ key, modified }) => ({ name: key.slice(this.#folder.length), modified }))
      .filter(({ name }) => /^[1-9]\d{0,14}$/.test(name))
      .map(({ name, modified }) => ({ number: Number(name), modified }))
      .sort((a, b) => b.number - a.number);
  }

  /** Reads a record. Returns null if it has been deleted. */
  async read(number: number): Promise<LeaseRecord | "unreadable" | null> {
    const key = this.#folder + number;
    const sealed = await getOrEmptyIfTooLarge(this.#store, key);
    if (!sealed) return null;
    let json: unknown;
    try {
      json = JSON.parse(new TextDecoder().decode(this.#codec.open(key, sealed)));
    } catch {
      return "unreadable";
    }
    const version = z.object({ version: z.number() }).safeParse(json).data?.version;
    if (version !== undefined && version > VERSION) throw newerFormat("this session's lease", version);
    return (version === VERSION && LeaseRecord.safeParse(json).data) || "unreadable";
  }

  /**
   * Deletes a record whose number is absurdly high, and returns whether it did. One planted object could otherwise use
   * up the session's numbers. Call it only for a record that does not hold the lease.
   */
  async discardIfAbsurd({ number }: Numbered): Promise<boolean> {
    if (number >= ABSURD) await this.#store.delete(this.#folder + number);
    return number >= ABSURD;
  }

  seal(number: number, record: LeaseRecord): Uint8Array {
    const json = JSON.stringify({ version: VERSION, ...record });
    return this.#codec.seal(this.#folder + number, new TextEncoder().encode(json));
  }

  /**
   * Writes `sealed` as the record `number`, and returns whether it is then the current lease. Creating the object is
   * not enough: an old number has been deleted, and so can be created again. Safe to repeat with the same bytes.
   */
  async advance(number: number, sealed: Uint8Array): Promise<boolean> {
    if (!(await this.#create(number, sealed))) return false;
    const numbers = await this.list();
    // A failed deletion does no harm: the next call tries again.
    await Promise.allSettled(numbers.slice(NUMBERS_KEPT).map((old) => this.#store.delete(this.#folder + old.number)));
    return numbers[0]?.number === number;
  }

  /** Where requests are rationed, the record that this one makes needless is deleted in the same request. */
  #create(number: number, sealed: Uint8Array): Promise<boolean> {
    const [key, { batching }] = [this.#folder + number, this.#store];
    if (!batching || number <= NUMBERS_KEPT) return this.#store.create(key, sealed);
    const writes = new Map([
      [key, sealed],
      [this.#folder + (number - NUMBERS_KEPT), null],
    ]);
    return batching.write(writes, new Map([[key, null]]));
  }
}
