import { createRequire } from "node:module";
import { bulk, type Primitives } from "./bulk.ts";

const TAG_BYTES = 16;

type Bytes = Uint8Array;

/** What is used of sodium-native, which comes without types. Its calls write into their first argument. */
interface Native {
  crypto_generichash(hash: Bytes, message: Bytes, key: Bytes): void;
  sodium_pad(bytes: Bytes, length: number, block: number): number;
  sodium_unpad(bytes: Bytes, length: number, block: number): number;
  crypto_aead_xchacha20poly1305_ietf_encrypt(c: Bytes, m: Bytes, ad: Bytes, _: null, nonce: Bytes, key: Bytes): void;
  crypto_aead_xchacha20poly1305_ietf_decrypt(m: Bytes, _: null, c: Bytes, ad: Bytes, nonce: Bytes, key: Bytes): void;
}

const primitivesOf = (native: Native): Primitives => ({
  keyedHash(length, message, key) {
    const hash = new Uint8Array(length);
    native.crypto_generichash(hash, message, key);
    return hash;
  },
  encrypt(prefix, plain, block, { key, nonce, data }) {
    const all = new Uint8Array(prefix.length + plain.length + block - (plain.length % block) + TAG_BYTES);
    const [sealed, padded] = [all.subarray(prefix.length), all.subarray(prefix.length, -TAG_BYTES)];
    all.set(prefix);
    padded.set(plain);
    native.sodium_pad(padded, plain.length, block);
    // libsodium can encrypt in place.
    native.crypto_aead_xchacha20poly1305_ietf_encrypt(sealed, padded, data, null, nonce, key);
    return all;
  },
  decrypt(sealed, { key, nonce, data }) {
    const padded = new Uint8Array(sealed.length - TAG_BYTES);
    native.crypto_aead_xchacha20poly1305_ietf_decrypt(padded, null, sealed, data, nonce, key);
    return padded;
  },
  unpad(padded, block) {
    const length = native.sodium_unpad(padded, padded.length, block);
    // `sodium_unpad` does not report bad padding, so check for the padding's first byte.
    if (padded[length] !== 0x80) throw new Error("the padding is invalid");
    return padded.subarray(0, length);
  },
});

/** Makes this thread's `bulk` use libsodium's native build. Returns false if that optional package does not load. */
export function accelerate(): boolean {
  try {
    Object.assign(bulk, primitivesOf(createRequire(`${import.meta.dirname}/`)("sodium-native")));
    return true;
  } catch {
    return false;
  }
}
