import type { BlobAddress } from "../ids.ts";
import { blobKey, type Cipher, withheld } from "../space/cipher.ts";
import type { Store } from "../store/store.ts";

/** A blob starts with a number, which gives the same bytes a new address once the old one is retired. */
const SALT_BYTES = 4;
/** One byte short of a padding boundary, so that a full blob wastes nothing. */
const BLOB_BYTES = 4 * 2 ** 20 - 1 - SALT_BYTES;
const IN_FLIGHT = 4;

async function* cut(stream: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let parts: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of stream) {
    parts.push(chunk);
    length += chunk.length;
    while (length >= BLOB_BYTES) {
      const all = Buffer.concat(parts);
      yield all.subarray(0, BLOB_BYTES);
      parts = [all.subarray(BLOB_BYTES)];
      length -= BLOB_BYTES;
    }
  }
  if (length > 0) yield Buffer.concat(parts);
}

/** A promise that may be left unawaited when another has failed first. */
export function started<Value>(promise: Promise<Value>): Promise<Value> {
  promise.catch(() => {});
  return promise;
}

/** Seals a stream into blobs. Those in `sent` are skipped, and each one stored is added to it, so a retry resumes. */
export async function upload(
  { store, cipher, retired }: { store: Store; cipher: Cipher; retired: ReadonlySet<BlobAddress> },
  stream: AsyncIterable<Uint8Array>,
  sent: Set<BlobAddress>,
  onBlob: (bytes: number) => void,
): Promise<BlobAddress[]> {
  const addresses: BlobAddress[] = [];
  const flying: Promise<unknown>[] = [];
  for await (const piece of cut(stream)) {
    const plain = Buffer.concat([Buffer.alloc(SALT_BYTES), piece]);
    let address = cipher.addressOf(plain);
    for (let salt = 1; retired.has(address); salt++) {
      plain.writeUInt32BE(salt);
      address = cipher.addressOf(plain);
    }
    addresses.push(address);
    const key = blobKey(address);
    if (!sent.has(address)) flying.push(started(store.put(key, cipher.seal(key, plain)).then(() => sent.add(address))));
    if (flying.length >= IN_FLIGHT) await flying.shift();
    onBlob(plain.length);
  }
  await Promise.all(flying);
  return addresses;
}

export async function readBlob(store: Store, cipher: Cipher, address: BlobAddress): Promise<Uint8Array> {
  const envelope = await store.get(blobKey(address));
  if (!envelope) throw withheld(blobKey(address));
  return cipher.openBlob(address, envelope).subarray(SALT_BYTES);
}

/** Reads blobs in order, well ahead of their use. Most are tiny, so many are asked for at once until large ones come. */
export class Download {
  readonly #read: (address: BlobAddress) => Promise<Uint8Array>;
  readonly #waiting: BlobAddress[];
  readonly #flying: Promise<Uint8Array>[] = [];
  readonly #ahead: number;

  /** `streams` holds the addresses of each stream that will be taken, in order. */
  constructor(store: Store, cipher: Cipher, streams: BlobAddress[][]) {
    this.#read = (address) => readBlob(store, cipher, address);
    this.#waiting = streams.flat().reverse();
    this.#ahead = streams.some((blobs) => blobs.length > 1) ? IN_FLIGHT * 2 : 48;
  }

  async *take(count: number, onBlob: () => void): AsyncGenerator<Uint8Array> {
    for (let taken = 0; taken < count; taken++) {
      while (this.#flying.length < this.#ahead) {
        const address = this.#waiting.pop();
        if (!address) break;
        this.#flying.push(started(this.#read(address)));
      }
      const next = this.#flying.shift();
      if (next) yield await next;
      onBlob();
    }
  }
}
