import { setMaxListeners } from "node:events";
import { expect, test, vi } from "vitest";
import { WaymarkError } from "../../src/domain/errors.ts";
import { ThrottledError } from "../../src/store/contract/backend.ts";
import { intercept } from "../../src/store/contract/intercept.ts";
import { retrying } from "../../src/store/retrying.ts";
import { bytes } from "../store/kinds.ts";
import { hastyClock, manualClock } from "../store/manual-clock.ts";
import { memoryStore } from "../support/memory-store.ts";
import { team, titles } from "../trust/team.ts";

const never = new AbortController().signal;
setMaxListeners(0, never);
const throttled = (waitMs = 0) => Object.assign(new ThrottledError("store-failed", "too fast", "wait"), { waitMs });

/** Lets one write a second through to each key, and retries as `openStore` does. */
function oneWriteASecond(store, clock) {
  const written = new Map();
  const limited = intercept(store, async ({ bytes: body, key }, send) => {
    if (body && clock.elapsed() - written.get(key) < 1000) throw throttled();
    if (body) written.set(key, clock.elapsed());
    return send();
  });
  return retrying(limited, clock, never);
}

test("at one write a second to a key, 12 devices that push at once all succeed, each once, and all hear of it", async () => {
  const names = Array.from({ length: 12 }, (_, n) => `device-${n}`);
  const { store, keys, ...nodes } = await team(...names);
  const [clock, session] = [manualClock(), await nodes[names[0]].begin()];
  for (const name of names) await nodes[name].round();
  const limited = oneWriteASecond(store, clock);
  for (const name of names) {
    nodes[name].connect = () => limited;
    await nodes[name].restart();
    await nodes[name].save(session, name);
  }
  const before = keys("log/").length;
  let outcomes = null;
  void Promise.all(names.map((name) => nodes[name].round())).then((all) => {
    outcomes = all;
  });
  while (!outcomes) await clock.advance(500);
  expect(outcomes.flat()).toEqual([]);
  expect(keys("log/")).toHaveLength(before + names.length);
  await nodes[names[0]].round();
  expect(await titles(nodes[names[0]])).toEqual(names.toSorted());
});

test("a throttled write of `changed` is done once another device has written it, and not before", async () => {
  const [store, clock] = [memoryStore(), manualClock()];
  const { put } = store;
  await put("changed", bytes("earlier"));
  vi.spyOn(store, "put").mockRejectedValue(throttled());
  const done = vi.fn();
  const writing = retrying(store, clock, never).put("changed", bytes("mine")).then(done);
  await clock.advance(5000);
  expect(done).not.toHaveBeenCalled();
  await put("changed", bytes("later"));
  await clock.advance(2500);
  await writing;
});

test("a throttled write waits as long as the store says, and gives up in the end", async () => {
  const [store, clock] = [memoryStore(), hastyClock()];
  const put = vi.spyOn(store, "put").mockRejectedValueOnce(throttled(7000));
  await retrying(store, clock, never).put("heads/a", bytes("x"));
  expect(clock.elapsed()).toBeGreaterThanOrEqual(7000);
  put.mockRejectedValue(throttled());
  await expect(retrying(store, clock, never).put("changed", bytes("x"))).rejects.toThrow("too fast");
});

test.for(["heads/", "changed"])(
  "a push whose write of %s fails is finished after a restart, not repeated",
  async (failing) => {
    const { ann, bob, store, keys } = await team("ann", "bob");
    await ann.save(await ann.begin(), "one");
    await bob.round();
    const { put } = store;
    const spy = vi.spyOn(store, "put").mockImplementation(async (key, body) => {
      if (key.startsWith(failing)) throw new WaymarkError("store-failed", "refused", "try again");
      await put(key, body);
    });
    expect(await ann.round()).toMatchObject([{ message: "refused" }]);
    spy.mockRestore();
    await ann.restart();
    expect(await ann.round()).toEqual([]);
    expect(keys("log/")).toHaveLength(1);
    await bob.round();
    expect(await titles(bob)).toEqual(["one"]);
  },
);
