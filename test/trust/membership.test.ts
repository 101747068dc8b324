import { expect, test } from "vitest";
import { copyOf } from "../simulation/node.ts";
import { line, team, titles } from "./team.ts";

const codes = async (attempts) =>
  (await Promise.allSettled(attempts)).map(({ reason }) => reason?.code ?? "done").sort();

test("a member invites and revokes only their own devices, and erases nothing without asking first", async () => {
  const { ann, node } = await team("ann");
  const bob = await node("bob").join(await ann.invite({ role: "member" }));
  const laptop = await node("laptop").join(await bob.invite({ person: bob.id, role: "member" }));
  for (const attempt of [
    () => bob.invite({ role: "member" }),
    () => bob.invite({ person: bob.id, role: "admin" }),
    () => bob.invite({ person: ann.id, role: "member" }),
    () => bob.sync.revoke(ann.id),
    () => bob.sync.revoke(bob.id),
    () => bob.membership.erase(bob.store, "0".repeat(24)),
  ])
    await expect(attempt()).rejects.toMatchObject({ code: "not-allowed" });
  await bob.sync.revoke(laptop.id);
  expect(await laptop.round()).toMatchObject([{ code: "revoked" }]);
});

test("others refuse a change that a member's own device would not have made", async () => {
  const { ann, node } = await team("ann");
  const bob = await node("bob").join(await ann.invite({ role: "member" }));
  bob.membership.chain.faultOf = () => null;
  await bob.sync.revoke(ann.id);
  expect(await ann.round()).toMatchObject([{ message: expect.stringMatching(/members\/3 .*only an admin/) }]);
});

test("an invite works once, even in a race, and not after it expires or after a revocation", async () => {
  const { ann, bob, node, clock } = await team("ann", "bob");
  const once = await ann.invite();
  expect(await codes([node("a").join(once), node("b").join(once)])).toEqual(["bad-invite", "done"]);
  const [brief, open] = [await ann.invite({ expires: clock.time + 1000 }), await ann.invite()];
  clock.time += 1000;
  await expect(node("c").join(brief)).rejects.toThrow(/expired/);
  await ann.sync.revoke(bob.id);
  await expect(node("d").join(open)).rejects.toThrow(/cancelled/);
});

test("changes at once are all applied, unless one rules the other out", async () => {
  const { ann, bob, dan, eve, node } = await team("ann", "bob", "dan", "eve");
  expect(await codes([ann.sync.revoke(dan.id), bob.sync.revoke(eve.id)])).toEqual(["done", "done"]);
  const invites = await Promise.all([ann.invite(), bob.invite()]);
  expect(await codes(invites.map((secret) => node("new").join(secret)))).toEqual(["done", "done"]);
  expect(await codes([ann.sync.revoke(bob.id), bob.sync.revoke(ann.id)])).toEqual(["done", "revoked"]);
});

test("a revoked device can open nothing new and its writes are ignored, while a newcomer reads all history", async () => {
  const { ann, bob, node, store, keys } = await team("ann", "bob");
  const session = await bob.begin();
  const [first] = await line(bob, session, ["before"]);
  await ann.round();
  await ann.sync.revoke(bob.id);
  const old = new Set(keys(""));
  await ann.restore(session, first);
  const [second] = await line(ann, session, ["after"], first);
  await bob.save(session, "late", first);
  await bob.sync.log.append(store, await bob.replica.outbox());
  expect(await bob.round()).toMatchObject([{ code: "revoked" }]);
  const fresh = keys("").filter((key) => !old.has(key) && !key.includes(bob.writer));
  expect(fresh).toHaveLength(2);
  for (const key of [...fresh, `heads/${ann.writer}`])
    expect(() => bob.membership.cipher.open(key, store.objects.get(key).bytes)).toThrow(/does not have/);

  const dan = await node("dan").join(await ann.invite());
  expect([await dan.round(), await ann.round()]).toEqual([[], []]);
  expect([await titles(dan), await titles(ann)]).toEqual([
    ["after", "before"],
    ["after", "before"],
  ]);
  expect([await dan.restore(session, first), await dan.restore(session, second)]).toEqual([["before"], ["after"]]);
});

test("work on a session and a checkpoint that a revocation did not pin stays whole for everyone", async () => {
  const { ann, bob, eve } = await team("ann", "bob", "eve");
  await ann.round();
  const session = await eve.begin();
  const [hers] = await line(eve, session, ["eve's last"]);
  await bob.round();
  await bob.restore(session, hers);
  const [his] = await line(bob, session, ["on top"], hers);
  await ann.sync.revoke(eve.id);
  expect(await ann.round()).toEqual([]);
  expect(await ann.restore(session, his)).toEqual(["on top"]);
  expect(await ann.view()).toEqual(await bob.view());
});

test.for(["the same", "another"])("a home put back from a backup loses nothing, with %s writer id", async (writer) => {
  const { ann, bob, node } = await team("ann", "bob");
  const session = await ann.begin();
  const backup = { ...copyOf(ann.disk), ...(writer === "another" ? { copy: "new inode" } : {}) };
  await line(ann, session, ["one", "two"]);
  const twin = await node("twin", backup).restart();
  const ids = [await twin.save(session, "three"), await ann.save(session, "four")];
  expect(await Promise.all([twin.round(), ann.round()])).toEqual([[], []]);
  for (const one of [twin, ann, bob])
    expect([await one.round(), await titles(one)]).toEqual([[], ["four", "one", "three", "two"]]);
  expect([await bob.restore(session, ids[0]), await bob.restore(session, ids[1])]).toEqual([["three"], ["four"]]);
});
