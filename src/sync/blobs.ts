import type { BlobAddress } from "../domain/ids.ts";
import type { Threads } from "../runtime/threads.ts";
import { blobKey, type Cipher, withheld } from "../space/cipher.ts";
import type { Store } from "../store/contract/store.ts";
import { ADDRESS, OPEN, SEAL } from "./blob-jobs.ts";

/** A blob starts with a salt. Changing the salt gives the same data a new address when the old one is retired. */
const SALT_BYTES = 4;
/** One byte short of a padding boundary, so that a full blob wastes nothing. */
const BLOB_BYTES = 4 * 2 ** 20 - 1 - SALT_BYTES;
/** How many full blobs are transferred at once, and how many small ones. */
const IN_FLIGHT = { full: 4, small: 16 };
export type Pace = typeof IN_FLIGHT;
/** The pace of an upload that nobody waits for. It leaves most of a slow link to the saves. */
export const GENTLE: Pace = { full: 1, small: 4 };

/** Cuts a stream into the plain texts of blobs. Each has its own buffer, which begins with room for the salt. */
async function* cut(stream: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let parts: Uint8Array[] = [];
  let length = 0;
  const piece = (): Uint8Array => {
    const plain = new Uint8Array(SALT_BYTES + length);
    for (const part of parts.reverse()) {
      length -= part.length;
      plain.set(part, SALT_BYTES + length);
    }
    parts = [];
    return plain;
  };
  for await (let chunk of stream) {
    while (length + chunk.length >= BLOB_BYTES) {
      const room = BLOB_BYTES - length;
      parts.push(chunk.subarray(0, room));
      [length, chunk] = [BLOB_BYTES, chunk.subarray(room)];
      yield piece();
    }
    parts.push(chunk);
    length += chunk.length;
  }
  if (length > 0) yield piece();
}

/** Returns `promise`, marked as handled, so that it may go unawaited when another promise fails first. */
export function markHandled<Value>(promise: Promise<Value>): Promise<Value> {
  promise.catch(() => {});
  return promise;
}

interface Source {
  store: Store;
  cipher: Cipher;
  threads: Threads;
}

export interface Destination extends Source {
  retired: ReadonlySet<BlobAddress>;
}

/** The blobs on their way to each store. When one fails, the others go on, and a retry must not send them again. */
const underWay = new WeakMap<Store, Map<BlobAddress, Promise<void>>>();

/** Seals streams into blobs. Those in `sent` are skipped, and each one stored is added to it, so a retry resumes. */
export class BlobUpload {
  /** How many bytes have been read from the streams. */
  bytes = 0;
  /** How many blobs the store has taken. */
  blobsStored = 0;
  readonly #destination: Destination;
  readonly #sent: Set<BlobAddress>;
  readonly #pace: Pace;
  readonly #inFlight: { stored: Promise<unknown>; bytes: number }[] = [];

  constructor(destination: Destination, sent: Set<BlobAddress>, pace = IN_FLIGHT) {
    this.#pace = pace;
    this.#destination = destination;
    this.#sent = sent;
  }

  /**
   * Starts uploading a stream. Returns once the stream is read, so that the caller can read the next one while the last
   * blobs are still in flight.
   */
  async add(stream: AsyncIterable<Uint8Array>, onBlob?: () => void): Promise<{ stored: Promise<BlobAddress[]> }> {
    const blobs: Promise<BlobAddress>[] = [];
    for await (const plain of cut(stream)) {
      const bytes = plain.length;
      const stored = markHandled(this.#store(plain));
      blobs.push(stored);
      this.#inFlight.push({ stored, bytes });
      this.bytes += bytes;
      while (this.#isFull()) await this.#inFlight.shift()?.stored;
      onBlob?.();
    }
    return { stored: markHandled(Promise.all(blobs)) };
  }

  #isFull(): boolean {
    const bytes = this.#inFlight.reduce((sum, blob) => sum + blob.bytes, 0);
    return this.#inFlight.length >= this.#pace.small || bytes >= this.#pace.full * BLOB_BYTES;
  }

  async #store(plain: Uint8Array): Promise<BlobAddress> {
    const { store, cipher, threads, retired } = this.#destination;
    let blob = await threads.run(ADDRESS, { cipher, bytes: plain });
    for (let salt = 1; retired.has(blob.address); salt++) {
      new DataView(blob.bytes.buffer).setUint32(0, salt);
      blob = await threads.run(ADDRESS, { cipher, bytes: blob.bytes });
    }
    const { address } = blob;
    if (this.#sent.has(address)) return address;
    const send = async (): Promise<void> =>
      store.put(blobKey(address), (await threads.run(SEAL, { cipher, ...blob })).bytes);
    const sending = underWay.get(store) ?? new Map<BlobAddress, Promise<void>>();
    const stored = sending.get(address) ?? send().finally(() => sending.delete(address));
    underWay.set(store, sending.set(address, stored));
    await stored;
    this.#sent.add(address);
    this.blobsStored++;
    return address;
  }
}

/** Downloads and opens one blob, and returns its data without the salt. */
export async function readBlob({ store, cipher, threads }: Source, address: BlobAddress): Promise<Uint8Array> {
  const envelope = await store.get(blobKey(address));
  if (!envelope) throw withheld(blobKey(address));
  return (await threads.run(OPEN, { cipher, address, bytes: envelope })).bytes.subarray(SALT_BYTES);
}

/**
 * Downloads blobs in order, ahead of their use. Most blobs are tiny, so it asks for many at once, unless a stream is
 * long enough to have full blobs.
 */
export class Download {
  readonly #read: (address: BlobAddress) => Promise<Uint8Array>;
  readonly #waiting: BlobAddress[];
  readonly #inFlight: Promise<Uint8Array>[] = [];
  readonly #ahead: number;

  /** `streams` holds the addresses of each stream that will be taken, in order. */
  constructor(source: Source, streams: BlobAddress[][]) {
    this.#read = (address) => readBlob(source, address);
    this.#waiting = streams.flat().reverse();
    this.#ahead = streams.some((blobs) => blobs.length > 1) ? IN_FLIGHT.full * 2 : 48;
  }

  /** Yields the next `count` blobs. */
  async *take(count: number, onBlob: () => void): AsyncGenerator<Uint8Array> {
    for (let taken = 0; taken < count; taken++) {
      while (this.#inFlight.length < this.#ahead) {
        const address = this.#waiting.pop();
        if (!address) break;
        this.#inFlight.push(markHandled(this.#read(address)));
      }
      const next = this.#inFlight.shift();
      if (next) yield await next;
      onBlob();
    }
  }
}
