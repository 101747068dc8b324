import fc from "fast-check";
import { expect, test } from "vitest";
import * as z from "zod";
import { Identity } from "../../src/crypto/identity.ts";
import { fromPhrase, toPhrase } from "../../src/crypto/phrase.ts";
import { Cipher } from "../../src/space/cipher.ts";
import { formatInvite, parseInvite } from "../../src/space/invite-code.ts";
import { openSigned, signAndSeal } from "../../src/space/signed.ts";
import { parseLocation } from "../../src/store/location.ts";
import { formatSegment, parseLogKey, parseSegment, spansHolding } from "../../src/sync/log-format.ts";
import { checkUpdate } from "../../src/timeline/check-update.ts";
import { reword, wordingOf } from "../../src/timeline/shared-text.ts";
import { Timeline } from "../../src/timeline/timeline.ts";
import { attempt, damage, damaged, holds, text } from "./properties.ts";

const secret = fc.uint8Array({ minLength: 32, maxLength: 32 });
const ID = "a".repeat(32);

test("an envelope opens to what was sealed, and not after any change or under another name", () =>
  holds(secret, fc.uint8Array({ maxLength: 9000, size: "max" }), damage, (key, plain, change) => {
    const cipher = new Cipher(ID, [key]);
    const envelope = cipher.seal("a/1", plain);
    expect(Buffer.compare(cipher.open("a/1", envelope), plain)).toBe(0);
    for (const bad of [damaged(envelope, change), envelope.subarray(0, change[0] % envelope.length)])
      expect(attempt(() => cipher.open("a/1", bad))).toBeNull();
    expect(attempt(() => cipher.open("a/2", envelope))).toBeNull();
  }));

test("a signed object gives back its body and attachment, and not after a member changes what was signed", () =>
  holds(secret, text, fc.uint8Array(), damage, (key, words, attachment, change) => {
    const [cipher, signer] = [new Cipher(ID, [key]), new Identity(key)];
    const open = (envelope) => {
      const opened = openSigned(cipher, z.object({ words: z.string() }), "a/1", envelope);
      opened.verify(signer.keys);
      return opened;
    };
    const opened = open(signAndSeal(cipher, signer, "a/1", { words }, attachment).envelope);
    expect([opened.body, [...opened.attachment]]).toEqual([{ words }, [...attachment]]);
    const forged = Buffer.concat([damaged(opened.signed, change), Buffer.from("\n"), attachment]);
    expect(attempt(() => open(cipher.seal("a/1", forged)))).toBeNull();
  }));

test("an invite code survives mail, and is refused with any character changed", () =>
  holds(secret, fc.stringMatching(/^[a-z]{1,20}$/), damage, (key, name, change) => {
    const invite = { secret: Buffer.from(key), first: "b".repeat(64), location: { kind: "folder", path: `/${name}` } };
    const code = formatInvite(invite);
    expect(parseInvite(` "${code.replace(/.{30}/g, "$&\r\n")}" `)).toEqual(invite);
    expect(attempt(() => parseInvite(Buffer.from(damaged(Buffer.from(code), change)).toString("latin1")))).toBeNull();
  }));

test("a phrase is read back in any case and numbering", () =>
  holds(secret, (key) => {
    const written = toPhrase(key)
      .split(" ")
      .map((word, at) => `${at + 1}. ${word.toUpperCase()}`);
    expect(fromPhrase(written.join("\r\n"))).toEqual(key);
  }));

test("any text is refused as a code or a phrase, and is a store's address or is refused", () =>
  holds(text, fc.constantFrom("", "wm1_", "s3://", "file://", "~/"), (rest, start) => {
    expect([attempt(() => parseInvite(start + rest)), attempt(() => fromPhrase(rest))]).toEqual([null, null]);
    expect([undefined, "folder", "s3"]).toContain(attempt(() => parseLocation(start + rest, "/", {}))?.kind);
  }));

test("a segment gives back its envelopes, and no other bytes pass for them", () =>
  holds(fc.array(fc.uint8Array(), { minLength: 1 }), damage, (envelopes, change) => {
    const segment = new Uint8Array(formatSegment(envelopes));
    expect(parseSegment(segment, envelopes.length)).toEqual(envelopes);
    expect(parseSegment(segment.subarray(0, change[0] % segment.length), envelopes.length)).toBeNull();
    const other = parseSegment(damaged(segment, change), envelopes.length);
    if (other) expect(new Uint8Array(formatSegment(other))).toEqual(damaged(segment, change));
  }));

test("a log's key is read back, and only at a segment's own bounds", () =>
  holds(fc.integer({ min: 1, max: 1e9 }), (seq) => {
    for (const stretch of spansHolding(ID, seq)) expect(parseLogKey(stretch.key)).toEqual({ ...stretch, writer: ID });
    expect(parseLogKey(`log/${ID}/${seq}-${seq + 7}`)).toBeNull();
  }));

test("damaged updates that pass the check give the same timeline in any order", () =>
  holds(fc.array(damage, { minLength: 2, maxLength: 6 }), (changes) => {
    const timeline = () => new Timeline({ device: ID, random: () => 7 });
    const id = "c".repeat(24);
    const facts = [
      { type: "checkpoint", id, parent: null, title: "t", time: 0, context: null, agent: null, mergedFrom: null },
    ];
    const good = timeline().draft({ facts, texts: { [id]: "some words" } });
    const updates = [good, ...changes.map((change) => damaged(good, change))].filter((update) =>
      checkUpdate(update, ID),
    );
    const [one, other] = [timeline(), timeline()];
    one.apply(updates);
    other.apply(updates.toReversed());
    expect(one.checkpoint(id)).toBeDefined();
    expect(one.checkpoints()).toEqual(other.checkpoints());
  }));

test("a fact may be nested 64 deep and no more, whatever the stack could take", () => {
  const nested = (depth) => JSON.parse("[".repeat(depth - 1) + "]".repeat(depth - 1));
  const draft = (depth) =>
    new Timeline({ device: ID, random: () => 1 }).draft({ facts: [{ type: "future", value: nested(depth) }] });
  expect([64, 65, 1000].map((depth) => checkUpdate(draft(depth), ID))).toEqual([true, false, false]);
});

test("a text reads as its last wording", () =>
  holds(fc.array(text, { minLength: 1, maxLength: 5 }), (wordings) => {
    const edits = [];
    for (const [client, wording] of wordings.entries()) edits.push(reword("n", edits, wording, client));
    expect(wordingOf(edits)).toBe(wordings.at(-1));
  }));
