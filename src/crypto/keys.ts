import { BlobAddress } from "../domain/ids.ts";
import { HASH_BYTES, randomBytes, sodium, toHex } from "./sodium.ts";

export const KEY_BYTES = 32;

/** Every key is derived for one purpose. The numbers are part of the format. */
const PURPOSES = { seal: 1, address: 2, sign: 3, box: 4, "door-name": 5, "door-seal": 6 } as const;
const CONTEXT = "waymark1";

export function newSecret(): Uint8Array {
  return randomBytes(KEY_BYTES);
}

export function deriveKey(secret: Uint8Array, purpose: keyof typeof PURPOSES): Uint8Array {
  return sodium.crypto_kdf_derive_from_key(KEY_BYTES, PURPOSES[purpose], CONTEXT, secret);
}

/** Returns a blob's address. The hash is keyed, so that the store cannot test a guess at what a blob holds. */
export function addressOf(secret: Uint8Array, plain: Uint8Array): BlobAddress {
  return BlobAddress.parse(toHex(sodium.crypto_generichash(HASH_BYTES, plain, deriveKey(secret, "address"))));
}
