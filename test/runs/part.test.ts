import { createHash } from "node:crypto";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { ObjectStore } from "../../src/git/objects/object-store.ts";
import { ObjectWriter } from "../../src/git/objects/object-writer.ts";
import { FILE, TREE } from "../../src/git/objects/tree-format.ts";
import { Git } from "../../src/git/process/git.ts";
import { appendChunks, readChunks, writeChunks } from "../../src/session/runs/chunks.ts";
import { readPart, writePart } from "../../src/session/runs/part.ts";
import { scratch } from "../support/scratch.ts";

async function writer() {
  const store = await ObjectStore.open(new Git({ PATH: process.env.PATH }), scratch(), "sha1");
  onTestFinished(() => store.close());
  return new ObjectWriter(store);
}

test("any bytes come back exactly, and appending gives the same tree as writing the whole", async () => {
  const w = await writer();
  const size = fc.oneof(fc.nat(3), fc.nat(70_000), fc.nat(1_500_000));
  const property = fc.asyncProperty(size, size, fc.boolean(), async (first, more, uniform) => {
    const outputLength = first + more;
    const bytes = uniform
      ? Buffer.alloc(outputLength)
      : createHash("shake128", { outputLength }).update(`${first}`).digest();
    const [start, whole] = [await writeChunks(w, bytes.subarray(0, first)), await writeChunks(w, bytes)];
    await w.flush();
    expect((await readChunks(w.store, whole, bytes.length)).equals(bytes)).toBe(true);
    expect(await appendChunks(w, start, first, bytes.subarray(first))).toBe(whole);
  });
  await fc.assert(property, { seed: 5, numRuns: 25 });
});

test("a part that another device got wrong is refused by name, however large it would unfold", async () => {
  const w = await writer();
  const blob = async (text) => ({ mode: FILE, oid: await w.add("blob", Buffer.from(text)) });
  const folder = async (entries) => ({ mode: TREE, oid: await w.addTree(new Map(Object.entries(entries))) });
  const outcome = async (head, state) => {
    const sizes = { version: 1, messages: 0, calls: 0, ...head };
    const { oid } = await folder({ head: await blob(JSON.stringify(sizes)), state });
    await w.flush();
    return readPart(w.store, oid).catch((error) => error.code);
  };
  const holding = async (text) => folder({ "000": await blob(text) });
  expect(await outcome({ state: 2 }, await holding("42"))).toEqual({ state: 42, messages: [], calls: [] });
  expect(await outcome({ state: 2, version: 2 }, await holding("42"))).toBe("newer-format");

  let repeated = await holding("1");
  for (let depth = 0; depth < 40; depth++) repeated = await folder({ a: repeated, b: repeated });
  const deep = "[".repeat(30_000) + "]".repeat(30_000);
  for (const [head, state] of [
    [{ state: 3 }, await holding("42")],
    [{ state: 2 }, await holding("{x")],
    [{ state: 2 ** 30 }, await holding("42")],
    [{ state: 2 ** 26 }, repeated],
    [{ state: deep.length }, await holding(deep)],
  ])
    expect(await outcome(head, state)).toBe("bad-run-state");
});

test("a state may be nested 500 deep and no more, on any version of Node", async () => {
  const { store } = await writer();
  const nested = (depth) => ({ state: JSON.parse("[".repeat(depth) + "]".repeat(depth)), messages: [], calls: [] });
  expect(await readPart(store, await writePart(store, nested(500), null))).toEqual(nested(500));
  await expect(writePart(store, nested(501), null)).rejects.toMatchObject({ code: "state-too-large" });
});
