import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { world, write } from "../support/world.ts";

test("a save says why sync has been failing, also as a daemon's first command, until a push succeeds", async (context) => {
  const here = world();
  const store = await here.store(context, "ceph");
  const [ann, dir] = [here.device("ann", store.env), here.dir("work")];
  await ann.json(dir, "init", "--store", store.url);
  const api = await ann.api(dir);
  async function warningsOfSave(text) {
    const warnings = [];
    write(dir, { file: text });
    await api.save({}, { onWarning: (warning) => warnings.push(warning) });
    return warnings;
  }
  const body = "<Error><Code>ExpiredToken</Code><Message>Log in again</Message></Error>";
  store.proxy.fault = ({ method }) => (method === "PUT" ? { status: 400, body } : undefined);
  expect(await warningsOfSave("one")).toEqual([]);
  const syncs = await Promise.allSettled([api.sync(), api.sync(), api.sync()]);
  expect(syncs.map(({ reason }) => reason.message)).toEqual(Array(3).fill(expect.stringContaining("Log in again")));

  const failing = [expect.stringMatching(/^sync has been failing.*Log in again.*renew them/)];
  expect(await warningsOfSave("two")).toEqual(failing);
  await ann.stop();
  store.proxy.fault = () => "hang";
  expect(await warningsOfSave("three")).toEqual(failing);

  await ann.stop();
  store.proxy.failNext();
  await api.sync();
  expect(await warningsOfSave("four")).toEqual([]);
});

test("a daemon sends small saves while a large one is going up, and while it is coming down", async (context) => {
  const here = world();
  const { ann, bob, store } = await here.pair(await here.store(context, "ceph"));
  const [large, small] = [here.dir("large"), here.dir("small")];
  const [annLarge, annSmall, bobLarge] = [await ann.api(large), await ann.api(small), await bob.api(here.dir("copy"))];
  write(large, { file: "first" });
  const { session } = await annLarge.save({});
  await annLarge.sync();
  await bobLarge.open({ session });
  const held = { PUT: [], GET: [] };
  const largeKeys = new Set();
  store.proxy.fault = async ({ method, url, sent }) => {
    const [key] = url.split("?");
    if (sent > 500_000) largeKeys.add(key);
    if (largeKeys.has(key)) await new Promise((release) => held[method].push(release));
  };
  const unsynced = async (api) => (await api.status()).unsynced;

  write(large, { large: randomBytes(600_000) });
  await annLarge.save({});
  await expect.poll(() => held.PUT).toHaveLength(1);
  write(small, { file: "small" });
  await annSmall.save({});
  await expect.poll(() => unsynced(annSmall)).toBe(0);
  expect(await annLarge.status()).toMatchObject({ unsynced: 1, sync: { problems: [] } });
  held.PUT[0]();

  await expect.poll(() => held.GET).toHaveLength(1);
  write(here.path("copy"), { file: "from bob" });
  await bobLarge.save({});
  await expect.poll(() => unsynced(bobLarge)).toBe(0);
  expect(held.PUT).toHaveLength(1);
});
