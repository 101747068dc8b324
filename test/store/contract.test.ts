import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { MAX_OBJECT_BYTES } from "../../src/store/contract/backend.ts";
import { COMPOSE, storeOn } from "../support/s3-servers.ts";
import { tree, world } from "../support/world.ts";
import { opened as atWork, text as lines, project } from "../update/rig.ts";
import { bytes, kinds, opened, text } from "./kinds.ts";

// They are not among `kinds`, so that only this file starts them.
const servers = [
  { name: "on MinIO, over TLS", server: "MinIO", exclusion: "conditional-put" },
  { name: "on SeaweedFS", server: "SeaweedFS", exclusion: "conditional-put" },
  { name: "on Garage", server: "Garage", exclusion: "claims" },
].map((kind) => ({
  ...kind,
  async make(context) {
    const { location, env } = await storeOn(kind.server, context);
    return (options) => opened(location, { environment: () => ({ ...process.env, ...env }), ...options });
  },
}));

describe.each([...kinds, ...servers])("$name", ({ make, exclusion }) => {
  const open = async (context) => (await make(context))();
  const keys = async (store, prefix) => (await store.list(prefix)).map(({ key }) => key);

  test("what one device puts, another gets, from an empty object to the largest", async (context) => {
    const connect = await make(context);
    for (const size of [0, 1, 70_000, MAX_OBJECT_BYTES]) {
      const written = randomBytes(size + 3).subarray(3);
      await connect().put("blobs/a", written);
      expect(written.equals(await connect().get("blobs/a"))).toBe(true);
    }
  });

  test("an absent object is null, also where others lie below or above its key", async (context) => {
    const store = await open(context);
    expect(await store.get("log/a/1")).toBeNull();
    expect(await store.list("")).toEqual([]);
    await store.put("log/a/1", bytes("x"));
    for (const key of ["log/a", "log/a/1/2", "log/a/2"]) {
      expect(await store.get(key)).toBeNull();
      expect(await store.poll(key, "old")).toBeNull();
      await store.delete(key);
    }
    expect(await keys(store, "")).toEqual(["log/a/1"]);
  });

  test("the tag changes with the bytes, and polling agrees with listing", async (context) => {
    const store = await open(context);
    const tags = [null];
    for (const size of [16, 16, 16, 16, 100_000, 100_000]) {
      await store.put("changed", randomBytes(size));
      const tag = await store.poll("changed", tags.at(-1));
      expect(tags).not.toContain(tag);
      expect(await store.poll("changed", tag)).toBe(tag);
      expect(await store.list("")).toEqual([{ key: "changed", size, tag, modified: expect.any(Number) }]);
      tags.push(tag);
    }
  });

  test("a listing holds what is under the prefix at any depth, sorted by key", async (context) => {
    const store = await open(context);
    const all = ["format", "log-x/1", "log/B/1", "log/a-b/1", "log/a/10", "log/a/2", "logs/1"];
    await Promise.all(all.toReversed().map((key) => store.put(key, bytes(key))));
    expect(await keys(store, "")).toEqual(all);
    expect(await keys(store, "log/")).toEqual(all.slice(2, 6));
    expect(await keys(store, "format/")).toEqual([]);
  });

  test("create keeps the first bytes, is true again for them, and works anew after a delete", async (context) => {
    const store = await open(context);
    expect(await store.exclusion()).toBe(exclusion);
    expect(await store.create("members/1", bytes("first"))).toBe(true);
    expect(await store.create("members/1", bytes("second"))).toBe(false);
    expect(await store.create("members/1", bytes("first"))).toBe(true);
    expect(text(await store.get("members/1"))).toBe("first");
    await store.delete("members/1");
    expect(await store.create("members/1", bytes("third"))).toBe(true);
    expect(text(await store.get("members/1"))).toBe("third");
  });

  test("of 16 racing creates exactly one wins, and no claim or probe stays behind", async (context) => {
    const connect = await make(context);
    const racers = Array.from({ length: 16 }, () => connect());
    for (const key of ["members/1", "members/2", "members/3"]) {
      const won = await Promise.all(racers.map((store, index) => store.create(key, bytes(`racer ${index}`))));
      expect(won.filter(Boolean)).toHaveLength(1);
      expect(text(await racers[0].get(key))).toBe(`racer ${won.indexOf(true)}`);
    }
    expect([...(await keys(racers[0], "claims/")), ...(await keys(racers[0], "probe/"))]).toEqual([]);
  });

  test("a reader never sees half of a write", async (context) => {
    const store = await open(context);
    const version = (fill) => Buffer.alloc(300_000, fill);
    await store.put("heads/a", version(0));
    for (let fill = 1; fill < 6; fill++) {
      const [, read] = await Promise.all([store.put("heads/a", version(fill)), store.get("heads/a")]);
      expect(version(fill).equals(read) || version(fill - 1).equals(read)).toBe(true);
    }
  });

  test("keys that could leave the store, and objects over 8 MiB, are refused", async (context) => {
    const store = await open(context);
    for (const key of ["", "../x", "/x", "a//b", "a/", ".tmp/x", "a\n"]) {
      await expect(store.put(key, bytes("x"))).rejects.toMatchObject({ code: "store-bad-key" });
      await expect(store.get(key)).rejects.toMatchObject({ code: "store-bad-key" });
    }
    await expect(store.list("../")).rejects.toMatchObject({ code: "store-bad-key" });
    const huge = new Uint8Array(MAX_OBJECT_BYTES + 1);
    await expect(store.put("blobs/a", huge)).rejects.toMatchObject({ code: "store-object-too-large" });
    expect(await store.list("")).toEqual([]);
  });
});

test.for(servers)("$name, work goes to a second device and back, and one updates at a time", async (kind, context) => {
  const here = world();
  const devices = await here.pair(await storeOn(kind.server, context));
  const { repo, advance } = project(here, { a: lines("a") });
  const clone = here.clone(repo);
  const [ann, bob] = [await atWork(devices.ann, repo), await atWork(devices.bob, clone)];
  await ann.save({ a: lines("a", { 1: "mine" }), large: randomBytes(300_000) });
  const { session } = await ann.api.status();
  await ann.api.sync();
  await bob.api.open({ session });
  expect(tree(clone)).toEqual(tree(repo));

  // The conflict makes the winner keep the lease.
  const tip = advance({ a: lines("a", { 1: "base" }) });
  const raced = await Promise.allSettled([ann.api.update(), bob.api.update()]);
  expect(raced.map(({ value, reason }) => value?.state ?? reason.code).sort()).toEqual(["conflicts", "lease-held"]);
  const [winner, loser] = raced[0].value ? [ann, bob] : [bob, ann];
  await winner.api.resolve({ path: "a", take: "yours" });
  expect(await winner.api.update({ continue: true })).toMatchObject({ state: "done", anchor: tip });
  expect(await loser.api.update()).toMatchObject({ state: "done", replayed: 0 });
  expect(tree(clone)).toEqual(tree(repo));

  await ann.api.erase({ session });
  const { checks } = await ann.api.doctor();
  expect(checks.filter(({ name }) => name === "store")).toMatchObject([
    { status: "ok", detail: expect.not.stringContaining("old versions") },
  ]);
  const [used] = (await ann.api.usage()).spaces;
  expect(used.bytes).toBeLessThan(300_000);
  expect(used.oldVersions).toBeUndefined();
});

test("infra/compose.yaml names the version of SeaweedFS that is tested", () => {
  const { seaweedfs } = JSON.parse(readFileSync("test/store/servers.json", "utf8"));
  expect(COMPOSE).toContain(`image: chrislusf/seaweedfs:${seaweedfs}\n`);
});
