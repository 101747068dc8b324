import { expect, test } from "vitest";
import { seal, unseal } from "../../src/crypto/envelope.ts";
import { Identity, isSignedBy } from "../../src/crypto/identity.ts";
import { addressOf, deriveKey } from "../../src/crypto/keys.ts";
import { fromPhrase, toPhrase } from "../../src/crypto/phrase.ts";
import { hash, toHex } from "../../src/crypto/sodium.ts";
import * as reader from "../trust/reader.ts";
import vectors from "./vectors.json" with { type: "json" };

const bytes = (hex) => Buffer.from(hex, "hex");
const secret = bytes(vectors.secret);
const message = Buffer.from(vectors.message);

test("hashes, derived keys and addresses match their vectors", () => {
  expect(hash(message)).toBe(vectors.hash);
  expect(addressOf(secret, message)).toBe(vectors.address);
  for (const [purpose, key] of Object.entries(vectors.keys)) expect(toHex(deriveKey(secret, purpose))).toBe(key);
});

test("an identity has the keys, the id and the signature of its vector, and opens its sealed box", () => {
  const identity = new Identity(secret);
  const { keys, id, label, signature, sealed } = vectors.identity;
  expect([identity.keys, identity.id, toHex(identity.sign(label, message))]).toEqual([keys, id, signature]);
  expect([label, "other"].map((one) => isSignedBy(keys, one, message, bytes(signature)))).toEqual([true, false]);
  expect(toHex(identity.unseal(bytes(sealed)))).toBe(toHex(message));
});

test("the vector's envelope opens, and new ones have the documented form and sizes", () => {
  const { binding, epoch, envelope, sizes } = vectors.envelope;
  const key = deriveKey(secret, "seal");
  expect(toHex(unseal(key, binding, bytes(envelope)))).toBe(toHex(message));
  expect(reader.unseal(binding.space, { [epoch]: secret }, binding.name, seal(key, epoch, binding, message))).toEqual(
    message,
  );
  for (const [plain, sealed] of sizes) expect(seal(key, epoch, binding, new Uint8Array(plain))).toHaveLength(sealed);
});

test("a phrase is BIP 39's", () => {
  const phrase = `${"abandon ".repeat(23)}art`;
  expect([toPhrase(new Uint8Array(32)), fromPhrase(phrase)]).toEqual([phrase, new Uint8Array(32)]);
});
