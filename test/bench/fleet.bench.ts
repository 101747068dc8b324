// Many devices in one space: the simulation's devices, which are the real sync, space and timeline code, on Ceph.
import assert from "node:assert/strict";
import { systemClock } from "../../src/runtime/clock.ts";
import { openStore } from "../../src/store/open.ts";
import { Node } from "../simulation/node.ts";
import { billed } from "./project.ts";
import { ms, timed, withRig } from "./rig.ts";

const DEVICES = Number(process.env.WAYMARK_BENCH_DEVICES ?? 200);
const [SESSIONS, WAVES] = [5 * DEVICES, 5];

const describe = ({ gets, puts, lists }) => `${puts} PUTs, ${lists} LISTs and ${gets} GETs`;

export default ({ scratch }) =>
  withRig(scratch, async ({ device, proxy }) => {
    for (const [name, value] of Object.entries(device("keys").env)) if (/^AWS_/.test(name)) process.env[name] = value;
    const location = { kind: "s3", bucket: "bench", prefix: "fleet", endpoint: proxy.endpoint };
    const store = openStore(location, { clock: systemClock });
    const nodes = Array.from({ length: DEVICES }, (_, n) => new Node(`device-${n}`, () => store));
    const round = async (node) => assert.deepEqual(await node.round(), []);
    const counted = async (work) => {
      proxy.reset();
      await work();
      return billed(proxy.requests);
    };
    try {
      const [founder, ...others] = nodes;
      await founder.found();
      for (const node of others) await node.join(await founder.invite());

      // In each wave all devices begin sessions, build on one that a neighbour began, and sync at the same time.
      const saved = new Map();
      const working = await timed(async () => {
        for (let wave = 0; wave < WAVES; wave++) {
          for (const [n, node] of nodes.entries()) {
            const known = (await node.replica.catalogue()).sessions();
            const own = [];
            while (own.length < SESSIONS / DEVICES / WAVES) own.push(await node.begin(`${n}-${wave}-${own.length}`));
            for (const session of [...own, ...(known.length > 0 ? [known[(n * 7) % known.length].id] : [])]) {
              const text = `save ${saved.size}`;
              const parent = (await node.replica.timeline(session)).latest()?.id ?? null;
              saved.set(await node.save(session, text, parent), { session, text });
            }
          }
          await Promise.all(nodes.map(round));
        }
        await Promise.all(nodes.map(round));
      });

      const view = await founder.view();
      assert.equal(view.length, SESSIONS);
      assert.equal(view.flatMap(({ checkpoints }) => checkpoints).length, saved.size);
      let agreeing = 0;
      for (const node of nodes) if (JSON.stringify(await node.view()) === JSON.stringify(view)) agreeing++;
      for (const [n, [id, { session, text }]] of [...saved].entries())
        assert.deepEqual(await nodes[(n * 13) % DEVICES].restore(session, id), [text]);

      const poll = async (node) => assert.deepEqual(await node.round({ byAnnouncements: true }), []);
      await Promise.all(nodes.map(round));
      const idle = await counted(() => Promise.all(nodes.map(poll)));
      const hear = async (text) => {
        await founder.save(view[0].id, text);
        return [await counted(() => poll(founder)), await counted(() => poll(others[0]))];
      };
      // The first entry also says how far its writer has read every other log.
      await hear("one more");
      const [writer, reader] = await hear("and another");
      return [
        {
          name: `${DEVICES} devices and ${SESSIONS} sessions in one space`,
          measured: `${agreeing} of ${DEVICES} devices show the same ${saved.size} checkpoints; all in one process, ${ms(working)}`,
          target: "converges",
          met: agreeing === DEVICES,
        },
        {
          name: "An idle poll there",
          measured: `${idle.gets / DEVICES} GET. A save takes ${describe(writer)}`,
          target: "one request",
          met: idle.gets === DEVICES && idle.puts + idle.lists === 0,
        },
        {
          name: "Hearing of a save there",
          measured: describe(reader),
          target: "no listing, and at most 5 GETs",
          met: reader.lists === 0 && reader.gets <= 5,
        },
      ];
    } finally {
      store.close();
    }
  });
