import { expect, test } from "vitest";
import * as z from "zod";
import { Derived } from "../../src/session/state/derived.ts";
import { Node } from "../simulation/node.ts";
import { memoryStore } from "../support/memory-store.ts";

async function deviceWithSession() {
  const store = memoryStore();
  const node = await new Node("ann", () => store).found();
  const session = await node.begin();
  const sizes = () => new Derived(node.database, node, { name: "size", schema: z.int() });
  const sizeIn = (derived) => derived.of(session, async () => (await node.replica.timeline(session)).size);
  return { node, session, sizes, sizeIn };
}

test("a value that is derived while a save is being flushed does not outlast that save", async () => {
  const { node, session, sizes, sizeIn } = await deviceWithSession();
  const [during, { write }] = [sizes(), node.database];
  let asked = Promise.resolve(0);
  node.database.write = async (changes) => {
    await write(changes);
    if (!changes.some(({ key }) => key.startsWith("updates/"))) return;
    asked = sizeIn(during);
    await new Promise(setImmediate);
  };
  await node.save(session, "one");
  await asked;
  await during.flush();
  expect(await sizeIn(sizes())).toBe(1);
});

test("nothing is stored about a session whose erasure is under way", async () => {
  const { node, session, sizes, sizeIn } = await deviceWithSession();
  await node.round();
  const derived = sizes();
  await sizeIn(derived);
  // The rows that go are chosen before they are deleted.
  node.sync.options.onErase = () => derived.flush().then(() => []);
  await node.membership.erase(node.store, session);
  expect(await node.round({ thorough: true })).toEqual([]);
  expect(await node.replica.sessionIds()).toEqual([]);
  expect([...node.disk.rows.keys()].filter((key) => key.includes(session))).toEqual([]);
});
