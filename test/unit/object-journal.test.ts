import { appendFileSync, chmodSync, cpSync, readdirSync, rmSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { ObjectStore } from "../../src/git/objects/object-store.ts";
import { ObjectWriter } from "../../src/git/objects/object-writer.ts";
import { collect } from "../../src/git/packs/packs.ts";
import { Git } from "../../src/git/process/git.ts";
import { scratch } from "../support/scratch.ts";
import { git } from "../support/world.ts";

async function openStore(path = join(scratch(), "store")) {
  const store = await ObjectStore.open(new Git(process.env), path, "sha1");
  onTestFinished(async () => {
    await store.journal.empty();
    store.close();
  });
  return store;
}

async function put(store, ...texts) {
  const writer = new ObjectWriter(store);
  const oids = [];
  for (const text of texts) oids.push(await writer.add("blob", Buffer.from(text)));
  await writer.flush();
  return oids;
}

const pages = (store) => readdirSync(join(store.path, "journal"));

test("objects whose files a power cut lost or left empty are made again, up to a torn record", async () => {
  const store = await openStore();
  const texts = ["lost", "emptied", "whole"];
  const oids = [...(await put(store, texts[0])), ...(await put(store, texts[1], texts[2]))];
  const copy = join(scratch(), "copy");
  cpSync(store.path, copy, { recursive: true });
  const [lost, emptied] = oids.map((oid) => join(copy, "objects", oid.slice(0, 2), oid.slice(2)));
  rmSync(lost);
  chmodSync(emptied, 0o600);
  truncateSync(emptied);
  appendFileSync(join(copy, "journal", pages(store)[0]), `\0\0\0\x60torn${"ab".repeat(20)} half`);

  const recovered = await openStore(copy);
  for (const [at, oid] of oids.entries()) expect(String(await recovered.read(oid, "blob"))).toBe(texts[at]);
  git(copy, "fsck", "--full", "--strict");
  await expect.poll(() => pages(recovered)).toEqual([]);
});

test("the journal stays small, and does not keep or bring back what was collected", async () => {
  const store = await openStore();
  for (let round = 0; round < 20; round++) await put(store, ...Array.from({ length: 30 }, (_, n) => `${round}.${n}`));
  await expect.poll(() => pages(store).length).toBe(1);
  const [secret] = await put(store, "a secret");
  await collect(store, { trees: [], ranges: [] });
  expect(pages(store)).toEqual([]);
  expect(await (await openStore(store.path)).has(secret)).toBe(false);
});
