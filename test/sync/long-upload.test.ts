import { describe, expect, test, vi } from "vitest";
import { WaymarkError } from "../../src/domain/errors.ts";
import { unattended } from "../../src/runtime/call.ts";
import { BlobUpload } from "../../src/sync/blobs.ts";
import { team, titles, verify } from "../trust/team.ts";

const LARGE = "x".repeat(200_000);

/** Ann's background round has left a large save's upload running. `held` has a function to end each try of it. */
async function uploading({ isNew = false } = {}) {
  const space = await team("ann", "bob");
  const { ann, store } = space;
  const [session, other] = [await ann.begin("large"), await ann.begin("small")];
  if (!isNew) await ann.round();
  const [{ put }, held] = [store, []];
  const spy = vi.spyOn(store, "put").mockImplementation(async (key, bytes) => {
    const error = bytes.length > LARGE.length && (await new Promise((end) => held.push(end)));
    if (error) throw error;
    await put(key, bytes);
  });
  const id = await ann.save(session, LARGE, null, "large");
  expect(await ann.round({ wait: false })).toEqual([]);
  expect(held).toHaveLength(1);
  return { ...space, session, other, id, held, spy };
}

describe.concurrent("while a large upload runs", () => {
  test("other sessions' saves go out and come in, an idle round is one poll, and `round` waits for it", async () => {
    const { ann, bob, store, session, other, id, held } = await uploading();
    await ann.save(other, "small");
    await ann.save(session, "after", id);
    expect(await ann.round({ wait: false })).toEqual([]);
    await bob.round();
    expect(await titles(bob)).toEqual(["small"]);
    await bob.save(other, "from bob");
    await bob.round();
    await ann.round({ wait: false });
    expect(await titles(ann)).toContain("from bob");
    const list = vi.spyOn(store, "list");
    await ann.round({ wait: false });
    expect(list).not.toHaveBeenCalled();

    const waiting = ann.round();
    held[0]();
    expect(await waiting).toEqual([]);
    await bob.round();
    expect(await titles(bob)).toEqual(["after", "from bob", "large", "small"]);
    expect(await bob.restore(session, id)).toEqual([LARGE]);
    expect(held).toHaveLength(1);
  });

  test("its new session is not listed on other devices until its files are there", async () => {
    const { ann, bob, held } = await uploading({ isNew: true });
    await bob.round();
    expect(await bob.view()).toMatchObject([{ name: "small" }]);
    held[0]();
    await ann.round();
    await bob.round();
    expect(await titles(bob)).toEqual(["large"]);
  });

  test("its failure is reported for as long as the next try has stored nothing", async () => {
    const { ann, held } = await uploading();
    held[0](new WaymarkError("store-failed", "the store is full", "make room"));
    await ann.sync.uploads.finished();
    for (let n = 0; n < 2; n++)
      expect(await ann.round({ wait: false })).toMatchObject([{ message: "the store is full" }]);
    expect(held).toHaveLength(2);
    held[1]();
    expect(await ann.round()).toEqual([]);
    expect(await ann.replica.outbox()).toEqual([]);
  });

  test("a blob that another device retires meanwhile is sent again before the save is", async () => {
    const { ann, bob, store, session, id, held, spy } = await uploading();
    const [key] = spy.mock.calls.at(-1);
    await bob.replica.retire([key.slice("blobs/".length)]);
    await bob.round();
    await ann.round({ wait: false });
    spy.mockRestore();
    held[0]();
    await ann.sync.uploads.finished();
    await store.delete(key);
    expect(await ann.round()).toEqual([]);
    await bob.round();
    expect(await bob.restore(session, id)).toEqual([LARGE]);
  });

  test("a session that is erased meanwhile stays erased, and its blobs are collected", async () => {
    const { ann, bob, session, held, keys } = await uploading();
    await bob.sync.erase(session, unattended);
    await ann.round({ wait: false });
    held[0]();
    expect(await ann.round()).toEqual([]);
    expect(await ann.replica.outbox()).toEqual([]);
    expect(await ann.replica.sessionIds()).not.toContain(session);
    await bob.collect(Number.POSITIVE_INFINITY);
    expect(keys("blobs/")).toEqual([]);
    expect(await verify(bob)).toEqual([]);
  });

  test("work between rounds, such as moving the store, waits for it", async () => {
    const { ann, held, keys } = await uploading();
    const paused = ann.sync.pause(async () => keys("blobs/"));
    await ann.round({ wait: false });
    held[0]();
    expect(await paused).toHaveLength(1);
  });

  test("a blob that is already on its way is not sent a second time", async () => {
    const { ann, session, held, spy } = await uploading();
    const context = await ann.sync.parcelContext(session, unattended);
    const twice = [0, 1].map(() => new BlobUpload(context, new Set()).add([Buffer.from("same")]));
    spy.mockClear();
    await Promise.all(twice.map(async (added) => (await added).stored));
    expect(spy).toHaveBeenCalledTimes(1);
    held[0]();
  });
});
