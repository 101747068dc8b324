import { chmodSync, renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { world, write } from "../support/world.ts";

/** The exit status, and each check by name. */
async function doctor(device) {
  const { status, stdout } = await device.run("/", "--json", "doctor");
  const { ok, checks } = JSON.parse(stdout);
  expect(status).toBe(ok ? 0 : 1);
  for (const check of checks) expect(check.hint === null).toBe(check.status === "ok");
  const bad = checks.filter((check) => check.status === "failed").map(({ name }) => name);
  return { bad, ...Object.fromEntries(checks.map((check) => [check.name, check])) };
}

test("doctor passes a sound set-up, and names each fault with what to do about it", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  await ann.json(repo, "init", "--store", w.path("store"));
  write(repo, { "a.txt": "two\n" });
  await ann.json(repo, "save");
  const sound = await doctor(ann);
  expect(sound.bad).toEqual([]);
  expect(sound.git.detail).toMatch(/version 2\.\d+/);
  expect(sound.store.detail).toContain("hard links");
  expect(sound.workspace.detail).toContain(process.platform === "linux" ? `${repo}: watched` : "scans");

  write(repo, { ".waymark.toml": "[limits]\nmax-fle-size = 1\n" });
  ann.configure("[captures\n");
  chmodSync(join(ann.home, "keys/device.json"), 0o644);
  renameSync(w.path("store"), w.path("unmounted"));
  const broken = await doctor(ann);
  expect(broken.bad).toEqual(["settings", "key", "workspace", "store"]);
  expect(broken.settings.detail).toContain("line 1");
  expect(broken.key.hint).toContain("chmod 600");
  expect(broken.store.detail).toContain(w.path("store"));

  ann.configure("");
  const { status, stdout } = await ann.run("/", "doctor");
  expect(status).toBe(1);
  expect(stdout).toMatch(/^warning +workspace .*did you mean `limits.max-file-size`/m);
  expect(stdout).toMatch(/^failed +store .*\n +hint: /m);
});

test("doctor says why the daemon cannot start, and checks all that it can without it", async () => {
  const w = world();
  const ann = w.device("ann", { PATH: w.dir("empty") });
  write(ann.home, { format: '{"version":1}', "keys/device.json": "{" });
  const found = await doctor(ann);
  expect(found.bad).toEqual(["daemon", "git", "key"]);
  expect(found.daemon.detail).toContain("git was not found");
  expect(found.disk.detail).toMatch(/\d.*free/);
});

test("doctor says how a bucket excludes writers, and when it refuses to delete", async (context) => {
  const w = world();
  const store = await w.store(context, "s3");
  const ann = w.device("ann", store.env);
  await ann.json(w.root, "init", "--store", store.url);
  expect((await doctor(ann)).store.detail).toContain("by conditional writes");
  store.proxy.conditionalWrites = "ignored";
  expect((await doctor(ann)).store.detail).toContain("by claims");
  store.proxy.fault = ({ method }) => (method === "DELETE" ? { status: 403, code: "AccessDenied" } : undefined);
  expect((await doctor(ann)).bad).toEqual(["store"]);
});
