import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { commit, git, read, world, write } from "../support/world.ts";

const MIB = 2 ** 20;
const SOON = { timeout: 30_000, interval: 200 };

const objectBytes = async (api) => (await api.usage({})).device.objects;

/** Commits, and has git replace all its packs with a new one. */
function repack(repo, name) {
  commit(repo, { [name]: name });
  git(repo, "gc", "-q");
}

function packedRepo(w) {
  const big = randomBytes(6 * MIB);
  const repo = w.repo({ "big.bin": big }, { remote: false });
  git(repo, "gc", "-q");
  return { repo, big };
}

test("packs that git has replaced go without `gc`, and what the repository still holds is not copied", async () => {
  const w = world();
  const [ann, { repo, big }] = [w.device(), packedRepo(w)];
  const api = await ann.api(repo);
  const saves = [];
  for (const name of ["one", "two", "three"]) {
    await api.new({ name });
    write(repo, { work: name });
    saves.push(await api.save({}));
    repack(repo, name);
  }
  await api.new({ name: "last" });
  await expect.poll(() => objectBytes(api), SOON).toBeLessThan(MIB);
  expect((await api.usage({})).device.shared).toBeGreaterThan(6 * MIB);

  rmSync(repo, { recursive: true });
  await ann.json(w.root, "open", saves[0].session, w.path("again"));
  expect(read(w.path("again"), "work")).toBe("one");
  expect(readFileSync(w.path("again", "big.bin")).equals(big)).toBe(true);
});

test("a pack that only two spaces' object stores link is counted once, and goes after their workspaces close", async () => {
  const w = world();
  const [ann, { repo }] = [w.device(), packedRepo(w)];
  git(repo, "rm", "-q", "big.bin");
  repack(repo, "small");
  const api = await ann.api(repo);
  await api.new({ name: "own" });
  await ann.json(w.root, "init", "--space", "team", "--store", w.path("store"));
  await api.new({ name: "shared", space: "team" });
  await api.close({});
  await ann.stop();
  repack(repo, "later");
  write(ann.home, { "recordings/left": randomBytes(100_000) });

  const { device } = await api.usage({});
  expect(device).toMatchObject({ recordings: 100_000, shared: 0 });
  expect(Math.round(device.objects / MIB)).toBe(6);
  await expect.poll(() => objectBytes(api), SOON).toBeLessThan(MIB);
  const du = () => 1024 * Number.parseInt(execFileSync("du", ["-sk", ann.home]).toString(), 10);
  await expect.poll(async () => Math.abs((await api.usage({})).device.total - du()), SOON).toBeLessThan(16 * 1024);
});

test("the garbage of snapshots and of a crash goes after a restart, and the latest snapshot is not written again", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  ann.configure("[captures]\nauto = false");
  const api = await ann.api(repo);
  await api.new({});
  for (let n = 0; n < 3; n++) {
    write(repo, { "output.bin": randomBytes(5 * MIB) });
    await api.status({});
  }
  await ann.kill();
  const store = join(ann.home, "objects", readdirSync(join(ann.home, "objects"))[0]);
  write(store, { "tmp/unfinished.pack": randomBytes(MIB) });

  await expect.poll(async () => Math.round((await objectBytes(api)) / MIB), SOON).toBe(5);
  expect(existsSync(join(store, "tmp/unfinished.pack"))).toBe(false);
  const folder = join(store, "objects/pack");
  const packs = () => readdirSync(folder).map((name) => [name, statSync(join(folder, name)).ino]);
  const collected = packs();
  await api.status({});
  expect(packs()).toEqual(collected);
});

test("the default store loses its superseded log entries without `gc`, and still verifies", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  const { session } = await api.save({});
  const logObjects = () =>
    readdirSync(join(ann.home, "stores"), { recursive: true }).filter((name) => /\/log\/\w+\/\d/.test(name)).length;
  for (let days = 1; days <= 130; days++) {
    await api.retain({ session, days });
    await api.sync({});
  }
  await ann.stop();
  expect(logObjects()).toBeGreaterThan(128);
  await api.ping();
  await expect.poll(logObjects, SOON).toBeLessThan(30);
  expect(await api.verify({})).toMatchObject({ ok: true, findings: [] });
});
