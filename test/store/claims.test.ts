import fc from "fast-check";
import { expect, test } from "vitest";
import { CLAIM_LAPSES_MS, createByClaim } from "../../src/store/claims.ts";
import { intercept } from "../../src/store/contract/intercept.ts";
import { memoryStore } from "../support/memory-store.ts";
import { bytes, text } from "./kinds.ts";
import { hastyClock } from "./manual-clock.ts";

const open = new AbortController().signal;
const create = (store, value, clock = hastyClock()) => createByClaim(store, "members/1", bytes(value), clock, open);

/** A claimant that stops before its request number `stop`, until it is resumed. */
function stoppable(store, value, stop) {
  let requests = 0;
  let resume = null;
  let result = null;
  const stopped = new Promise((onStop) => {
    const view = intercept(store, async (_request, send) => {
      if (requests++ === stop) {
        await new Promise((resolve) => {
          resume = resolve;
          onStop();
        });
      }
      return send();
    });
    result = create(view, value).finally(onStop);
  });
  return {
    stopped,
    finish() {
      resume?.();
      return result;
    },
  };
}

test("wherever two claimants are stopped, a third finishes, and on waking they change nothing", async () => {
  const winners = new Set();
  for (let first = 0; first < 11; first++) {
    for (let second = 0; second < 70; second++) {
      const store = memoryStore();
      const a = stoppable(store, "a", first);
      await a.stopped;
      const b = stoppable(store, "b", second);
      await b.stopped;
      const won = { c: await create(store, "c") };
      const settled = text(await store.get("members/1"));
      Object.assign(won, { a: await a.finish(), b: await b.finish() });
      expect(text(await store.get("members/1"))).toBe(settled);
      expect(won).toEqual({ a: false, b: false, c: false, [settled]: true });
      expect(await store.list("claims/")).toEqual([]);
      winners.add(settled);
    }
  }
  expect([...winners].sort()).toEqual(["a", "b", "c"]);
});

test("a dead device's claim is waited for, about 15 s by the observer's own clock", async () => {
  const store = memoryStore();
  await stoppable(store, "dead", 3).stopped;
  const clock = hastyClock();
  expect(await create(store, "alive", clock)).toBe(true);
  expect(clock.elapsed()).toBeGreaterThanOrEqual(CLAIM_LAPSES_MS);
  expect(clock.elapsed()).toBeLessThanOrEqual(CLAIM_LAPSES_MS + 1_000);
});

test("in any order of requests, even when live claims seem lapsed, only one value is ever written", async () => {
  const property = fc.asyncProperty(fc.scheduler(), async (scheduler) => {
    const store = memoryStore();
    const written = new Set();
    const view = intercept(store, async ({ method, key, bytes }, send) => {
      await scheduler.schedule(Promise.resolve());
      if (method === "put" && key === "members/1") written.add(text(bytes));
      return send();
    });
    let time = 0;
    const impatient = { ...hastyClock(), elapsed: () => (time += CLAIM_LAPSES_MS) };
    const values = ["a", "b", "c"];
    const won = await scheduler.waitFor(Promise.all(values.map((value) => create(view, value, impatient))));
    expect(written.size).toBe(1);
    expect(values.filter((_, index) => won[index])).toEqual([...written]);
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test("a store whose listings lag is an error, and nothing is written", async () => {
  const store = memoryStore();
  await expect(create({ ...store, list: async () => [] }, "a")).rejects.toMatchObject({ code: "store-failed" });
  expect(store.objects.size).toBe(0);
});
