import portable from "libsodium-wrappers";
import type { Sodium } from "./native-sodium.ts";

await portable.ready;

/** In the daemon this is the native build, if that loads. See `preload.ts`. */
export const sodium: Sodium = { ...portable };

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
