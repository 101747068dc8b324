import type { SpaceId } from "../domain/ids.ts";
import { randomBytes, sodium } from "./sodium.ts";

export const ENVELOPE_VERSION = 1;
const HEADER_BYTES = 5;
const NONCE_BYTES = 24;
const SMALLEST_BLOCK = 256;

/** Where a sealed object belongs. `name` is its key in the store, which starts with its kind. */
interface Binding {
  space: SpaceId;
  name: string;
}

interface Header {
  version: number;
  epoch: number;
}

/**
 * Returns the block size to pad a length to. There are sixteen sizes for each doubling, so padding adds at most 6.25%
 * and only the top bits of a length show.
 */
function blockFor(length: number): number {
  return Math.max(SMALLEST_BLOCK, 2 ** (Math.floor(Math.log2(length + 1)) - 4));
}

function associatedData(header: Uint8Array, { space, name }: Binding): Uint8Array {
  return Buffer.concat([Buffer.from(`waymark\0${space}\0${name}\0`), header]);
}

/** Makes an envelope: version (1 byte), epoch (4), nonce (24), then the padded plain text under XChaCha20-Poly1305. */
export function seal(key: Uint8Array, epoch: number, binding: Binding, plain: Uint8Array): Uint8Array {
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt8(ENVELOPE_VERSION);
  header.writeUInt32BE(epoch, 1);
  const nonce = randomBytes(NONCE_BYTES);
  const data = associatedData(header, binding);
  const [prefix, block] = [Buffer.concat([header, nonce]), blockFor(plain.length)];
  if (sodium.padAndEncrypt) return sodium.padAndEncrypt(prefix, plain, block, data, nonce, key);
  const sealed = sodium.crypto_aead_xchacha20poly1305_ietf_encrypt(sodium.pad(plain, block), data, null, nonce, key);
  return Buffer.concat([prefix, sealed]);
}

/** Reads an envelope's header. Do not trust it until `unseal` has accepted the envelope. */
export function headerOf(envelope: Uint8Array): Header | null {
  if (envelope.length < HEADER_BYTES + NONCE_BYTES) return null;
  const view = new DataView(envelope.buffer, envelope.byteOffset);
  return { version: view.getUint8(0), epoch: view.getUint32(1) };
}

/** Opens an envelope. Returns null unless it is exactly what `seal` made with this key and this binding. */
export function unseal(key: Uint8Array, binding: Binding, envelope: Uint8Array): Uint8Array | null {
  const data = associatedData(envelope.subarray(0, HEADER_BYTES), binding);
  const nonce = envelope.subarray(HEADER_BYTES, HEADER_BYTES + NONCE_BYTES);
  const sealed = envelope.subarray(HEADER_BYTES + NONCE_BYTES);
  try {
    const padded = sodium.crypto_aead_xchacha20poly1305_ietf_decrypt(null, sealed, data, nonce, key);
    return sodium.unpad(padded, blockFor(padded.length));
  } catch {
    return null;
  }
}
