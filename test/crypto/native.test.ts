import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { bulk } from "../../src/crypto/bulk.ts";
import { accelerate } from "../../src/crypto/native.ts";
import { needs } from "../support/needs.ts";

const portable = { ...bulk };
const hex = (bytes) => Buffer.from(bytes).toString("hex");

test("the native build of libsodium makes and accepts the same bytes as the portable one", (context) => {
  needs(context, accelerate(), "sodium-native does not load");
  expect(bulk.encrypt).not.toBe(portable.encrypt);
  const sealing = { key: randomBytes(32), nonce: randomBytes(24), data: randomBytes(70) };
  for (const length of [0, 1, 254, 255, 256, 257, 70_000, 2 ** 20 - 1]) {
    // Not at the start of its memory, as a piece of a stream is not.
    const [prefix, plain] = [randomBytes(29), randomBytes(length + 3).subarray(3)];
    expect(hex(bulk.keyedHash(32, plain, sealing.key))).toBe(hex(portable.keyedHash(32, plain, sealing.key)));
    const envelope = bulk.encrypt(prefix, plain, 256, sealing);
    expect(hex(envelope) === hex(portable.encrypt(prefix, plain, 256, sealing))).toBe(true);
    const sealed = envelope.subarray(prefix.length);
    expect(plain.equals(bulk.unpad(bulk.decrypt(sealed, sealing), 256))).toBe(true);
    sealed[length] ^= 1;
    for (const build of [bulk, portable]) expect(() => build.decrypt(sealed, sealing)).toThrow();
  }
});

test("both builds refuse the same bad padding", (context) => {
  needs(context, accelerate(), "sodium-native does not load");
  const ending = (length, ...last) => Buffer.concat([Buffer.alloc(length - last.length), Buffer.from(last)]);
  const early = Buffer.concat([ending(256, 0x80), ending(256)]);
  for (const padded of [ending(0), ending(100, 0x80), ending(256), ending(256, 0x80, 1), ending(256, 0x81), early])
    for (const build of [bulk, portable]) expect(() => build.unpad(padded, 256)).toThrow();
});
