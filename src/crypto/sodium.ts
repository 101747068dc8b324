import sodium from "libsodium-wrappers";

await sodium.ready;

export { sodium };

export function randomBytes(length: number): Uint8Array {
  return sodium.randombytes_buf(length);
}

export function randomHex(digits: number): string {
  return toHex(randomBytes(digits / 2));
}

export function toHex(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString("hex");
}

export const HASH_BYTES = 32;

/** BLAKE2b-256, in hex. */
export function hash(data: Uint8Array | string): string {
  return toHex(sodium.crypto_generichash(HASH_BYTES, data, null));
}
