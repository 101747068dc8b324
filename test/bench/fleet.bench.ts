// Many devices in one space: the simulation's devices, which are the real sync, space and timeline code. They work on a
// store in memory, since each reads every other's log. The space is then copied to Ceph, where the requests are counted.
import assert from "node:assert/strict";
import pLimit from "p-limit";
import { systemClock } from "../../src/runtime/clock.ts";
import { counting, Traffic } from "../../src/store/counting.ts";
import { openStore } from "../../src/store/open.ts";
import { Node } from "../simulation/node.ts";
import { diskInMemory, storeInMemory } from "./in-memory.ts";
import { billed } from "./project.ts";
import { withRig } from "./rig.ts";

const DEVICES = Number(process.env.WAYMARK_BENCH_DEVICES ?? 200);
const [FEW, WAVES, SESSIONS_EACH, SHOWN_EVERY] = [10, 3, 6, 20];

const describe = ({ gets, puts, lists, bytes }) =>
  `${puts} PUTs, ${lists} LISTs and ${gets} GETs that bring ${bytes} bytes`;
const round = async (node, options) => assert.deepEqual(await node.round(options), []);
const poll = (node) => round(node, { byAnnouncements: true });

/** In each wave all devices begin sessions, build on one that a neighbour began, and sync: at the same time, and last in turn. */
async function work(nodes) {
  const saved = new Map();
  for (let wave = 0; wave < WAVES; wave++) {
    for (const [n, node] of nodes.entries()) {
      const known = (await node.replica.catalogue()).sessions();
      const own = [];
      while (own.length < SESSIONS_EACH / WAVES) own.push(await node.begin(`${n}-${wave}-${own.length}`));
      for (const session of [...own, ...(known.length > 0 ? [known[(n * 7) % known.length].id] : [])]) {
        const text = `save ${saved.size}`;
        const parent = (await node.replica.timeline(session)).latest()?.id ?? null;
        saved.set(await node.save(session, text, parent), { session, text });
      }
    }
    console.error(`${nodes.length} devices: wave ${wave + 1} of ${WAVES}`);
    await pLimit(wave < WAVES - 1 ? nodes.length : 1).map(nodes, (node) => round(node));
  }
  for (const node of nodes) await round(node);
  return saved;
}

async function measure(devices, proxy) {
  const memory = storeInMemory();
  let store = memory;
  const nodes = Array.from(
    { length: devices },
    (_, n) => new Node(`device-${n}`, () => store, undefined, diskInMemory()),
  );
  const [founder, ...others] = nodes;
  await founder.found();
  for (const node of others) await node.join(await founder.invite());
  const saved = await work(nodes);

  const view = await founder.view();
  assert.equal(view.length, SESSIONS_EACH * devices);
  assert.equal(view.flatMap(({ checkpoints }) => checkpoints).length, saved.size);
  // Loading every session on every device would take longer than all the rest, so only some show their timelines.
  const ends = async ({ sync }) => [...(await sync.logs.cursors())].map(([writer, { hash }]) => writer + hash).join();
  const wanted = await ends(founder);
  let agreeing = 0;
  for (const [n, node] of nodes.entries()) {
    if ((await ends(node)) === wanted) agreeing++;
    if (n % SHOWN_EVERY === 1) assert.equal(JSON.stringify(await node.view()), JSON.stringify(view));
  }
  for (const [n, [id, { session, text }]] of [...saved].entries())
    assert.deepEqual(await nodes[(n * 13) % devices].restore(session, id), [text]);

  const location = { kind: "s3", bucket: "bench", prefix: `fleet-${devices}`, endpoint: proxy.endpoint };
  const [ceph, traffic] = [openStore(location, { clock: systemClock }), new Traffic()];
  try {
    await pLimit(8).map(memory.all(), ([key, bytes]) => ceph.put(key, bytes));
    store = { ...ceph, ...counting(ceph, traffic) };
    const [writer, reader] = [await founder.restart(), await others[0].restart()];
    const counted = async (node) => {
      const before = traffic.bytesReceived;
      proxy.reset();
      await poll(node);
      return { ...billed(proxy.requests), bytes: traffic.bytesReceived - before };
    };
    const hear = async (text) => {
      const id = await writer.save(view[0].id, text);
      const counts = { writing: await counted(writer), hearing: await counted(reader) };
      assert((await reader.replica.timeline(view[0].id)).checkpoint(id));
      return counts;
    };
    for (const node of [writer, reader]) await round(node);
    const idle = await counted(reader);
    const [first, next] = [await hear("one more"), await hear("and another")];
    return { agreeing, checkpoints: saved.size, idle, first: first.hearing, ...next };
  } finally {
    ceph.close();
  }
}

export default ({ scratch }) =>
  withRig(scratch, async ({ device, proxy }) => {
    for (const [name, value] of Object.entries(device("keys").env)) if (/^AWS_/.test(name)) process.env[name] = value;
    const [few, many] = [await measure(FEW, proxy), await measure(DEVICES, proxy)];
    const { agreeing, checkpoints, idle, hearing, writing, first } = many;
    return [
      {
        name: `${DEVICES} devices and ${SESSIONS_EACH * DEVICES} sessions in one space`,
        measured: `${agreeing} of ${DEVICES} devices have the same logs, with ${checkpoints} checkpoints`,
        target: "converges",
        met: agreeing === DEVICES,
      },
      {
        name: "An idle poll there",
        measured: `${idle.gets} GET. A save takes ${writing.puts} PUTs, ${writing.lists} LISTs and ${writing.gets} GETs`,
        target: "one request",
        met: idle.gets === 1 && idle.puts + idle.lists === 0,
      },
      {
        name: "Hearing of a save there",
        measured: `${describe(hearing)}; among ${FEW} devices, ${describe(few.hearing)}`,
        target: "does not grow with the devices",
        met: ["gets", "puts", "lists", "bytes"].every((count) => hearing[count] <= few.hearing[count]),
      },
      {
        name: "The same if every other device has saved, in turn, since its writer did",
        measured: `${describe(first)}; among ${FEW} devices, ${describe(few.first)}`,
        target: "does not grow with the devices",
        met: ["gets", "puts", "lists", "bytes"].every((count) => first[count] <= few.first[count]),
      },
    ];
  });
