import { sodium } from "./sodium.ts";

export interface Sealing {
  key: Uint8Array;
  nonce: Uint8Array;
  /** The associated data. */
  data: Uint8Array;
}

/** The calls of libsodium whose cost grows with a blob. */
export interface Primitives {
  keyedHash(length: number, message: Uint8Array, key: Uint8Array): Uint8Array;
  /** Returns `prefix`, followed by `plain` padded to a multiple of `block` and encrypted with XChaCha20-Poly1305. */
  encrypt(prefix: Uint8Array, plain: Uint8Array, block: number, sealing: Sealing): Uint8Array;
  /** Throws unless `sealed` is authentic. */
  decrypt(sealed: Uint8Array, sealing: Sealing): Uint8Array;
  unpad(padded: Uint8Array, block: number): Uint8Array;
}

/** The primitives in use. They run in WebAssembly until `accelerate` replaces them. */
export const bulk: Primitives = {
  keyedHash: (length, message, key) => sodium.crypto_generichash(length, message, key),
  encrypt: (prefix, plain, block, { key, nonce, data }) =>
    Buffer.concat([
      prefix,
      sodium.crypto_aead_xchacha20poly1305_ietf_encrypt(sodium.pad(plain, block), data, null, nonce, key),
    ]),
  decrypt: (sealed, { key, nonce, data }) =>
    sodium.crypto_aead_xchacha20poly1305_ietf_decrypt(null, sealed, data, nonce, key),
  unpad: (padded, block) => sodium.unpad(padded, block),
};
