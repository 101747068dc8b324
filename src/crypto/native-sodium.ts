// Gives libsodium's native build the form of the WebAssembly one, which takes three times as long to load and 20 MB more.
// It imports nothing else, since it runs before the daemon's bundle does.

type Bytes = Uint8Array;
type KeyPair = { publicKey: Bytes; privateKey: Bytes };

/** The calls of libsodium that Waymark makes, as `libsodium-wrappers` has them. */
export interface Sodium {
  randombytes_buf(length: number): Bytes;
  crypto_generichash(length: number, message: Bytes | string, key: Bytes | null): Bytes;
  crypto_kdf_derive_from_key(length: number, id: number, context: string, key: Bytes): Bytes;
  crypto_sign_seed_keypair(seed: Bytes): KeyPair;
  crypto_sign_detached(message: Bytes, privateKey: Bytes): Bytes;
  crypto_sign_verify_detached(signature: Bytes, message: Bytes, publicKey: Bytes): boolean;
  crypto_box_seed_keypair(seed: Bytes): KeyPair;
  crypto_box_seal(message: Bytes, publicKey: Bytes): Bytes;
  crypto_box_seal_open(sealed: Bytes, publicKey: Bytes, privateKey: Bytes): Bytes;
  crypto_aead_xchacha20poly1305_ietf_encrypt(plain: Bytes, data: Bytes, _: null, nonce: Bytes, key: Bytes): Bytes;
  crypto_aead_xchacha20poly1305_ietf_decrypt(_: null, sealed: Bytes, data: Bytes, nonce: Bytes, key: Bytes): Bytes;
  pad(bytes: Bytes, block: number): Bytes;
  unpad(padded: Bytes, block: number): Bytes;
  /** Returns `prefix` and then `plain`, padded and encrypted, with one copy. Only the native build can encrypt in place. */
  padAndEncrypt?(prefix: Bytes, plain: Bytes, block: number, data: Bytes, nonce: Bytes, key: Bytes): Bytes;
}

/** sodium-native, which comes without types. Its calls write into their first arguments. */
type Native = Record<
  Exclude<keyof Sodium, "pad" | "unpad" | "padAndEncrypt"> | "sodium_pad" | "sodium_unpad",
  (...args: (Bytes | number | null)[]) => unknown
>;

const BYTES = { publicKey: 32, boxKey: 32, signKey: 64, signature: 64, seal: 48, tag: 16 };

function filled(length: number, fill: (bytes: Bytes) => unknown): Bytes {
  const bytes = new Uint8Array(length);
  if (fill(bytes) === false) throw new Error("libsodium refused its input");
  return bytes;
}

function keyPair(privateBytes: number, make: Native["crypto_box_seed_keypair"], seed: Bytes): KeyPair {
  const pair = { publicKey: new Uint8Array(BYTES.publicKey), privateKey: new Uint8Array(privateBytes) };
  make(pair.publicKey, pair.privateKey, seed);
  return pair;
}

export const wrapNative = (native: Native): Sodium => ({
  randombytes_buf: (length) => filled(length, native.randombytes_buf),
  crypto_generichash(length, message, key) {
    // From Node's pool, since memory of its own would cost more than hashing a short message does.
    const { buffer, byteOffset } = Buffer.allocUnsafe(length);
    const out = new Uint8Array(buffer, byteOffset, length);
    native.crypto_generichash(out, typeof message === "string" ? Buffer.from(message) : message, key);
    return out;
  },
  crypto_kdf_derive_from_key: (length, id, context, key) =>
    filled(length, (out) => native.crypto_kdf_derive_from_key(out, id, Buffer.from(context), key)),
  crypto_sign_seed_keypair: (seed) => keyPair(BYTES.signKey, native.crypto_sign_seed_keypair, seed),
  crypto_sign_detached: (message, privateKey) =>
    filled(BYTES.signature, (out) => native.crypto_sign_detached(out, message, privateKey)),
  crypto_sign_verify_detached: (signature, message, publicKey) =>
    native.crypto_sign_verify_detached(signature, message, publicKey) === true,
  crypto_box_seed_keypair: (seed) => keyPair(BYTES.boxKey, native.crypto_box_seed_keypair, seed),
  crypto_box_seal: (message, publicKey) =>
    filled(message.length + BYTES.seal, (out) => native.crypto_box_seal(out, message, publicKey)),
  crypto_box_seal_open: (sealed, publicKey, privateKey) =>
    filled(sealed.length - BYTES.seal, (out) => native.crypto_box_seal_open(out, sealed, publicKey, privateKey)),
  crypto_aead_xchacha20poly1305_ietf_encrypt: (plain, data, _, nonce, key) =>
    filled(plain.length + BYTES.tag, (out) =>
      native.crypto_aead_xchacha20poly1305_ietf_encrypt(out, plain, data, null, nonce, key),
    ),
  crypto_aead_xchacha20poly1305_ietf_decrypt: (_, sealed, data, nonce, key) =>
    filled(sealed.length - BYTES.tag, (out) =>
      native.crypto_aead_xchacha20poly1305_ietf_decrypt(out, null, sealed, data, nonce, key),
    ),
  pad: (bytes, block) =>
    filled(bytes.length + block - (bytes.length % block), (out) => {
      out.set(bytes);
      native.sodium_pad(out, bytes.length, block);
    }),
  padAndEncrypt: (prefix, plain, block, data, nonce, key) =>
    filled(prefix.length + plain.length + block - (plain.length % block) + BYTES.tag, (all) => {
      const [sealed, padded] = [all.subarray(prefix.length), all.subarray(prefix.length, -BYTES.tag)];
      all.set(prefix);
      padded.set(plain);
      native.sodium_pad(padded, plain.length, block);
      native.crypto_aead_xchacha20poly1305_ietf_encrypt(sealed, padded, data, null, nonce, key);
    }),
  unpad(padded, block) {
    const length = Number(native.sodium_unpad(padded, padded.length, block));
    // `sodium_unpad` does not report bad padding, so check for the padding's first byte.
    if (padded[length] !== 0x80) throw new Error("the padding is invalid");
    return padded.subarray(0, length);
  },
});
