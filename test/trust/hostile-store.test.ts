import { truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import * as Y from "yjs";
import { Identity } from "../../src/crypto/identity.ts";
import { newSecret } from "../../src/crypto/keys.ts";
import { ChainEntry } from "../../src/space/chain.ts";
import { openSigned, signAndSeal } from "../../src/space/signed.ts";
import { Leases } from "../../src/sync/lease.ts";
import { LogEntry } from "../../src/sync/log-format.ts";
import { encodeJson } from "../../src/text/json.ts";
import { copyOf } from "../simulation/node.ts";
import { gitHost } from "../store/git-kinds.ts";
import { manualClock } from "../store/manual-clock.ts";
import { line, numbered, team, titles, verify } from "./team.ts";

/** Ann has written 18 entries and Dan a session of his own. Bob has read neither, nor the chain's last entries. */
async function scene() {
  const made = await team("ann", "bob", "dan");
  const { ann, dan } = made;
  const phrase = await ann.membership.addRecovery(ann.store);
  const [session, other] = [await ann.begin(), await dan.begin("other")];
  const ids = await line(ann, session, numbered(18));
  const [aside] = await line(dan, other, ["aside"]);
  await ann.round();
  const timeline = await ann.replica.timeline(session);
  const blobs = timeline.facts("parcel").map(({ blobs }) => `blobs/${blobs[0]}`);
  const doors = ann.membership.chain.doors(0).map(({ key }) => key);
  // Each kind of object, with another of its kind.
  const kinds = {
    format: ["format", "changed"],
    door: [doors.at(-1), doors[0]],
    "chain entry": ["members/4", "members/5"],
    "log entry": [`log/${ann.writer}/17`, `log/${ann.writer}/18`],
    segment: [`log/${ann.writer}/1-16`, `log/${dan.writer}/1`],
    head: [`heads/${ann.writer}`, `heads/${dan.writer}`],
    blob: [blobs[17], blobs[16]],
  };
  return { ...made, phrase, session, other, ids, aside, kinds };
}

const foreign = await scene();
const changed = (bytes, at, change) => bytes.with(at, change(bytes.at(at)));
const alterations = {
  "has a bit flipped": ({ put, bytes }) => put(changed(bytes, bytes.length >> 1, (byte) => byte ^ 0x40)),
  "is cut short": ({ put, bytes }) => put(bytes.subarray(0, -1)),
  "is emptied": ({ put }) => put(new Uint8Array()),
  "is too large": ({ enlarge, key }) => enlarge(key),
  "is deleted": ({ store, key }) => store.delete(key),
  "is swapped with another": async ({ store, put, bytes, sibling }) => {
    await put(await store.get(sibling));
    await store.put(sibling, bytes);
  },
  "comes from another space": async ({ put, kind }) => put(await foreign.store.get(foreign.kinds[kind][0])),
  "has its version lowered": ({ put, bytes, kind }) =>
    put(
      kind === "format"
        ? Buffer.from(Buffer.from(bytes).toString().replace(":1", ":0"))
        : changed(bytes, kind === "segment" ? 4 : 0, () => 0),
    ),
};

const TOO_LARGE = 9 * 2 ** 20;

/** Each moves a team to a real store, and gives the means to tamper with it. */
async function toFolder({ moveToFolder }) {
  const { store, path } = await moveToFolder();
  return { store, enlarge: (key) => truncateSync(join(path, key), TOO_LARGE) };
}
const toGit =
  (context, over) =>
  async ({ moveTo }) => {
    const { connect, unchecked } = await gitHost(context, over);
    await moveTo(connect());
    const store = unchecked();
    return { store, enlarge: (key) => store.put(key, new Uint8Array(TOO_LARGE)) };
  };

async function isRefusedAndRepaired(kind, alteration, move) {
  const { ann, bob, node, phrase, session, other, ids, aside, kinds, ...made } = await scene();
  const { store, enlarge } = await move(made);
  const [key, sibling] = kinds[kind];
  const put = (bytes) => store.put(key, bytes);
  await alterations[alteration]({
    store,
    kind,
    key,
    sibling,
    put,
    enlarge,
    bytes: await store.get(key),
  });

  const read = async (reader) => {
    const [problem] = await reader.round({ thorough: true });
    return problem ? Promise.reject(problem) : reader.restore(session, ids.at(-1));
  };
  const outcome = await (kind === "door" ? node("new").join(phrase) : read(bob)).catch((error) => error);
  if (kind === "segment" && alteration !== "is swapped with another") expect(outcome).toEqual(["step 17"]);
  else if (kind === "format") expect(outcome.code).toMatch(/^store-(tampered|empty|other-space|object-too-large)$/);
  // Dan's entry says how far he had read, which stands in for the head.
  else if (kind === "head" && alteration === "is deleted") expect(outcome).toEqual(["step 17"]);
  else if (kind === "door" && alteration === "is deleted") expect(outcome).toBeInstanceOf(Error);
  else expect(outcome.message).toMatch(new RegExp(`${key}\\b|${sibling}\\b`));
  if (kind === "blob") expect(await bob.restore(other, aside)).toEqual(["aside"]);

  // A segment is only a copy, and a device writes its own head again by itself.
  const isHarmless = kind === "head" || (kind === "segment" && alteration === "is deleted");
  if (!isHarmless) expect(await verify(ann)).toContainEqual(expect.objectContaining({ object: key, repaired: false }));
  expect((await verify(ann, true)).filter(({ repaired }) => !repaired)).toEqual([]);
  expect(await verify(ann)).toEqual([]);
  expect(await read(bob)).toEqual(["step 17"]);
  expect(await read(await node("newer").join(phrase))).toEqual(["step 17"]);
}

describe.for(Object.keys(foreign.kinds))("in a folder, a %s", (kind) => {
  test.for(Object.keys(alterations))("that %s is refused by name, and repaired", (alteration) =>
    isRefusedAndRepaired(kind, alteration, toFolder),
  );
});

// Each request starts git, so a run takes every kind and every alteration once. WAYMARK_TEST_ALL_GIT takes all pairs.
const inGit = Object.keys(alterations).flatMap((alteration, row) =>
  Object.keys(foreign.kinds).flatMap((kind, column, { length }) =>
    ["http", "ssh"]
      .filter(
        (over) =>
          process.env.WAYMARK_TEST_ALL_GIT || ((row + 3) % length === column && (over === "ssh") === (row % 4 === 3)),
      )
      .map((over) => [over, kind, alteration]),
  ),
);
test.for(inGit)("in git over %s, a %s that %s is refused by name, and repaired", ([over, kind, alteration], context) =>
  isRefusedAndRepaired(kind, alteration, toGit(context, over)),
);

describe("in a folder, a lease", () => {
  const [session, elsewhere] = ["5e".repeat(12), "07".repeat(12)];
  const leasesOf = ({ store, id, membership }, clock = manualClock()) =>
    new Leases({ store, clock, device: id, codec: membership.cipher, nameOf: () => "ann" });

  /** Ann holds two leases, and has renewed one. */
  async function held() {
    const { ann, bob, moveToFolder } = await team("ann", "bob");
    await ann.round();
    const { store, enlarge } = await toFolder({ moveToFolder });
    const lease = await leasesOf(ann).acquire(session);
    await leasesOf(ann).acquire(elsewhere);
    return { bob, store, enlarge, lease, key: `leases/${session}/${await lease.confirm()}` };
  }

  const attacks = {
    ...alterations,
    "comes from another space": ({ put, key, bytes, bob }) =>
      put(foreign.ann.membership.cipher.seal(key, bob.membership.cipher.open(key, bytes))),
    "is replaced by its older record": async ({ put, store }) => put(await store.get(`leases/${session}/1`)),
  };

  test.for(Object.keys(attacks).filter((name) => name !== "is deleted"))(
    "that %s is refused by name until it lapses, and its holder then finds that it lost",
    async (attack) => {
      const { bob, store, enlarge, lease, key } = await held();
      const [put, sibling] = [(bytes) => store.put(key, bytes), `leases/${elsewhere}/1`];
      await attacks[attack]({ bob, store, key, sibling, put, enlarge, bytes: await store.get(key) });
      const clock = manualClock();
      const contender = leasesOf(bob, clock);
      const message = expect.stringContaining(key);
      await expect(contender.acquire(session)).rejects.toMatchObject({ code: "lease-unreadable", message });
      expect((await contender.acquire("99".repeat(12))).token).toBe(1);
      await clock.advance(40_000, 40_000);
      expect((await contender.acquire(session)).token).toBeGreaterThan(lease.token);
      await expect(lease.confirm()).rejects.toMatchObject({ code: "lease-lost" });
    },
  );

  test("that is deleted lets in a second holder, and one of the two soon finds that it lost", async () => {
    const { bob, store, lease } = await held();
    for (const { key } of await store.list(`leases/${session}/`)) await store.delete(key);
    const second = await leasesOf(bob).acquire(session);
    await lease.confirm();
    await expect(second.confirm()).rejects.toMatchObject({ code: "lease-lost" });
  });

  test("with the last number that there is does not lock its session for good", async () => {
    const { bob, store } = await held();
    const [key, clock] = [`leases/${"99".repeat(12)}/${"9".repeat(15)}`, manualClock()];
    await store.put(key, Buffer.from("junk"));
    const contender = leasesOf(bob, clock);
    await expect(contender.acquire("99".repeat(12))).rejects.toThrow(key);
    await clock.advance(40_000, 40_000);
    expect((await contender.acquire("99".repeat(12))).token).toBe(1);
  });
});

test("a bad log holds up no other device's sessions, in either direction", async () => {
  const { ann, bob, dan, store } = await team("ann", "bob", "dan");
  await line(dan, await dan.begin("dan's"), ["from dan"]);
  await line(ann, await ann.begin(), ["from ann"]);
  await store.put(`log/${ann.writer}/1`, Buffer.from("junk"));
  await bob.save(await bob.begin("bob's"), "from bob");
  expect(await bob.round()).toMatchObject([{ code: "store-tampered" }]);
  await dan.round();
  expect([await titles(bob), await titles(dan)]).toEqual([
    ["from bob", "from dan"],
    ["from bob", "from dan"],
  ]);
});

test("an old head that is replayed is refused, also by a device that has only another's word for the newer one", async () => {
  const { ann, bob, dan, store } = await team("ann", "bob", "dan");
  const [session, key] = [await ann.begin(), `heads/${ann.writer}`];
  await line(ann, session, ["one"]);
  const old = await store.get(key);
  await line(ann, session, ["two"]);
  await bob.round();
  await line(bob, session, ["three"]);
  await store.put(key, old);
  await dan.round();
  expect(await titles(dan)).toEqual(["one", "three", "two"]);
  for (const reader of [bob, dan])
    expect(await reader.round({ thorough: true })).toMatchObject([
      { code: "store-rolled-back", message: expect.stringContaining(key) },
    ]);
  expect(await verify(bob, true)).toMatchObject([{ object: key, repaired: true }]);
});

test.for(["rolled back", "emptied"])(
  "a store that is %s as a whole is refused, and rebuilt from one device",
  async (how) => {
    const { ann, bob, store, node } = await team("ann", "bob");
    const session = await ann.begin();
    const [first] = await line(ann, session, ["one"]);
    const before = how === "emptied" ? new Map() : new Map(store.objects);
    const phrase = await ann.membership.addRecovery(ann.store);
    await bob.round();
    const [second] = await line(bob, session, ["two"], first);
    await ann.round();
    await ann.restore(session, second);
    store.objects.clear();
    for (const [key, object] of before) store.objects.set(key, object);
    expect(await ann.round({ thorough: true })).toMatchObject([
      { code: how === "emptied" ? "store-empty" : "store-rolled-back" },
    ]);
    expect((await verify(ann, true)).every(({ repaired }) => repaired)).toBe(true);
    const heir = await node("heir").join(phrase);
    expect([await heir.round(), await bob.round()]).toEqual([[], []]);
    expect(await heir.restore(session, second)).toEqual(["two"]);
  },
);

test("a repair does not write into another space's store", async () => {
  const { ann, store } = await team("ann");
  store.objects.clear();
  for (const [key, object] of foreign.store.objects) store.objects.set(key, object);
  await expect(verify(ann, true)).rejects.toMatchObject({ code: "store-other-space" });
  expect(store.objects).toEqual(foreign.store.objects);
});

test("a member's key cannot be substituted, even by someone who has the chain's key", async () => {
  const { ann, bob, store, node } = await team("ann", "bob");
  await node("dan").join(await ann.invite());
  const { cipher } = ann.membership.chain;
  const { body } = openSigned(cipher, ChainEntry, "members/4", await store.get("members/4"));
  const thief = new Identity(newSecret());
  const forged = { ...body, by: thief.id, action: { ...body.action, keys: thief.keys } };
  await store.put("members/4", signAndSeal(cipher, thief, "members/4", forged).envelope);
  expect(await bob.round()).toMatchObject([{ message: expect.stringMatching(/members\/4 .*no invite/) }]);
});

test("a member cannot take an update out of another's entry", async () => {
  const { ann, bob, dan, store } = await team("ann", "bob", "dan");
  await line(ann, await ann.begin(), ["one"]);
  const key = `log/${ann.writer}/1`;
  const opened = openSigned(dan.membership.cipher, LogEntry, key, await store.get(key));
  await store.put(key, opened.reseal(encodeJson(opened.body.updates.map(() => null))));
  expect(await bob.round()).toMatchObject([{ message: expect.stringMatching(/altered or taken out/) }]);
});

test("a member's false claim to have read more stops no push, and ends with its revocation", async () => {
  const { ann, bob, dan } = await team("ann", "bob", "dan");
  const session = await ann.begin();
  await line(ann, session, ["one"]);
  await bob.round();
  const { logs, log } = bob.sync;
  const cursors = await logs.cursors();
  logs.cursors = async () => cursors.set(ann.writer, { ...cursors.get(ann.writer), seq: 2 ** 40 });
  await log.append(bob.store, []);
  await ann.save(session, "two");
  expect(await ann.round()).toMatchObject([{ code: "store-incomplete" }]);
  await ann.sync.revoke(bob.id);
  expect([await ann.round(), await dan.round(), await titles(dan)]).toEqual([[], [], ["one", "two"]]);
});

test("a device's damaged copy of the timeline is rebuilt from the store", async () => {
  const { ann, bob } = await team("ann", "bob");
  await line(ann, await ann.begin(), ["one", "two"]);
  await bob.round();
  const disk = copyOf(bob.disk);
  for (const key of disk.rows.keys())
    if (/^updates\/|^mirror\/.*\/log\/.*\/1$/.test(key)) disk.rows.set(key, Buffer.from("rot"));
  await bob.restart(disk);
  expect(await titles(bob)).toEqual([]);
  expect(await verify(bob, true)).toMatchObject([
    { where: "device", repaired: true },
    { where: "device", repaired: true },
  ]);
  expect([await titles(bob), await verify(bob)]).toEqual([["one", "two"], []]);
});

describe("an update from a member", () => {
  const update = (client, change) => {
    const doc = new Y.Doc();
    doc.clientID = client;
    change(doc.getMap("facts"), doc);
    return Y.encodeStateAsUpdate(doc);
  };
  /** Has the device sign and send these bytes as an update of its own. */
  async function send(node, session, bytes) {
    const timeline = await node.replica.timeline(session);
    timeline.draft = () => bytes;
    await node.record(session, {});
    delete timeline.draft;
    await node.round();
  }

  test.for([
    ["is not Yjs", () => Buffer.from([255, 255, 255, 1, 2])],
    ["deletes", (own) => update(2, (facts) => facts.set(`${own}/a`, { seq: 1 }) && facts.delete(`${own}/a`))],
    ["is in another's name", (_, other) => update(2, (facts) => facts.set(`${other}/a`, { type: "label", seq: 9 }))],
    ["holds other types", () => update(2, (_, doc) => doc.getArray("list").push([1]))],
  ])("that %s is refused by name, until its device is revoked", async ([, make]) => {
    const { ann, bob } = await team("ann", "bob");
    const session = await ann.begin();
    await line(ann, session, ["one"]);
    await send(bob, session, make(bob.id, ann.id));
    expect(await ann.round()).toMatchObject([{ message: expect.stringContaining(`log/${bob.writer}/1 was refused`) }]);
    await ann.sync.revoke(bob.id);
    expect([await ann.round(), await titles(ann)]).toEqual([[], ["one"]]);
  });

  test("that claims another's Yjs client id, or one key twice, hides nothing and splits nobody", async () => {
    const { ann, bob, dan } = await team("ann", "bob", "dan");
    const session = await ann.begin();
    await ann.round();
    const id = await ann.save(session, "one");
    const { client } = Y.decodeUpdate(await ann.replica.updateOf((await ann.replica.outbox())[0])).structs[0].id;
    for (const label of ["b", "a"])
      await send(
        bob,
        session,
        update(client, (facts) =>
          facts.set(`${bob.id}/same`, { type: "title", checkpoint: id, title: label, seq: 50 }),
        ),
      );
    for (const node of [dan, ann, bob, dan]) await node.round();
    for (const node of [ann, bob, dan]) expect(await titles(node)).toEqual(["b"]);
  });

  test("with a wild sequence number or a malformed text does not stop later work", async () => {
    const { ann, bob } = await team("ann", "bob");
    const session = await ann.begin();
    const [first] = await line(ann, session, ["one"]);
    const text = { type: "text", name: first, update: "AQH_____", seq: Number.MAX_SAFE_INTEGER };
    await send(
      bob,
      session,
      update(2, (facts) => facts.set(`${bob.id}/a`, text)),
    );
    await ann.round();
    const [second] = await line(ann, session, ["two"], first);
    await bob.round();
    expect((await bob.view())[0].checkpoints).toMatchObject([
      { description: "about one" },
      { id: second, parent: first },
    ]);
  });
});
