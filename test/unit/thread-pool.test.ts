import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test, vi } from "vitest";
import { Cipher } from "../../src/space/cipher.ts";
import { ADDRESS, OPEN, SEAL } from "../../src/sync/blob-jobs.ts";
import { world } from "../support/world.ts";

const worker = pathToFileURL(join(import.meta.dirname, "../../dist/worker.js"));
const cipher = new Cipher("0".repeat(32), [randomBytes(32)]);

async function poolOf(build, entry) {
  vi.resetModules();
  vi.stubGlobal("SOURCE_HASH", build);
  const log = { failure: vi.fn() };
  return { pool: new (await import("../../daemon/machine/thread-pool.ts")).ThreadPool(entry, log), log };
}

test("workers seal and open what this thread would, and their refusals keep their codes", async () => {
  const { version } = await (await world().device("ann").api()).ping();
  const { pool } = await poolOf(version.split("+")[1], worker);
  const plain = randomBytes(2 * 2 ** 20);
  const given = Uint8Array.from(plain);
  const blob = await pool.run(ADDRESS, { cipher, bytes: given });
  expect([given.length, blob.address]).toEqual([0, cipher.addressOf(plain)]);
  const { address } = blob;
  const { bytes } = await pool.run(SEAL, { cipher, ...blob });
  expect(plain.equals(cipher.openBlob(address, bytes))).toBe(true);
  expect(plain.equals((await pool.run(OPEN, { cipher, address, bytes: bytes.slice() })).bytes)).toBe(true);
  bytes[100] ^= 1;
  await expect(pool.run(OPEN, { cipher, address, bytes })).rejects.toMatchObject({ code: "store-tampered" });
});

test.for([
  ["is of another build", worker, 0],
  ["is gone", new URL("gone.js", worker), 1],
])("the work is done here if the workers' file %s", async ([, entry, failures]) => {
  const { pool, log } = await poolOf("another", entry);
  const bytes = randomBytes(2 * 2 ** 20);
  for (const _ of [1, 2]) expect((await pool.run(ADDRESS, { cipher, bytes })).address).toBe(cipher.addressOf(bytes));
  expect(log.failure).toHaveBeenCalledTimes(failures);
});
