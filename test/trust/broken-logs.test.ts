import { describe, expect, test } from "vitest";
import { hash } from "../../src/crypto/sodium.ts";
import { openSigned, signAndSeal } from "../../src/space/signed.ts";
import { LogEntry } from "../../src/sync/log-format.ts";
import { encodeJson, toBase64 } from "../../src/text/json.ts";
import { Timeline } from "../../src/timeline/timeline.ts";
import { copyOf } from "../simulation/node.ts";
import { readStore } from "./reader.ts";
import { line, numbered, team, titles, verify } from "./team.ts";

const unrepaired = async (node) => (await verify(node, true)).filter(({ repaired }) => !repaired);

describe("a bad object in a log", () => {
  /** Ann's log has three entries, each with a session of its own. */
  async function scene() {
    const made = await team("ann", "bob", "dan");
    const saved = {};
    for (const name of ["before", "hit", "after"]) {
      const session = await made.ann.begin(name);
      saved[name] = [session, ...(await line(made.ann, session, [name]))];
    }
    return { ...made, saved, key: `log/${made.ann.writer}/2` };
  }

  test.for(["altered entry", "missing entry", "altered head"])(
    "holds up none of its writer's other sessions: %s",
    async (fault) => {
      const { ann, bob, store, saved, key: entry } = await scene();
      const key = fault === "altered head" ? `heads/${ann.writer}` : entry;
      await (fault === "missing entry" ? store.delete(key) : store.put(key, Buffer.from("junk")));
      const refused = [{ message: expect.stringContaining(key) }];
      expect(await bob.round()).toMatchObject(refused);
      expect(await titles(bob)).toEqual(key === entry ? ["after", "before"] : ["after", "before", "hit"]);
      expect(await bob.restore(...saved.after)).toEqual(["after"]);
      await expect(bob.collect()).rejects.toMatchObject(refused[0]);

      await line(ann, saved.after[0], ["later"]);
      expect(await bob.round()).toMatchObject(key === entry ? refused : []);
      expect(await titles(bob)).toContain("later");
      expect([await unrepaired(ann), await bob.round(), await bob.view()]).toEqual([[], [], await ann.view()]);
      expect([...bob.disk.rows.keys()].filter((row) => row.startsWith("strays/"))).toEqual([]);
    },
  );

  test("leaves all devices with the same timeline when its writer is then revoked", async () => {
    const { ann, bob, dan, store, saved, key, node } = await scene();
    await store.delete(key);
    await bob.round();
    await dan.sync.revoke(ann.id);
    await dan.collect();
    const newcomer = await node("new").join(await dan.invite());
    for (const one of [bob, dan, newcomer])
      expect([await one.round(), await titles(one)]).toEqual([[], ["after", "before"]]);
    expect(await newcomer.restore(...saved.after)).toEqual(["after"]);
    expect((await newcomer.view())[0].checkpoints[0].device).toBe(ann.id);
  });

  test("of a revoked device hides nothing after it, and lets nothing new in", async () => {
    const { ann, bob, dan, store, key, saved } = await scene();
    const { cipher } = ann.membership;
    await dan.round();
    await dan.sync.revoke(ann.id);
    await store.delete(key);
    await store.delete(`log/${ann.writer}/1`);
    await ann.restart({
      ...ann.disk,
      rows: new Map([...ann.disk.rows].filter(([row]) => !row.startsWith("cursors/"))),
    });
    await ann.save(saved.after[0], "too late");
    await ann.sync.log.append(store, await ann.replica.outbox());
    expect(
      openSigned(cipher, LogEntry, `log/${ann.writer}/1`, await store.get(`log/${ann.writer}/1`)).body.device,
    ).toBe(ann.id);
    expect([await bob.round(), await titles(bob)]).toMatchObject([[{ code: "store-incomplete" }], ["after"]]);
  });

  test("does not keep an erased session on a device that read around it", async () => {
    const { ann, bob, dan, store, saved, key } = await scene();
    await store.delete(key);
    await bob.round();
    await dan.membership.erase(store, saved.after[0]);
    await bob.round();
    const strays = [...bob.disk.rows].filter(([row]) => row.startsWith("strays/"));
    const { envelope } = JSON.parse(strays.at(-1)[1]);
    const opened = openSigned(
      bob.membership.cipher,
      LogEntry,
      `log/${ann.writer}/3`,
      Buffer.from(envelope, "base64url"),
    );
    expect([new Set(JSON.parse(Buffer.from(opened.attachment))), await titles(bob)]).toEqual([
      new Set([null]),
      ["before"],
    ]);
  });
});

describe("a store and a home that are both put back", () => {
  test.for([
    [3, 1],
    [2, 2],
    [1, 3],
    [18, 17],
  ])("lose nothing, with %i entries undone and %i written since", async ([undone, since]) => {
    const { ann, bob, dan, store, node, moveToFolder } = await team("ann", "bob", "dan");
    const phrase = await ann.membership.addRecovery(store);
    const session = await ann.begin();
    const [first] = await line(ann, session, ["first"]);
    const [objects, home] = [new Map(store.objects), copyOf(ann.disk)];
    const old = await line(ann, session, numbered(undone), first);
    for (const reader of [dan, bob]) {
      await reader.round();
      for (const id of old) await reader.restore(session, id);
      await line(reader, session, [`from ${reader.name}`], first);
    }
    await bob.restore(session, (await bob.view())[0].checkpoints.find(({ title }) => title === "from dan").id);
    store.objects.clear();
    for (const [key, object] of objects) store.objects.set(key, object);
    await ann.restart(home);
    const texts = numbered(since).map((text) => `new ${text}`);
    await line(ann, session, texts, first);
    await bob.save(session, "unsent", old.at(-1));

    expect((await bob.round({ thorough: true })).map(({ message }) => message).join()).toContain(ann.writer);
    expect(await verify(bob)).toContainEqual(
      expect.objectContaining({ problem: expect.stringMatching(/another history/) }),
    );
    expect([await unrepaired(bob), await verify(bob)]).toEqual([[], []]);
    // Dan, who saw the old history too, has not repaired yet.
    const newcomer = await node("new").join(await bob.invite());
    expect([await ann.round(), await newcomer.round()]).toEqual([[], []]);
    expect(await unrepaired(dan)).toEqual([]);
    await line(ann, session, ["last"]);
    await bob.collect();
    const all = ["first", "from bob", "from dan", "last", "unsent", ...numbered(undone), ...texts].sort();
    for (const one of [ann, bob, dan, newcomer]) {
      await one.restart();
      expect([await one.round(), await titles(one), await verify(one)]).toEqual([[], all, []]);
    }
    for (const { id, title, device } of (await newcomer.view())[0].checkpoints) {
      expect(await newcomer.restore(session, id)).toEqual([title]);
      if (title.includes("step")) expect(device).toBe(ann.id);
    }
    const independent = readStore((await moveToFolder()).path, phrase).facts(session, "checkpoint");
    expect(independent.map(({ title }) => title).sort()).toEqual(all);
  });
});

test("a member cannot relay what another did not sign", async () => {
  const { ann, bob, store } = await team("ann", "bob");
  await line(bob, await bob.begin(), ["forged"]);
  const [key, { cipher }] = [`log/${bob.writer}/1`, bob.membership];
  const { body, signed, attachment } = openSigned(cipher, LogEntry, key, await store.get(key));
  const forged = Buffer.concat([signed.subarray(0, 64), encodeJson({ ...body, device: ann.id })]);
  const relay = { ...body, updates: [], relayed: { writer: ann.writer, seq: 1, signed: forged.toString("base64url") } };
  await store.put(key, signAndSeal(cipher, bob.disk.identity, key, relay, attachment).envelope);
  expect([await ann.round(), await titles(ann)]).toMatchObject([[{ message: expect.stringMatching(/it relays/) }], []]);
});

test.for(["nothing", "a signature", "an update"])(
  "a long log is checked like a short one, with %s wrong",
  async (fault) => {
    const { ann, bob, store } = await team("ann", "bob");
    const [{ cipher }, { identity }] = [bob.membership, bob.disk];
    const session = await bob.begin();
    let prev = "";
    for (let seq = 1; seq <= 300; seq++) {
      const [key, isBad] = [`log/${bob.writer}/${seq}`, seq === 150];
      const device = isBad && fault === "an update" ? ann.id : bob.id;
      const update = new Timeline({ device, random: () => seq }).draft({ texts: { [`t${seq}`]: "text" } });
      const body = {
        device: bob.id,
        prev,
        seen: {},
        updates: [{ document: session, about: session, time: 0, digest: hash(update) }],
      };
      const signer = isBad && fault === "a signature" ? ann.disk.identity : identity;
      const sealed = signAndSeal(cipher, signer, key, body, encodeJson([toBase64(update)]));
      await store.put(key, sealed.envelope);
      prev = sealed.hash;
    }
    const head = `heads/${bob.writer}`;
    await store.put(head, signAndSeal(cipher, identity, head, { device: bob.id, seq: 300, hash: prev }).envelope);
    const problems = await ann.round({ thorough: true });
    expect(problems).toMatchObject(
      fault === "nothing" ? [] : [{ message: expect.stringContaining(`${bob.writer}/150 was refused`) }],
    );
    expect((await ann.replica.timeline(session)).text("t150")).toBe(fault === "nothing" ? "text" : "");
  },
);
