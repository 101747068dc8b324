import { setImmediate as turn } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { WaymarkError } from "../../src/domain/errors.ts";
import { numbered, team, titles } from "../trust/team.ts";

/** Ann has a line of checkpoints that she has not sent yet. */
async function unsent(length) {
  const space = await team("ann", "bob");
  const [session, texts, ids] = [await space.ann.begin(), numbered(length), []];
  for (const text of texts) ids.push(await space.ann.save(session, text, ids.at(-1) ?? null));
  const arrived = async () => {
    await space.bob.round();
    const known = (await space.bob.replica.timeline(session)).checkpoints();
    const restored = [];
    for (const { id } of known.toReversed()) restored.unshift(...(await space.bob.restore(session, id)));
    return restored;
  };
  return { ...space, session, texts, arrived };
}

test("many small parcels travel together, are recorded in a few steps, and keep their strides", async () => {
  const { ann, store, session, texts, arrived } = await unsent(200);
  const { put } = store;
  let [flying, most] = [0, 0];
  vi.spyOn(store, "put").mockImplementation(async (key, bytes) => {
    most = Math.max(most, ++flying);
    await turn();
    await put(key, bytes).finally(() => flying--);
  });
  const commits = vi.spyOn(ann.replica, "commit");
  expect(await ann.round()).toEqual([]);
  expect(most).toBe(16);
  expect(commits).toHaveBeenCalledTimes(4);
  const parcels = (await ann.replica.timeline(session)).facts("parcel");
  expect(parcels.map(({ depth }) => depth)).toEqual(texts.map((_, at) => at + 1));
  expect(parcels[192].from).toEqual(parcels[176].roots);
  expect(await arrived()).toEqual(texts);
});

test("no parcel is recorded after one that the store lost, and a retry sends only what is missing", async () => {
  const { ann, bob, store, session, texts, arrived } = await unsent(10);
  const { put } = store;
  let blobs = 0;
  vi.spyOn(store, "put").mockImplementation(async (key, bytes) => {
    if (key.startsWith("blobs/") && ++blobs === 4) throw new WaymarkError("store-failed", "lost", "try again");
    await put(key, bytes);
  });
  expect(await ann.round()).toMatchObject([{ code: "store-failed" }]);
  expect((await ann.replica.timeline(session)).facts("parcel")).toEqual([]);
  await bob.round();
  expect(await titles(bob)).toEqual([]);
  expect(await ann.round()).toEqual([]);
  expect(blobs).toBe(11);
  expect(await arrived()).toEqual(texts);
});

test("what comes before a parcel that cannot be packed goes out, and the rest waits", async () => {
  const { ann, texts, arrived } = await unsent(10);
  const [oid, text] = [...ann.disk.trees].find(([, held]) => held === texts[6]);
  ann.disk.trees.delete(oid);
  expect(await ann.round()).toHaveLength(1);
  expect(await arrived()).toEqual(texts.slice(0, 6));
  ann.disk.trees.set(oid, text);
  expect(await ann.round()).toEqual([]);
  expect(await arrived()).toEqual(texts);
});
