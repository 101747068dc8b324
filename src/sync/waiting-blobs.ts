import type { Change, Database } from "../database/database.ts";
import { BlobAddress, type SpaceId } from "../domain/ids.ts";
import { blobKey } from "../space/cipher.ts";
import { type Batch, batchFor, lastSeen } from "../store/batch.ts";
import { BLOBS } from "../store/contract/backend.ts";
import type { Batching, Store } from "../store/contract/store.ts";
import type { Replica } from "./replica.ts";

/** The most that waits. Every later save waits for the append that takes it along: 10 s on a link of 100 KB/s. */
const WAITING_BYTES = 2 ** 20;

/**
 * Lets a save reach a store that batches in one request. Its sealed blobs wait in the database, as durable as the outbox
 * that names them, and every append to the log takes all of them along. So no entry is ever in a store before its blobs.
 */
export class WaitingBlobs {
  readonly #database: Database;
  readonly #replica: Replica;
  readonly #prefix: string;
  /** How much has been added since the blobs were last sent. */
  #bytes = 0;

  constructor(space: SpaceId, { database, replica }: { database: Database; replica: Replica }) {
    this.#database = database;
    this.#replica = replica;
    this.#prefix = `waiting-blobs/${space}/`;
  }

  /** The store through which to upload and download blobs. A blob that is put in it may wait for the next append. */
  around(store: Store): Store {
    const { batching } = store;
    if (!batching) return store;
    const seen = lastSeen(store);
    return {
      ...seen,
      get: async (key) => (await this.#database.get(this.#prefix + key)) ?? seen.get(key),
      put: (key, bytes) => (key.startsWith(BLOBS) ? this.#put(batching, key, bytes) : store.put(key, bytes)),
    };
  }

  /** Begins the batch of an append, with the blobs that wait. Call it once the entries' updates are chosen. */
  async batch(store: Store): Promise<Batch> {
    const [batch, { blobs, sent }] = [batchFor(store), await this.#waiting()];
    for (const [key, bytes] of blobs) await batch.put(key, bytes);
    return {
      ...batch,
      send: async () => {
        const isSent = await batch.send();
        if (isSent) await sent();
        return isSent;
      },
    };
  }

  async keys(): Promise<string[]> {
    return (await this.#rows()).map(({ key }) => key);
  }

  /** Returns the changes that delete the waiting blobs that are retired, as those of an erased session are. */
  async withoutRetired(): Promise<Change[]> {
    return (await this.#rows()).flatMap(({ row, isRetired }) => (isRetired ? [{ key: row, value: null }] : []));
  }

  async #put(batching: Batching, key: string, bytes: Uint8Array): Promise<void> {
    if (bytes.length > WAITING_BYTES) return void (await batching.write(new Map([[key, bytes]])));
    this.#bytes += bytes.length;
    if (this.#bytes <= WAITING_BYTES) return this.#database.write([{ key: this.#prefix + key, value: bytes }]);
    this.#bytes = 0;
    const { blobs, sent } = await this.#waiting();
    await batching.write(blobs.set(key, bytes));
    await sent();
  }

  /** Returns the blobs to send, and the function to call once they are in the store. */
  async #waiting(): Promise<{ blobs: Map<string, Uint8Array>; sent(): Promise<void> }> {
    const rows = await this.#rows();
    const wanted = rows.filter(({ isRetired }) => !isRetired);
    return {
      blobs: new Map(wanted.map(({ key, bytes }) => [key, bytes])),
      sent: async () => {
        if (rows.length > 0) await this.#database.write(rows.map(({ row }) => ({ key: row, value: null })));
        this.#bytes = 0;
      },
    };
  }

  async #rows(): Promise<{ row: string; key: string; bytes: Uint8Array; isRetired: boolean }[]> {
    const rows = await this.#database.entries(this.#prefix);
    if (rows.length === 0) return [];
    const { retired } = await this.#replica.catalogue();
    return rows.map(([row, bytes]) => {
      const address = BlobAddress.parse(row.slice(this.#prefix.length + BLOBS.length));
      return { row, key: blobKey(address), bytes, isRetired: retired.has(address) };
    });
  }
}
