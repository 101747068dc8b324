// Ways to use a store in few requests. Each works on any store, and saves requests where the store has `batching`.
import pLimit from "p-limit";
import { WaymarkError } from "../domain/errors.ts";
import { bytesIn, sameBytes } from "./contract/backend.ts";
import { intercept } from "./contract/intercept.ts";
import type { Batching, Store, StoredObject } from "./contract/store.ts";

/** The most that one batch carries, apart from its last object. Hosts limit the size of a request. */
const BATCH_BYTES = 16 * 2 ** 20;
const BATCH_OBJECTS = 1000;
const PARALLEL_REQUESTS = 8;

/** The store as this connection last saw it, for reads that follow one that has just asked for news. */
export const lastSeen = (store: Store): Store => store.batching?.lastSeen() ?? store;

/** How many of these objects to read at once. A store that batches fetches all that are asked for together. */
export function parallelReads(store: Store, objects: StoredObject[]): number {
  const largest = objects.reduce((most, { size }) => Math.max(most, size), 1);
  const fitting = Math.min(BATCH_OBJECTS, Math.floor(BATCH_BYTES / largest));
  return Math.max(PARALLEL_REQUESTS, store.batching ? fitting : 0);
}

/** A store whose writes may wait for `send`. Until that has returned true, no write may be counted on. */
export interface Batch extends Store {
  /**
   * Sends the writes that are waiting, all or none. Returns false, having sent none, if another writer has changed an
   * object that was read or created through this batch.
   */
  send(): Promise<boolean>;
}

/** Begins a batch. In a store without `batching`, each write goes out at once. */
export function batchFor(store: Store): Batch {
  const waiting = store.batching && new WaitingWrites(store.batching);
  return { ...intercept(waiting ?? store, (_request, send) => send()), send: async () => waiting?.send() ?? true };
}

/** Runs `work`, and sends its writes together. */
export async function inBatch<Result>(store: Store, work: (batch: Store) => Promise<Result>): Promise<Result> {
  const batch = batchFor(store);
  const result = await work(batch);
  if (await batch.send()) return result;
  throw new WaymarkError("sync-busy", "another device changed what this one was writing", "try again");
}

/** Keeps writes in memory, and sends them when asked to or when they are many. Only `get` sees a write that waits. */
class WaitingWrites implements Batch {
  readonly #batching: Batching;
  readonly #seen: Store;
  readonly #withLock = pLimit(1);
  readonly #writes = new Map<string, Uint8Array | null>();
  readonly #conditions = new Map<string, string | null>();
  #isOvertaken = false;

  constructor(batching: Batching) {
    this.#batching = batching;
    this.#seen = batching.lastSeen();
  }

  get(key: string): Promise<Uint8Array | null> {
    return this.#withLock(() => this.#read(key));
  }

  poll(key: string, known: string | null): Promise<string | null> {
    return this.#seen.poll(key, known);
  }

  list(prefix: string): Promise<StoredObject[]> {
    return this.#seen.list(prefix);
  }

  put(key: string, bytes: Uint8Array): Promise<void> {
    return this.#withLock(() => this.#add(key, bytes));
  }

  delete(key: string): Promise<void> {
    return this.#withLock(() => this.#add(key, null));
  }

  create(key: string, bytes: Uint8Array): Promise<boolean> {
    return this.#withLock(async () => {
      const existing = await this.#read(key);
      if (!existing) await this.#add(key, bytes);
      return !existing || sameBytes(existing, bytes);
    });
  }

  send(): Promise<boolean> {
    return this.#withLock(() => this.#send());
  }

  async #read(key: string): Promise<Uint8Array | null> {
    const waiting = this.#writes.get(key);
    if (waiting !== undefined) return waiting;
    // The tag is read first, so an object that changes between the two reads fails its condition.
    if (!this.#conditions.has(key)) this.#conditions.set(key, await this.#seen.poll(key, null));
    return this.#seen.get(key);
  }

  async #add(key: string, bytes: Uint8Array | null): Promise<void> {
    this.#writes.set(key, bytes);
    if (bytes && bytesIn(this.#writes) >= BATCH_BYTES) await this.#send();
  }

  async #send(): Promise<boolean> {
    // A later write may rest on an earlier one, so after one part is refused no other is sent.
    this.#isOvertaken ||= !(await this.#batching.write(new Map(this.#writes), new Map(this.#conditions)));
    for (const key of this.#writes.keys()) this.#conditions.delete(key);
    this.#writes.clear();
    return !this.#isOvertaken;
  }
}
