import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { accelerate } from "../../src/crypto/native.ts";
import { sodium } from "../../src/crypto/sodium.ts";
import { needs } from "../support/needs.ts";

const portable = { ...sodium };
const hex = (bytes) => Buffer.from(bytes).toString("hex");

test("the native build of libsodium makes and accepts the same bytes as the portable one", (context) => {
  needs(context, accelerate(), "sodium-native does not load");
  expect(sodium.crypto_generichash).not.toBe(portable.crypto_generichash);
  const [key, nonce, data] = [randomBytes(32), randomBytes(24), randomBytes(70)];
  const decrypt = (build, sealed) => build.crypto_aead_xchacha20poly1305_ietf_decrypt(null, sealed, data, nonce, key);
  for (const length of [0, 1, 254, 255, 256, 257, 70_000, 2 ** 20 - 1]) {
    // Not at the start of its memory, as a piece of a stream is not.
    const [prefix, plain] = [randomBytes(29), randomBytes(length + 3).subarray(3)];
    expect(hex(sodium.crypto_generichash(32, plain, key))).toBe(hex(portable.crypto_generichash(32, plain, key)));
    const envelope = sodium.padAndEncrypt(prefix, plain, 256, data, nonce, key);
    const wanted = portable.crypto_aead_xchacha20poly1305_ietf_encrypt(
      portable.pad(plain, 256),
      data,
      null,
      nonce,
      key,
    );
    expect(hex(envelope) === hex(prefix) + hex(wanted)).toBe(true);
    const sealed = envelope.subarray(prefix.length);
    expect(plain.equals(sodium.unpad(decrypt(sodium, sealed), 256))).toBe(true);
    sealed[length] ^= 1;
    for (const build of [sodium, portable]) expect(() => decrypt(build, sealed)).toThrow();
  }
});

test("both builds refuse the same bad padding", (context) => {
  needs(context, accelerate(), "sodium-native does not load");
  const ending = (length, ...last) => Buffer.concat([Buffer.alloc(length - last.length), Buffer.from(last)]);
  const early = Buffer.concat([ending(256, 0x80), ending(256)]);
  for (const padded of [ending(0), ending(100, 0x80), ending(256), ending(256, 0x80, 1), ending(256, 0x81), early])
    for (const build of [sodium, portable]) expect(() => build.unpad(padded, 256)).toThrow();
});
