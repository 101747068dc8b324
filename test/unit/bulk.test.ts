import { randomBytes } from "node:crypto";
import { closeSync, openSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { storeLargeFile } from "../../src/git/objects/large-file.ts";
import { hashObject, ObjectStore } from "../../src/git/objects/object-store.ts";
import { ObjectWriter } from "../../src/git/objects/object-writer.ts";
import { FILE } from "../../src/git/objects/tree-format.ts";
import { editTree } from "../../src/git/objects/trees.ts";
import { BlobReader } from "../../src/git/packs/blob-reader.ts";
import { checkDelivered, importPack } from "../../src/git/packs/packs.ts";
import { thinPack } from "../../src/git/packs/thin-pack.ts";
import { Git } from "../../src/git/process/git.ts";
import { scratch } from "../support/scratch.ts";

const MIB = 2 ** 20;

async function emptyStore(format = "sha1") {
  const store = await ObjectStore.open(new Git(process.env), join(scratch(), "store"), format);
  onTestFinished(() => store.journal.empty().then(() => store.close()));
  return store;
}

/** Has git check each pack against its index, and returns how many there are. */
async function verifiedPacks(store) {
  const indexes = readdirSync(join(store.objects, "pack")).filter((name) => name.endsWith(".idx"));
  for (const name of indexes) await store.git.run(["verify-pack", join(store.objects, "pack", name)]);
  expect(readdirSync(store.scratch)).toEqual([]);
  return indexes.length;
}

function opened(bytes) {
  const path = join(scratch(), "file");
  writeFileSync(path, bytes);
  const descriptor = openSync(path);
  onTestFinished(() => closeSync(descriptor));
  return { path, descriptor };
}

async function withFiles(store, root, files) {
  const [writer, edits] = [new ObjectWriter(store), new Map()];
  for (const [path, bytes] of Object.entries(files))
    edits.set(path, { mode: FILE, oid: await writer.add("blob", bytes) });
  const tree = await editTree(writer, root, edits);
  await writer.flush();
  return tree;
}

test.for(["sha1", "sha256"])("a large file is stored once, and deflated if that helps (%s)", async (format) => {
  const store = await emptyStore(format);
  const noise = randomBytes(2 * MIB + 1);
  for (const bytes of [noise, Buffer.concat([noise, Buffer.alloc(3 * MIB, "text")])]) {
    const [{ descriptor }, before] = [opened(bytes), store.written];
    for (const _ of [1, 2])
      expect(await storeLargeFile(store, descriptor, bytes.length)).toBe(hashObject(format, "blob", bytes));
    expect((await store.read(hashObject(format, "blob", bytes), "blob")).equals(bytes)).toBe(true);
    expect(store.written - before).toBeLessThan(2.1 * MIB);
  }
  expect(await verifiedPacks(store)).toBe(2);
});

test("a large file that changes while it is stored gets the id of what was stored", async () => {
  const store = await emptyStore();
  const other = randomBytes(2 * MIB);
  const changes = [
    [(path) => writeFileSync(path, other), other],
    [(path) => truncateSync(path, MIB + 5), Buffer.alloc(MIB + 5, "old")],
  ];
  for (const [change, expected] of changes) {
    const { path, descriptor } = opened(Buffer.alloc(2 * MIB, "old"));
    vi.spyOn(store, "has").mockImplementationOnce(async () => !!change(path));
    const oid = await storeLargeFile(store, descriptor, 2 * MIB);
    expect((await store.read(oid, "blob")).equals(expected)).toBe(true);
  }
  expect(await verifiedPacks(store)).toBe(2);
});

test("many new files are stored once and sent as they are, and an edit beside them still travels as a delta", async () => {
  const [sender, receiver] = [await emptyStore(), await emptyStore()];
  const old = { edited: randomBytes(MIB) };
  const [from] = await Promise.all([sender, receiver].map((store) => withFiles(store, store.emptyTree, old)));
  const files = { edited: Buffer.concat([old.edited, Buffer.from("more")]) };
  const noise = randomBytes(MIB / 4);
  for (let n = 0; n < 132; n++) files[`new/${n}`] = Buffer.concat([noise, Buffer.from([n])]);
  const root = await withFiles(sender, from, files);
  expect(await verifiedPacks(sender)).toBeGreaterThan(3);
  const { written } = sender;
  await withFiles(sender, from, files);
  expect(sender.written).toBe(written);

  const pack = [];
  for await (const chunk of thinPack(sender, { roots: [root], from: [from] })) pack.push(chunk);
  // The last few are too few for a pack, and git makes deltas of them.
  expect(Buffer.concat(pack).length / MIB).toSatisfy((size) => size > 30 && size < 31.5);
  await importPack(receiver, pack);
  for (const bytes of Object.values(files)) expect(await receiver.has(hashObject("sha1", "blob", bytes))).toBe(true);
});

test("a batch that failed in the background fails every later flush", async () => {
  const store = await emptyStore();
  vi.spyOn(store, "threads", "get").mockReturnValueOnce({ run: () => Promise.reject(new Error("lost")) });
  const writer = new ObjectWriter(store);
  await writer.add("blob", randomBytes(9 * MIB));
  await writer.add("blob", Buffer.from("later"));
  for (const _ of [1, 2]) await expect(writer.flush()).rejects.toThrow("lost");
});

test("a pack that was damaged on this disk is not sent on", async () => {
  const store = await emptyStore();
  const files = Object.fromEntries(Array.from({ length: 4001 }, (_, n) => [`file-${n}`, Buffer.from(`text ${n}`)]));
  const root = await withFiles(store, store.emptyTree, files);
  const [name] = readdirSync(join(store.objects, "pack")).filter((file) => file.endsWith(".pack"));
  const path = join(store.objects, "pack", name);
  const bytes = readFileSync(path);
  bytes[20] ^= 1;
  rmSync(path);
  writeFileSync(path, bytes);
  await expect(buffer(thinPack(store, { roots: [root], from: [] }))).rejects.toMatchObject({ code: "state-damaged" });
});

const manyFiles = () =>
  Object.fromEntries(Array.from({ length: 4001 }, (_, n) => [`new/${n}`, randomBytes(n && 20 + (n % 50))]));

test("a small edit beside files in bulk is sent whole, so that the receiver does not hash the pack again", async () => {
  const [sender, receiver] = [await emptyStore(), await emptyStore()];
  const old = randomBytes(300);
  const from = await withFiles(sender, sender.emptyTree, { edited: old });
  const files = { ...manyFiles(), edited: Buffer.concat([old, Buffer.from("more")]) };
  const root = await withFiles(sender, from, files);
  // The receiver lacks `from`, so it would refuse a pack with a delta against that.
  await importPack(receiver, thinPack(sender, { roots: [root], from: [from] }));
  await expect(checkDelivered(receiver, { roots: [root], from: [from] })).resolves.toBeUndefined();
});

/** A store with one pack of many small blobs and `others`, and a reader that streams what is over 1 MiB. */
async function packedBlobs(others) {
  const store = await emptyStore();
  const blobs = [...others, ...Object.values(manyFiles())];
  await withFiles(store, store.emptyTree, { ...blobs });
  const oids = blobs.map((bytes) => hashObject("sha1", "blob", bytes));
  const open = async () => {
    const reader = await BlobReader.open(store, oids, MIB);
    onTestFinished(() => reader.close());
    return reader;
  };
  return { store, blobs, oids, open };
}

test("blobs in bulk are read from their pack without git, whatever their size", async () => {
  const large = [randomBytes(2 * MIB + 1), Buffer.alloc(3 * MIB, "text")];
  const { store, blobs, oids, open } = await packedBlobs([...large, randomBytes(MIB / 2), Buffer.alloc(MIB, "a")]);
  const [reader, asked] = [await open(), vi.spyOn(store, "info")];
  await reader.expect(oids);
  for (const [at, oid] of oids.entries()) {
    const bytes = reader.read(oid);
    expect(Buffer.isBuffer(bytes)).toBe(at >= large.length);
    expect((at < large.length ? await buffer(bytes) : bytes).equals(blobs[at])).toBe(true);
  }
  expect(asked).not.toHaveBeenCalled();
});

test("a checkout is never given the bytes of a damaged pack", async () => {
  const { store, blobs, oids, open } = await packedBlobs([randomBytes(2 * MIB), randomBytes(MIB / 2)]);
  const [name] = readdirSync(join(store.objects, "pack")).filter((file) => file.endsWith(".pack"));
  const path = join(store.objects, "pack", name);
  const bytes = readFileSync(path);
  for (const blob of blobs.slice(0, 2)) bytes[bytes.indexOf(blob.subarray(0, 32))] ^= 1;
  rmSync(path);
  writeFileSync(path, bytes);
  const reader = await open();
  await expect(buffer(reader.read(oids[0]))).rejects.toMatchObject({ code: "state-damaged" });
  expect(reader.read(oids[1])).toBeUndefined();
});
