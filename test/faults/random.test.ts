import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import pLimit from "p-limit";
import { expect, test } from "vitest";
import { world } from "../support/world.ts";
import { isAcknowledged, OPERATIONS, workbench } from "./workbench.ts";

const MOMENTS = Number(process.env.WAYMARK_TEST_KILLS ?? 12);
const SEED = Number(process.env.WAYMARK_TEST_SEED ?? 1);

test(`kills at ${MOMENTS} random moments lose nothing`, { timeout: 120_000 + MOMENTS * 30_000 }, async ({
  annotate,
}) => {
  const moment = fc.record({ name: fc.constantFrom(...OPERATIONS), share: fc.integer({ min: 0, max: 120 }) });
  const moments = fc.sample(moment, { seed: SEED, numRuns: MOMENTS, unbiased: true });
  const lasts = new Map();
  let cutShort = 0;
  // A new bench now and then keeps the timeline, and so each update, short.
  const batch = async (from) => {
    const bench = await workbench(world());
    for (const { name, share } of moments.slice(from, from + 20)) {
      if (!lasts.has(name)) {
        const { act, check } = await bench.operations[name]();
        const started = performance.now();
        await act();
        lasts.set(name, performance.now() - started);
        await check(true);
      }
      const { act, check } = await bench.operations[name]();
      const { pid } = await bench.api.ping();
      const killing = sleep((lasts.get(name) * share) / 100).then(() => bench.ann.kill(pid));
      const [done] = await Promise.all([isAcknowledged(act()), killing]);
      cutShort += Number(!done);
      await check(done);
      await bench.checkSound();
    }
    await bench.checkAll();
    await bench.stop();
  };
  await pLimit(3).map(
    Array.from({ length: Math.ceil(MOMENTS / 20) }, (_, n) => n * 20),
    batch,
  );
  expect(cutShort).toBeGreaterThan(0);
  await annotate(`${cutShort} of ${MOMENTS} kills cut an operation short`);
});
