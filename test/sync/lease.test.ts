import { fork } from "node:child_process";
import { once } from "node:events";
import { symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { build } from "esbuild";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { systemClock } from "../../src/runtime/clock.ts";
import { createByClaim } from "../../src/store/claims.ts";
import { intercept } from "../../src/store/contract/intercept.ts";
import { bytes, kinds, opened, text } from "../store/kinds.ts";
import { manualClock } from "../store/manual-clock.ts";
import { s3Bucket } from "../support/ceph.ts";
import { memoryStore } from "../support/memory-store.ts";
import { scratch } from "../support/scratch.ts";
import { codec, deviceId, leasesOf, session } from "./lease-device.ts";

const HOUR = 3_600_000;
const skewed = (hours) => ({ ...systemClock, now: () => Date.now() + hours * HOUR });
const held = { code: "lease-held" };

describe.each(kinds.filter(({ name }) => name !== "in memory"))("$name", ({ make }) => {
  test("16 racers with clocks hours apart yield one holder, of a new, a released and a lapsed lease", async (context) => {
    const connect = await make(context);
    const racers = Array.from({ length: 16 }, (_, index) =>
      leasesOf(index, connect(), skewed(3 * (index - 8)), { durationMs: 600_000, renewEveryMs: 300_000 }),
    );
    const tokens = [];
    async function race() {
      const results = await Promise.allSettled(racers.map((racer) => racer.acquire(session)));
      const winners = results.filter(({ status }) => status === "fulfilled");
      expect(winners).toHaveLength(1);
      const refusal = expect.objectContaining({ ...held, holder: deviceId(results.indexOf(winners[0])) });
      expect(results.flatMap(({ reason }) => reason ?? [])).toEqual(Array(15).fill(refusal));
      tokens.push(winners[0].value.token);
      await winners[0].value.release();
    }
    await race();
    await race();

    // A holder whose clock never moves never renews, just like one that has crashed.
    const store = connect();
    const crashed = await leasesOf(99, store, manualClock(), { durationMs: 1 }).acquire(session);
    const { modified } = (await store.list("leases/")).find(({ key }) => key.endsWith(`/${crashed.token}`));
    await expect.poll(() => Date.now()).toBeGreaterThan(modified + 1_100);
    await race();
    expect(tokens).toEqual([1, 3, 6]);
  });
});

test.for([
  ["in a folder", async () => ({ kind: "folder", path: scratch() })],
  ["on Ceph", async (context) => (await s3Bucket(context)).location],
  [
    "without conditional writes",
    async (context) => (await s3Bucket(context, { proxy: { conditionalWrites: "ignored" } })).location,
  ],
])("a process stopped past its lease finds that it lost, with a lower token, %s", async ([, locate], context) => {
  const location = await locate(context);
  const dir = scratch();
  const outfile = join(dir, "holder.mjs");
  const entryPoints = [join(import.meta.dirname, "lease-holder.ts")];
  await build({ entryPoints, outfile, bundle: true, platform: "node", format: "esm", packages: "external" });
  symlinkSync(resolve("node_modules"), join(dir, "node_modules"));
  const holder = fork(outfile, { execArgv: [] });
  onTestFinished(() => holder.kill("SIGKILL"));
  holder.send({ location, durations: { durationMs: 3_000, renewEveryMs: 1_500 } });
  await once(holder, "message");
  const loss = once(holder, "message");
  holder.kill("SIGSTOP");

  const contender = leasesOf(2, opened(location), skewed(-5));
  const lease = await vi.waitFor(() => contender.acquire(session), { interval: 250, timeout: 60_000 });
  const firstToken = lease.token;
  holder.kill("SIGCONT");
  const [{ lost, token }] = await loss;
  expect(lost).toBe("lease-lost");
  expect(token).toBeLessThan(firstToken);
  expect(await lease.confirm()).toBeGreaterThan(firstToken);
  await lease.release();
});

describe("on a clock that the test moves", () => {
  function world() {
    const clock = manualClock(1_000 * HOUR);
    const store = memoryStore(clock);
    const device = (number, hours = 0, view = store) =>
      leasesOf(number, view, { ...clock, now: () => clock.now() + hours * HOUR });
    /** Its clock stands still, as when it has crashed or its lid is shut. */
    const frozen = (number) => leasesOf(number, store, manualClock());
    return { clock, store, device, frozen };
  }

  test("a refusal names the holder and says when its lease lapses", async () => {
    const { clock, device } = world();
    await device(1).acquire(session);
    await clock.advance(4_000);
    await expect(device(2, 9).acquire(session)).rejects.toMatchObject({
      code: "lease-held",
      holder: deviceId(1),
      message: "box-1 is updating this session (lease renewed 4 s ago)",
      hint: "wait for it to finish; if it has crashed, the lease lapses in 36 s",
    });
    expect((await device(2).acquire("07".repeat(12))).token).toBe(1);
  });

  test("a holder renews for as long as it likes, and only two sealed records remain", async () => {
    const { clock, store, device } = world();
    const lease = await device(1).acquire(session);
    await clock.advance(900_000, 2_000);
    await expect(device(2).acquire(session)).rejects.toMatchObject(held);
    expect(lease.signal.aborted).toBe(false);
    expect(lease.token).toBe(91);
    expect([...store.objects.keys()]).toEqual([`leases/${session}/90`, `leases/${session}/91`]);
    for (const object of store.objects.values()) expect(text(object.bytes)).not.toContain(deviceId(1));
  });

  test("a minute after a crash the lease goes to a device that never watched it", async () => {
    const { clock, device, frozen } = world();
    await frozen(1).acquire(session);
    await clock.advance(39_000);
    await expect(device(2, 7).acquire(session)).rejects.toMatchObject(held);
    await clock.advance(11_000);
    expect((await device(3, -7).acquire(session)).token).toBe(2);
  });

  test("where the store's clock was set back, a device that asks again still gets a crashed holder's lease", async () => {
    const { clock, store, device, frozen } = world();
    await frozen(1).acquire(session);
    store.objects.get(`leases/${session}/1`).modified += 24 * HOUR;
    const contender = device(2);
    await expect(contender.acquire(session)).rejects.toMatchObject(held);
    await clock.advance(60_000);
    expect((await contender.acquire(session)).token).toBe(2);
  });

  test("a released lease is free at once, is not reported lost, and is no longer renewed", async () => {
    const { clock, store, device } = world();
    const lease = await device(1).acquire(session);
    await Promise.all([lease.release(), lease.release()]);
    await clock.advance(60_000);
    expect(store.objects.size).toBe(2);
    expect(lease.signal.aborted).toBe(false);
    await expect(lease.confirm()).rejects.toMatchObject({ code: "lease-lost" });
    await (await device(2).acquire(session)).release();
    expect((await device(3).acquire(session)).token).toBe(5);
  });

  test("a restarted daemon takes over its own lease at once, but a running one is refused a second", async () => {
    const { device } = world();
    const before = device(1);
    const results = await Promise.allSettled([before.acquire(session), before.acquire(session)]);
    expect(results).toMatchObject([{ value: { token: 1 } }, { reason: held }]);
    expect((await device(1).acquire(session)).token).toBe(2);
    await expect(results[0].value.confirm()).rejects.toMatchObject({ code: "lease-lost" });
  });

  test("a sleeper that finds its next number deleted and free neither regains the lease nor frees it", async () => {
    const { clock, store, device, frozen } = world();
    const sleeper = await frozen(1).acquire(session);
    await clock.advance(60_000);
    const successor = await device(2).acquire(session);
    await clock.advance(40_000);
    expect(await store.get(`leases/${session}/2`)).toBeNull();

    await expect(sleeper.confirm()).rejects.toMatchObject({ code: "lease-lost" });
    expect(sleeper.signal.aborted).toBe(true);
    expect(sleeper.token).toBe(1);
    await sleeper.release();
    await expect(device(3).acquire(session)).rejects.toMatchObject({ holder: deviceId(2) });
    expect(await successor.confirm()).toBe(7);
  });

  test.for([
    ["fail", () => Promise.reject(new Error("no network")), /in time: no network/],
    ["hang", () => new Promise(() => {}), /in time/],
  ])("a holder whose requests %s gives up before anybody else can take over", async ([, fault, message]) => {
    const { clock, store, device } = world();
    let cut = false;
    const view = intercept(store, (_request, send) => (cut ? fault() : send()));
    const lease = await device(1, 0, view).acquire(session);
    cut = true;
    await clock.advance(35_000);
    expect(lease.signal.aborted).toBe(false);
    await clock.advance(1_000);
    expect(lease.signal.reason).toMatchObject({ code: "lease-lost", message: expect.stringMatching(message) });
    await expect(device(2).acquire(session)).rejects.toMatchObject(held);
  });

  test("renewals whose replies are lost cost neither the lease nor its release", async () => {
    const { clock, store, device } = world();
    let losing = false;
    const view = intercept(store, async (_request, send) => {
      const result = await send();
      if (losing) throw new Error("the reply was lost");
      return result;
    });
    const lease = await device(1, 0, view).acquire(session);
    for (const recovery of [60_000, 0]) {
      losing = true;
      await clock.advance(24_000);
      losing = false;
      await clock.advance(recovery);
    }
    expect(lease.signal.aborted).toBe(false);
    await lease.release();
    expect((await device(2).acquire(session)).token).toBe(lease.token + 2);
  });

  test.for([1, 2, 3, 4, 5, 6, 7, 8, 9, 10])(
    "without conditional writes, a holder that dies at request %i of a renewal is succeeded within a minute",
    async (last) => {
      const { clock, store, device } = world();
      const byClaims = (view) => ({
        ...view,
        create: (key, value) => createByClaim(view, key, value, clock, new AbortController().signal),
      });
      let left = Number.POSITIVE_INFINITY;
      const dying = intercept(store, (_request, send) => (left-- > 0 ? send() : new Promise(() => {})));
      const lease = await leasesOf(1, byClaims(dying), manualClock()).acquire(session);
      left = last;
      lease.confirm();
      await clock.advance(1);
      await clock.advance(39_000);
      await expect(device(2, 0, byClaims(store)).acquire(session)).rejects.toMatchObject(held);
      await clock.advance(1_000);
      const taking = device(3, 0, byClaims(store)).acquire(session);
      const outcome = Promise.race([taking.catch((error) => error), clock.sleep(19_000).then(() => "too late")]);
      await clock.advance(19_000, 100);
      expect(await outcome).toMatchObject({ token: expect.toSatisfy((token) => token > lease.token) });
    },
  );

  test("a renewal that lands after its holder's term has ended does not revive the lease", async () => {
    const { store } = world();
    // Its timers have not run yet, as just after a machine wakes.
    let elapsed = 0;
    const clock = { ...manualClock(), elapsed: () => elapsed };
    let delay = 0;
    const view = intercept(store, ({ method }, send) => {
      if (method === "create") elapsed += delay;
      return send();
    });
    const lease = await leasesOf(1, view, clock).acquire(session);
    [elapsed, delay] = [30_000, 11_000];
    await expect(lease.confirm()).rejects.toMatchObject({ code: "lease-lost" });
  });

  test("a device paused just before it learns that it won is refused, if the lease has moved on", async () => {
    const { clock, store, device } = world();
    let lists = 0;
    const view = intercept(store, async ({ method }, send) => {
      const result = await send();
      if (method === "list" && ++lists === 2) {
        await clock.advance(60_000);
        await device(2).acquire(session);
      }
      return result;
    });
    await expect(device(1, 0, view).acquire(session)).rejects.toMatchObject({ holder: deviceId(2) });
  });

  test("a damaged record is refused by name until it lapses, and a newer format is refused", async () => {
    const { clock, store, device } = world();
    await store.put(`leases/${session}/4`, bytes("damaged"));
    const message = expect.stringContaining(`leases/${session}/4`);
    await expect(device(1).acquire(session)).rejects.toMatchObject({ code: "lease-unreadable", message });
    await clock.advance(60_000);
    expect((await device(1).acquire(session)).token).toBe(5);

    const key = `leases/${session}/6`;
    await store.put(key, codec.seal(key, bytes('{"version":2}')));
    await expect(device(2).acquire(session)).rejects.toMatchObject({ code: "newer-format" });
  });
});
