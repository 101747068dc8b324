import { describe, expect, test } from "vitest";
import { unattended } from "../../src/runtime/call.ts";
import { formatObject } from "../../src/space/door.ts";
import { intercept } from "../../src/store/contract/intercept.ts";
import { line, team, titles, verify } from "./team.ts";

const DAY = 86_400_000;
const GRACE = 14 * DAY;

/** Ann is the admin. Bob and Dan are members, and Bob has synced the checkpoint `id`. */
async function scene() {
  const made = await team("ann");
  const { ann, node, store } = made;
  const [bob, dan] = [
    await node("bob").join(await ann.invite({ role: "member" })),
    await node("dan").join(await ann.invite({ role: "member" })),
  ];
  const session = await bob.begin();
  const [id] = await line(bob, session, ["bob's"]);
  for (const one of [ann, dan]) await one.round();
  const version = async () => JSON.parse(Buffer.from(await store.get("format"))).version;
  return { ...made, bob, dan, session, id, version };
}

/** Runs `act` once, just before the first of the device's requests that `matches`. */
async function before(node, matches, act) {
  const store = node.connect();
  let isDue = true;
  node.connect = () =>
    intercept(store, async (request, send) => {
      if (isDue && matches(request)) {
        isDue = false;
        await act();
      }
      return send();
    });
  await node.restart();
}

const creates = (wanted) => (request) => request.method === "create" && request.key === wanted;
const undelivered = async (node) => (await node.sync.undelivered()).flatMap(({ checkpoints }) => checkpoints);

describe("a grace period", () => {
  test("is shortened only by an admin or by the author, on any of their devices", async () => {
    const { bob, dan, node, session, id, keys } = await scene();
    const [own] = await line(dan, session, ["dan's"]);
    await dan.drop(session, [id, own]);
    expect((await dan.collect(0)).blobs).toHaveLength(1);
    expect(await dan.restore(session, id)).toEqual(["bob's"]);
    const laptop = await node("laptop").join(await bob.invite({ person: bob.id, role: "member" }));
    await laptop.collect(0);
    expect(keys("blobs/")).toEqual([]);
    const events = (await laptop.replica.timeline(session)).facts("audit");
    expect(events).toMatchObject([
      { action: "collect", from: own, stamp: { device: dan.id } },
      { action: "collect", from: id, stamp: { device: laptop.id } },
    ]);
  });

  test("counts from when each device first saw the drop, through restarts and jumps of its clock", async () => {
    const { ann, bob, dan, session, id, clock } = await scene();
    await dan.drop(session, [id]);
    clock.time += 20 * DAY;
    await dan.round();
    await ann.round();
    clock.time += GRACE - 1;
    ann.clock = { now: () => clock.time + 100 * DAY };
    await ann.restart();
    for (const one of [ann, bob]) expect((await one.collect(GRACE)).blobs).toEqual([]);
    clock.time += 1;
    expect((await bob.collect(GRACE)).blobs).toEqual([]);
    expect((await ann.collect(GRACE)).blobs).toHaveLength(1);
  });

  test("starts again when a checkpoint is dropped a second time", async () => {
    const { ann, session, id, clock } = await scene();
    const drop = await ann.drop(session, [id]);
    await ann.round();
    clock.time += GRACE;
    await ann.record(session, { facts: [{ type: "undrop", drop }] });
    await ann.drop(session, [id]);
    expect((await ann.collect(GRACE)).blobs).toEqual([]);
  });

  test("starts at the first round for a drop that a home had before drops were noted", async () => {
    const { ann, session, id, clock } = await scene();
    await ann.drop(session, [id]);
    await ann.round();
    for (const key of ann.disk.rows.keys()) if (/^drops-seen\/|\/drops$/.test(key)) ann.disk.rows.delete(key);
    clock.time += GRACE;
    await (await ann.restart()).round();
    expect((await ann.collect(GRACE)).blobs).toEqual([]);
    clock.time += GRACE;
    expect((await ann.collect(GRACE)).blobs).toHaveLength(1);
  });

  test("protects an upload that is under way from another member", async () => {
    const { bob, dan, session } = await scene();
    let deleted = null;
    await before(bob, creates(`log/${bob.writer}/2`), async () => {
      deleted = (await dan.collect(0)).blobs;
    });
    await line(bob, session, ["under way"]);
    expect(deleted).toEqual([]);
  });
});

describe("a revocation", () => {
  test("keeps a save that synced after the revoker's last pull", async () => {
    const { ann, bob, dan, session } = await scene();
    const [last] = await line(bob, session, ["last"]);
    await ann.sync.revoke(bob.id);
    expect([await dan.round(), await dan.restore(session, last)]).toEqual([[], ["last"]]);
  });

  test("has its final read made by another member if the revoker stops, and accepts nothing after it", async () => {
    const { ann, bob, dan, session, store } = await scene();
    await line(bob, session, ["last"]);
    await ann.membership.revoke(store, bob.id, {}, true);
    await dan.round();
    await bob.save(session, "too late");
    await bob.sync.log.append(store, await bob.replica.outbox());
    for (const one of [ann, dan]) expect([await one.round(), await titles(one)]).toEqual([[], ["bob's", "last"]]);
  });

  test("is not held up by an entry of the revoked device that claims a newer format", async () => {
    const { ann, bob, dan, store } = await scene();
    await store.put(`log/${bob.writer}/2`, Buffer.alloc(300, 9));
    expect([await ann.sync.revoke(bob.id), await dan.round()]).toEqual([[], []]);
  });

  test("keeps the drop and the audit event of what the device collected meanwhile", async () => {
    const { ann, bob, session, id } = await scene();
    await bob.drop(session, [id]);
    await bob.collect(0);
    await ann.sync.revoke(bob.id);
    expect(await titles(ann)).toEqual([]);
    expect((await ann.replica.timeline(session)).facts("audit")).toMatchObject([{ action: "collect", from: id }]);
  });

  test("leaves the device naming a save that it wrote to the store too late, even after a restart", async () => {
    const { ann, bob, session } = await scene();
    await before(bob, creates(`log/${bob.writer}/2`), () => ann.sync.revoke(bob.id));
    const raced = await bob.save(session, "raced");
    const named = [{ code: "revoked", message: expect.stringMatching(`1 checkpoint was not .*${raced.slice(0, 6)}`) }];
    expect([await bob.round(), await bob.replica.outbox()]).toMatchObject([named, []]);
    await bob.restart();
    expect([bob.sync.state.problems, await undelivered(bob)]).toMatchObject([[{ code: "revoked" }], [raced]]);
    expect([await ann.round(), await titles(ann)]).toEqual([[], ["bob's"]]);
  });
});

describe("an author who is not an admin", () => {
  test("erases a session that only their devices wrote to, and only then is the store's version raised", async () => {
    const { ann, bob, dan, node, session, version, keys, store } = await scene();
    await ann.sync.erase(await ann.begin("the admin's"), unattended);
    await expect(dan.sync.erase(session, unattended)).rejects.toThrow(/bob has written/);
    expect(await version()).toBe(1);
    const laptop = await node("laptop").join(await bob.invite({ person: bob.id, role: "member" }));
    await laptop.round();
    await line(laptop, session, ["laptop's"]);
    await bob.sync.erase(session, unattended);
    await bob.collect(GRACE);
    expect([await version(), keys("blobs/")]).toEqual([2, []]);
    for (const one of [ann, dan, laptop]) expect([await one.round(), await one.view()]).toEqual([[], []]);

    for (const spoil of [() => store.delete("format"), () => store.put("format", formatObject(ann.membership.id))]) {
      await spoil();
      expect([await verify(ann, true), await version()]).toMatchObject([[{ object: "format", repaired: true }], 2]);
    }
  });

  test("cannot erase a session whose description someone else has reworded", async () => {
    const { bob, dan, session, id } = await scene();
    await dan.record(session, { texts: { [id]: "dan's words" } });
    await dan.round();
    await expect(bob.sync.erase(session, unattended)).rejects.toMatchObject({ code: "not-allowed" });
  });

  test.for([
    ["request", 0],
    ["erasure", 1],
  ])("is refused when a teammate's save syncs just before the %s", async ([, ahead]) => {
    const { ann, bob, dan, session } = await scene();
    await bob.round();
    await before(bob, creates(`members/${bob.membership.chain.entries.length + ahead}`), () =>
      line(dan, session, ["dan's"]),
    );
    await expect(bob.sync.erase(session, unattended)).rejects.toMatchObject({ code: "not-allowed" });
    for (const one of [ann, bob, dan]) {
      expect([await one.round(), await titles(one)]).toEqual([[], ["bob's", "dan's"]]);
      expect(one.membership.chain.eraseRequests.size).toBe(0);
    }
  });

  test.for(["unsynced", "being pushed"])("leaves a teammate's save that is %s on their device", async (state) => {
    const { ann, bob, dan, session, id } = await scene();
    await dan.restore(session, id);
    const erase = () => bob.sync.erase(session, unattended).then(() => bob.collect(GRACE));
    if (state === "being pushed") await before(dan, creates(`log/${dan.writer}/1`), erase);
    const saved = await dan.save(session, "dan's", id);
    if (state === "unsynced") await erase();
    expect([await dan.round(), await undelivered(dan)]).toEqual([[], [saved]]);
    expect([await dan.restore(session, saved), await verify(dan)]).toEqual([["dan's"], []]);
    for (const one of [ann, bob]) expect([await one.round(), await one.view()]).toEqual([[], []]);
    await dan.sync.erase(session, unattended);
    expect([await dan.round(), await dan.view(), await undelivered(dan)]).toEqual([[], [], []]);
  });
});
