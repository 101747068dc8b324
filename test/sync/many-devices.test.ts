import { expect, test } from "vitest";
import { intercept } from "../../src/store/contract/intercept.ts";
import { Node } from "../simulation/node.ts";
import { memoryStore } from "../support/memory-store.ts";

const BACKGROUND = { byAnnouncements: true };

/** A space whose devices have all saved and synced. Each can have its requests counted or held up by `around`. */
async function spaceOf(count) {
  const memory = memoryStore();
  const nodes = Array.from({ length: count }, (_, n) => {
    const around = (request, send) => (node.around ? node.around(request, send) : send());
    const node = new Node(`device-${n}`, () => ({ ...memory, ...intercept(memory, around) }));
    return node;
  });
  await nodes[0].found();
  const session = await nodes[0].begin();
  await nodes[0].round();
  for (const node of nodes.slice(1)) await node.join(await nodes[0].invite());
  for (const node of nodes) {
    await node.round();
    await node.save(session, node.name);
    await node.round();
  }
  // The first round brings a device all the logs. Only the second has it read the announcements, and so go by them later.
  for (const node of [...nodes, ...nodes]) expect(await node.round({ thorough: true })).toEqual([]);
  const has = async (node, id) => (await node.replica.timeline(session)).checkpoint(id) !== undefined;
  return { nodes, session, has, memory };
}

async function costOfHearing(count) {
  const { nodes, session, has } = await spaceOf(count);
  const [writer, reader] = nodes;
  // Every other device has saved since the writer last did.
  const id = await writer.save(session, "again");
  await writer.round();
  const cost = { requests: 0, bytes: 0 };
  reader.around = async (_request, send) => {
    const answer = await send();
    cost.requests++;
    cost.bytes += answer instanceof Uint8Array ? answer.length : JSON.stringify(answer).length;
    return answer;
  };
  expect(await reader.round(BACKGROUND)).toEqual([]);
  expect(await has(reader, id)).toBe(true);
  return cost;
}

test("hearing of a save takes no more requests or bytes among 24 devices than among 9", async () => {
  const [few, many] = [await costOfHearing(9), await costOfHearing(24)];
  expect(many.requests).toBe(few.requests);
  expect(many.bytes).toBeLessThan(few.bytes + 10);
});

test("a log that the store withholds is missed by name, although only other logs name it", async () => {
  const { nodes, session, memory } = await spaceOf(10);
  const [writer, hidden] = [nodes[0], nodes[4]];
  await writer.save(session, "again");
  await writer.round();
  expect(Object.keys((await writer.sync.logs.cursor(writer.writer, writer.id)).seen)).toEqual([nodes[9].writer]);

  const newcomer = await new Node("newcomer", () => memory).join(await writer.invite());
  for (const key of [...memory.objects.keys()]) {
    const isOtherHead = key.startsWith("heads/") && !key.endsWith(writer.writer);
    if (isOtherHead || key.startsWith(`log/${hidden.writer}/`)) memory.objects.delete(key);
  }
  const problems = new Set((await newcomer.round()).map(({ message }) => message));
  expect([...problems]).toEqual([`the store's object log/${hidden.writer}/1 is missing`]);
});

test.for(["a save", "a revocation"])(
  "%s is heard of although another writer overwrites its announcement",
  async (act) => {
    const { nodes, session, has } = await spaceOf(9);
    const [quick, slow, reader, revoked] = nodes;
    const slowSave = await slow.save(session, "slow");
    let id = null;
    slow.around = async ({ method, key }, send) => {
      if (method === "put" && key === "changed") {
        slow.around = null;
        if (act === "a revocation") await quick.sync.revoke(revoked.id);
        else id = await quick.save(session, "quick");
        await quick.round();
      }
      return send();
    };
    expect(await slow.round(BACKGROUND)).toEqual([]);
    expect(await reader.round(BACKGROUND)).toEqual([]);
    expect(await has(reader, slowSave)).toBe(true);
    if (id) expect(await has(reader, id)).toBe(true);
    else expect(reader.membership.chain.live(revoked.id)).toBeFalsy();
  },
);

test("a device lists the heads if it has missed too much, if `changed` names nobody, or if its user asks", async () => {
  const { nodes, session, has, memory } = await spaceOf(9);
  const [first, second, reader] = nodes;
  const early = await first.save(session, "early");
  await first.round();
  for (let n = 0; n < 12; n++) await second.save(session, `later ${n}`).then(() => second.round());
  await reader.round(BACKGROUND);
  expect(await has(reader, early)).toBe(true);

  // Release 1 writes 16 random bytes.
  const ofRelease = await first.save(session, "of the release");
  await first.round();
  await memory.put("changed", Buffer.alloc(16, 7));
  await second.save(session, "on top").then(() => second.round());
  await reader.round(BACKGROUND);
  expect(await has(reader, ofRelease)).toBe(true);

  // A writer that dies before its announcement.
  const unannounced = await first.save(session, "unannounced");
  first.around = ({ method, key }, send) =>
    method === "put" && key === "changed" ? Promise.reject(new Error("died")) : send();
  await first.round();
  await second.save(session, "announced").then(() => second.round());
  await reader.round(BACKGROUND);
  await reader.round({ push: false });
  expect(await has(reader, unannounced)).toBe(true);
});

/** Runs `meanwhile` just before the device's next write of `changed`, and then has `afterwards` see its requests. */
function beforeAnnouncing(node, meanwhile, afterwards = null) {
  node.around = async ({ method, key }, send) => {
    if (method !== "put" || key !== "changed") return send();
    node.around = null;
    await meanwhile();
    await send();
    node.around = afterwards;
  };
}

test("a store that goes back to before a save that was heard of by its announcement is refused", async () => {
  const { nodes, session, memory } = await spaceOf(9);
  const [writer, reader] = nodes;
  const backup = new Map(memory.objects);
  await writer.save(session, "after the backup");
  await writer.round();
  await reader.round(BACKGROUND);
  memory.objects.clear();
  for (const [key, object] of backup) memory.objects.set(key, object);
  expect(await reader.round({ thorough: true })).toMatchObject([{ code: "store-rolled-back" }]);
});

test("a writer that is killed just after overwriting an announcement makes up for it when it starts again", async () => {
  const { nodes, session, has } = await spaceOf(9);
  const [quick, slow, reader] = nodes;
  await slow.save(session, "slow");
  const id = await quick.save(session, "quick");
  await new Promise((killed) => {
    const hang = () => new Promise(() => killed(null));
    beforeAnnouncing(slow, () => quick.round(), hang);
    void slow.round(BACKGROUND);
  });
  slow.around = null;
  await slow.restart();
  expect(await slow.round(BACKGROUND)).toEqual([]);
  expect(await reader.round(BACKGROUND)).toEqual([]);
  expect(await has(reader, id)).toBe(true);
});

test("a save is heard of although a device that has just been revoked overwrites its announcement", async () => {
  const { nodes, session, has } = await spaceOf(9);
  const [quick, revoked, reader] = nodes;
  await revoked.save(session, "too late");
  const id = await quick.save(session, "quick");
  beforeAnnouncing(revoked, () => quick.sync.revoke(revoked.id).then(() => quick.round()));
  expect(await revoked.round(BACKGROUND)).toMatchObject([{ code: "revoked" }]);
  expect(await reader.round(BACKGROUND)).toEqual([]);
  expect(await has(reader, id)).toBe(true);
});
