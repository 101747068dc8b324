// A database and a store in memory that stay quick when they are large, for making a big space before it is measured.
import assert from "node:assert/strict";
import { Identity } from "../../src/crypto/identity.ts";
import { newSecret } from "../../src/crypto/keys.ts";
import { accelerate } from "../../src/crypto/native.ts";
import { EMPTY } from "../simulation/node.ts";
import { memoryStore } from "../support/memory-store.ts";

// The daemon has the native libsodium too.
accelerate();

/** A database in memory that lists one table, or one document's updates, without going through the others. */
function tablesInMemory() {
  const tables = new Map();
  const tableOf = (key) => {
    const name = key.split("/", key.startsWith("updates/") ? 3 : 1).join("/");
    return tables.get(name) ?? tables.set(name, new Map()).get(name);
  };
  return {
    get: async (key) => tableOf(key).get(key),
    async entries(prefix) {
      assert(!/^updates\/[^/]*\/?$/.test(prefix), "it cannot list the updates of all documents");
      const keys = [...tableOf(prefix).keys()].filter((key) => key.startsWith(prefix));
      return keys.sort().map((key) => [key, tableOf(key).get(key)]);
    },
    async write(changes) {
      for (const { key, value } of changes) value ? tableOf(key).set(key, value) : tableOf(key).delete(key);
    },
  };
}

/** Listing a store in memory goes through all of it, so the two folders that grow are kept apart. */
export function storeInMemory() {
  const [memory, growing] = [memoryStore(), memoryStore()];
  const partFor = (key) => (/^(log|blobs)\//.test(key) ? growing : memory);
  const methods = ["poll", "put", "create", "list", "delete"];
  return {
    ...memory,
    ...Object.fromEntries(methods.map((name) => [name, (key, ...rest) => partFor(key)[name](key, ...rest)])),
    // Every device keeps each entry that it reads, so they share the bytes.
    get: async (key) => partFor(key).objects.get(key)?.bytes ?? null,
    has: (key) => partFor(key).objects.has(key),
    all: () => [...memory.objects, ...growing.objects].map(([key, { bytes }]) => [key, bytes]),
  };
}

export const diskInMemory = () => ({
  identity: new Identity(newSecret()),
  copy: "0",
  trees: new Map([[EMPTY, ""]]),
  database: tablesInMemory(),
});
