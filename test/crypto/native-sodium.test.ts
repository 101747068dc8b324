import { randomBytes } from "node:crypto";
import { createRequire } from "node:module";
import { expect, test } from "vitest";
import { withSodium } from "../../src/crypto/preload.ts";
import { sodium as portable } from "../../src/crypto/sodium.ts";
import { needs } from "../support/needs.ts";

const require = createRequire(import.meta.url);
const native = (await withSodium(require))("libsodium-wrappers");
const isNative = !("ready" in native);
const flipped = (bytes) => bytes.map((byte, at) => (at === 0 ? byte ^ 1 : byte));

test("the daemon's native libsodium makes the portable one's bytes, and refuses what that refuses", (context) => {
  needs(context, isNative, "sodium-native does not load");
  const same = (name, ...args) => {
    const result = portable[name](...args);
    expect(native[name](...args), name).toEqual(result);
    return result;
  };
  const refused = (name, ...args) => {
    for (const build of [native, portable]) expect(() => build[name](...args), name).toThrow();
  };
  const [key, nonce, data] = [randomBytes(32), randomBytes(24), randomBytes(70)];
  const [sign, box] = ["sign", "box"].map((kind) => {
    const { publicKey, privateKey } = portable[`crypto_${kind}_seed_keypair`](key);
    expect(native[`crypto_${kind}_seed_keypair`](key)).toEqual({ publicKey, privateKey });
    return { publicKey, privateKey };
  });
  same("crypto_kdf_derive_from_key", 32, 6, "waymark1", key);
  refused("crypto_kdf_derive_from_key", 32, 6, "waymark1", key.subarray(1));
  for (const text of ["", "é✓😀", "half \ud83d a pair"]) same("crypto_generichash", 32, text, null);
  expect(native.randombytes_buf(32)).not.toEqual(native.randombytes_buf(32));

  for (const length of [0, 1, 255, 256, 5000]) {
    // Not at the start of its memory, as a piece of a stream is not.
    const plain = new Uint8Array(randomBytes(length + 3)).subarray(3);
    same("crypto_generichash", 32, plain, key);
    const signature = same("crypto_sign_detached", plain, sign.privateKey);
    expect(same("crypto_sign_verify_detached", signature, plain, sign.publicKey)).toBe(true);
    expect(same("crypto_sign_verify_detached", flipped(signature), plain, sign.publicKey)).toBe(false);

    for (const build of [native, portable]) {
      const boxed = build.crypto_box_seal(plain, box.publicKey);
      expect(same("crypto_box_seal_open", boxed, box.publicKey, box.privateKey)).toEqual(plain);
      for (const bad of [flipped(boxed), boxed.subarray(0, 47)])
        refused("crypto_box_seal_open", bad, box.publicKey, box.privateKey);
    }
    refused("crypto_box_seal", plain, new Uint8Array(32));

    const padded = same("pad", plain, 256);
    expect(same("unpad", padded, 256)).toEqual(plain);
    const sealed = same("crypto_aead_xchacha20poly1305_ietf_encrypt", padded, data, null, nonce, key);
    same("crypto_aead_xchacha20poly1305_ietf_decrypt", null, sealed, data, nonce, key);
    for (const bad of [flipped(sealed), sealed.subarray(0, 15)])
      refused("crypto_aead_xchacha20poly1305_ietf_decrypt", null, bad, data, nonce, key);
  }
  const ending = (length, ...last) => Buffer.concat([Buffer.alloc(length - last.length), Buffer.from(last)]);
  const early = Buffer.concat([ending(256, 0x80), ending(256)]);
  for (const padded of [ending(0), ending(100, 0x80), ending(256), ending(256, 0x80, 1), ending(256, 0x81), early])
    refused("unpad", padded, 256);
});
