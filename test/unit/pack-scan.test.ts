import { randomBytes } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { constants, deflateRawSync, deflateSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { receiveLimits } from "../../src/config/settings.ts";
import { hashObject, ObjectStore } from "../../src/git/objects/object-store.ts";
import { entryHeader } from "../../src/git/objects/pack-format.ts";
import { scanPack } from "../../src/git/packs/pack-scan.ts";
import { importPack } from "../../src/git/packs/packs.ts";
import { Git, gitFailed } from "../../src/git/process/git.ts";
import { Pack, varint } from "../health/member.ts";
import { scratch } from "../support/scratch.ts";

const MIB = 2 ** 20;

async function emptyStore() {
  const store = await ObjectStore.open(new Git(process.env), join(scratch(), "store"), "sha1");
  onTestFinished(() => store.close());
  return store;
}

async function* inChunks(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

/** A blob whose stream begins with stored blocks, and goes on with compressed ones that copy from those. */
function storedThenCompressed(size) {
  const start = randomBytes(5000);
  const bytes = Buffer.alloc(size, start);
  const stored = Buffer.concat([Buffer.of(0, 0x88, 0x13, 0x77, 0xec), start]);
  const rest = deflateRawSync(bytes.subarray(start.length), { dictionary: start });
  const whole = deflateSync(bytes);
  return { bytes, stream: Buffer.concat([whole.subarray(0, 2), stored, rest, whole.subarray(-4)]) };
}

const deflated = (bytes, options) => ({ bytes, stream: deflateSync(bytes, options) });
const shapes = (size) => [
  deflated(randomBytes(size), { level: 0 }),
  deflated(Buffer.alloc(size, "text")),
  deflated(randomBytes(size), { strategy: constants.Z_FIXED, memLevel: 1 }),
  deflated(Buffer.concat([Buffer.alloc(size / 2, "a"), randomBytes(size / 2)])),
  storedThenCompressed(size),
];

function packOf(blobs, misstated = 0) {
  const pack = new Pack();
  for (const { bytes, stream } of blobs)
    pack.entries.push(Buffer.concat([entryHeader("blob", bytes.length + misstated), stream]));
  return pack.bytes();
}

const scan = (chunks, bytes = 2 ** 30) => scanPack(chunks, "sha1", { ...receiveLimits(), bytes });

test("a pack arrives whole, however its objects were deflated and wherever it is cut into chunks", async () => {
  const small = [deflated(Buffer.of(), { level: 0 }), deflated(Buffer.of()), ...shapes(6000)];
  const all = [...shapes(1.5 * MIB), ...shapes(200_000), ...small];
  for (const [blobs, sizes] of [
    [small, [1, 7, 4096]],
    [all, [65_537, 4 * MIB]],
  ]) {
    const pack = packOf(blobs);
    for (const size of sizes) expect((await buffer(scan(inChunks(pack, size)))).equals(pack)).toBe(true);
  }
  const store = await emptyStore();
  await importPack(store, inChunks(packOf(all), MIB));
  for (const { bytes } of all) expect(await store.has(hashObject("sha1", "blob", bytes))).toBe(true);
});

test("a large object that ends exactly where a chunk does is read to its end", async () => {
  const pack = packOf([deflated(Buffer.alloc(2 * MIB, "text"))]);
  for (const short of [0, 1]) expect(await buffer(scan(inChunks(pack, pack.length - 24 - short)))).toEqual(pack);
});

test("an object that misstates its size or is cut short is refused, however it was deflated", async () => {
  for (const blob of [...shapes(6000), ...shapes(1.5 * MIB)])
    for (const pack of [packOf([blob], -1), packOf([blob], 1), packOf([blob]).subarray(0, -40)])
      await expect(buffer(scan(inChunks(pack, MIB)))).rejects.toMatchObject({ code: "bad-pack" });
});

test("git gets no byte of an object that is beyond the bounds, nor the checksum of a pack that is refused", async () => {
  const passedOn = async (bytes, most, code) => {
    let length = 0;
    const reading = async () => {
      for await (const chunk of scan(inChunks(bytes, 1), most)) length += chunk.length;
    };
    await expect(reading()).rejects.toMatchObject({ code });
    return length;
  };
  const pack = new Pack();
  const base = pack.add("blob", randomBytes(2000));
  const first = pack.bytes().length - 20;
  expect(await passedOn(Buffer.concat([pack.bytes(), Buffer.of(0)]), 2000, "bad-pack")).toBeLessThanOrEqual(first);
  pack.entry("delta", Buffer.concat([varint(2000), varint(MIB)]), { base });
  expect(await passedOn(pack.bytes(), 2000, "too-large-to-receive")).toBeLessThanOrEqual(first);
  expect(await passedOn(pack.bytes(), 3000, "too-large-to-receive")).toBeLessThanOrEqual(pack.bytes().length - 20);
});

test("a download that fails halfway gives its own error, and leaves nothing behind", async () => {
  const [store, failure] = [await emptyStore(), gitFailed(["fetch"], "the connection was lost")];
  async function* download() {
    yield* inChunks(packOf(shapes(MIB)).subarray(0, 2 * MIB), MIB / 4);
    throw failure;
  }
  await expect(importPack(store, download())).rejects.toBe(failure);
  expect([...readdirSync(store.scratch), ...readdirSync(join(store.objects, "pack"))]).toEqual([]);
});

test("a pack that git gives up on early is refused, and its download is stopped", async () => {
  const [store, bytes] = [await emptyStore(), packOf(shapes(2 * MIB))];
  // The first object gets a type that does not exist.
  bytes[12] = (bytes[12] & 0x8f) | 0x50;
  let isStopped = false;
  async function* download() {
    try {
      yield* inChunks(bytes, MIB / 16);
    } finally {
      isStopped = true;
    }
  }
  await expect(importPack(store, download())).rejects.toMatchObject({ code: "bad-pack" });
  expect(isStopped).toBe(true);
});
