import { expect, test } from "vitest";
import { unattended } from "../../src/runtime/call.ts";
import { intercept } from "../../src/store/contract/intercept.ts";
import { collectStore } from "../../src/sync/upkeep/collect.ts";
import { Node } from "../simulation/node.ts";
import { line, numbered, team, titles, verify } from "../trust/team.ts";

const DAY = 86_400_000;
const GRACE = 14 * DAY;

/** Version 1 pins a device's logs where it has read them to, and makes no final read. */
async function revokeAsVersion1({ membership, store, sync }, target) {
  const { seq, hash } = await sync.logs.cursor(target.writer, target.id);
  await membership.revoke(store, target.id, seq > 0 ? { [target.writer]: { seq, hash } } : {});
}

test("dropped checkpoints go only after the grace period, and a dry run deletes nothing", async () => {
  const { ann, bob, clock, keys, store } = await team("ann", "bob");
  const session = await ann.begin();
  const [kept, ...dropped] = await line(ann, session, ["kept", "a", "b"]);
  await ann.drop(session, dropped);
  expect((await ann.collect(GRACE)).blobs).toEqual([]);
  clock.time += GRACE;
  const before = new Map(store.objects);
  expect((await collectStore(ann.sync, { graceMs: GRACE, dryRun: true }, unattended)).garbage.blobs).toHaveLength(2);
  expect(store.objects).toEqual(before);
  await ann.collect(GRACE);
  expect(keys("blobs/")).toHaveLength(1);
  expect([await bob.round(), await bob.restore(session, kept), await verify(bob)]).toEqual([[], ["kept"], []]);
});

test.for(["before it packs", `before its log entry`, "before its head"])(
  "a writer that sleeps for months %s loses nothing to a collection",
  async (moment) => {
    const { ann, dan, store, clock } = await team("ann", "dan");
    const stop = { "before it packs": "changed", "before its log entry": "log/", "before its head": "heads/" }[moment];
    let nap = null;
    const sleepy = intercept(store, async ({ key, method }, send) => {
      if (nap && key.startsWith(stop) && method !== "get" && method !== "list") await nap();
      return send();
    });
    const bob = await new Node("bob", () => sleepy, clock).join(await ann.invite());
    const session = await ann.begin();
    const [parent] = await line(ann, session, ["parent"]);
    await bob.round();
    await bob.restore(session, parent);
    const child = await bob.save(session, "child", parent);
    let deleted = [];
    nap = async () => {
      nap = null;
      await ann.drop(session, [parent]);
      await ann.round();
      clock.time += 200 * DAY;
      deleted = (await ann.collect(GRACE)).blobs;
    };
    expect(await bob.round()).toEqual([]);
    expect(deleted).toHaveLength(stop === "changed" ? 1 : 2);
    expect([await dan.round(), await dan.restore(session, child)]).toEqual([[], ["child"]]);
  },
);

test("a drop that is undone after a collection is sent again by the device that still has its files", async () => {
  const { ann, bob } = await team("ann", "bob");
  const session = await ann.begin();
  const [id] = await line(ann, session, ["back"]);
  const drop = await ann.drop(session, [id]);
  expect((await ann.collect()).blobs).toHaveLength(1);
  await ann.record(session, { facts: [{ type: "undrop", drop }] });
  await ann.round();
  expect([await bob.round(), await bob.restore(session, id)]).toEqual([[], ["back"]]);
});

test("entries that a good segment holds go, and a reader from any point still catches up", async () => {
  const { ann, bob, dan, keys, store } = await team("ann", "bob", "dan");
  const session = await ann.begin();
  await line(ann, session, numbered(15));
  await bob.round();
  await line(ann, session, numbered(19));
  await store.put(`log/${ann.writer}/17-32`, Buffer.from("junk"));
  await ann.collect();
  expect(keys("log/")).toHaveLength(2 + 18);
  await verify(ann, true);
  await ann.collect();
  expect(
    keys("log/")
      .map((key) => key.split("/")[2])
      .sort(),
  ).toEqual(["1-16", "17-32", "33", "34"]);
  for (const reader of [bob, dan])
    expect([await reader.round(), await titles(reader)]).toEqual([[], await titles(ann)]);
});

test("old probes, settled claims and dead doors go; leases, open doors and unsettled claims stay", async () => {
  const { ann, clock, keys, store, node } = await team("ann", "bob");
  const [open] = [await ann.invite(), await ann.invite({ expires: clock.time + 1 })];
  for (const key of ["probe/a/0", "claims/members/0/x", "claims/members/99/x", "leases/s/7"])
    await store.put(key, Buffer.of(1));
  clock.time += 2 * DAY;
  await store.put("probe/b/0", Buffer.of(1));
  await ann.collect();
  expect([...keys("probe/"), ...keys("claims/"), ...keys("leases/")]).toEqual([
    "probe/b/0",
    "claims/members/99/x",
    "leases/s/7",
  ]);
  expect(keys("doors/")).toHaveLength(1);
  await node("dan").join(open);
});

test("nothing is deleted while a log cannot be read", async () => {
  const { ann, bob, store, keys } = await team("ann", "bob");
  await line(bob, await bob.begin(), ["unseen"]);
  await store.delete(`log/${bob.writer}/1`);
  await expect(ann.collect()).rejects.toMatchObject({ code: "store-incomplete" });
  expect(keys("blobs/")).toHaveLength(1);
});

test.for(["has written before", "has never written"])(
  "the last writes of a revoked device that %s outlast a collection, since a member may have read them",
  async (past) => {
    const { ann, bob, dan, clock, keys, store } = await team("ann", "bob", "dan");
    const session = await ann.begin();
    const [parent] = await line(ann, session, ["parent"]);
    await dan.round();
    await dan.restore(session, parent);
    if (past === "has written before") await line(dan, session, ["early"]);
    await ann.round();
    const [last] = await line(dan, session, ["last"], parent);
    await bob.round({ push: false });
    await revokeAsVersion1(ann, dan);
    await ann.drop(session, [parent]);
    await ann.round();
    clock.time += 200 * DAY;
    expect((await ann.collect(GRACE)).blobs).toEqual([]);
    expect(await titles(ann)).not.toContain("last");
    expect([await bob.round(), await ann.round(), await ann.restore(session, last)]).toEqual([[], [], ["last"]]);
    await ann.membership.erase(store, session);
    await ann.collect();
    expect(keys("blobs/")).toEqual([]);
  },
);

test("what a collector deletes while it is being revoked is sent again by a device that needs it", async () => {
  const { ann, bob, dan, node } = await team("ann", "bob", "dan");
  const session = await bob.begin();
  const [first] = await line(bob, session, ["first"]);
  await dan.round();
  await dan.drop(session, [first]);
  await dan.round();
  await ann.round();
  await dan.collect();
  await revokeAsVersion1(ann, dan);
  const [second] = await line(bob, session, ["second"], first);
  const newcomer = await node("new").join(await ann.invite());
  expect([await newcomer.round(), await newcomer.restore(session, second)]).toEqual([[], ["second"]]);
});

test("a drop that one device undoes after a collection is sent again by another that has its files", async () => {
  const { ann, bob } = await team("ann", "bob");
  const session = await ann.begin();
  const [id] = await line(ann, session, ["mine"]);
  await bob.round();
  const drop = await bob.drop(session, [id]);
  await bob.collect();
  await ann.round();
  await bob.record(session, { facts: [{ type: "undrop", drop }] });
  for (const one of [bob, ann, bob]) await one.round();
  expect(await bob.restore(session, id)).toEqual(["mine"]);
});

test("a checkpoint whose parent's log a broken pull did not reach is fetched after another pull", async () => {
  const { ann, bob, dan, store } = await team("ann", "bob", "dan");
  const session = await ann.begin();
  const [first] = await line(ann, session, ["first"]);
  await bob.round();
  await bob.restore(session, first);
  const [second] = await line(bob, session, ["second"], first);
  await ann.round();
  await ann.restore(session, second);
  const [third] = await line(ann, session, ["third"], second);
  let isCut = true;
  dan.connect = () =>
    intercept(store, ({ key }, send) =>
      isCut && key?.includes(bob.writer) ? Promise.reject(new Error("cut")) : send(),
    );
  await dan.restart();
  await dan.round();
  await expect(dan.restore(session, third)).rejects.toThrow(/cut/);
  isCut = false;
  expect(await dan.restore(session, third)).toEqual(["third"]);
});
