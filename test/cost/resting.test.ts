import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { needs } from "../support/needs.ts";
import { watchesOf } from "../support/watches.ts";
import { world, write } from "../support/world.ts";

test("a workspace that has been idle gives its watches back, and is watched and captured again at the next edit", async (context) => {
  needs(context, process.platform === "linux", "only Linux has the watcher");
  const here = world();
  const files = Object.fromEntries(Array.from({ length: 60 }, (_, n) => [`folder-${n}/file.txt`, "one\n"]));
  const [ann, repo] = [here.device(), here.repo(files)];
  ann.configure("[captures]\nquiet-seconds = 1");
  const api = await ann.api(repo);
  write(repo, { "folder-7/file.txt": "two\n" });
  const { session } = await api.save({});
  const watches = async () => watchesOf((await later.ping({})).pid);
  const captured = async () => (await later.log({ session, all: true })).filter(({ kind }) => kind === "auto").length;
  await ann.stop();

  ann.env.NODE_OPTIONS = `--require ${join(import.meta.dirname, "clock-ahead.cjs")}`;
  const later = await ann.api();
  // The top, the git directory and the folder that the session changed.
  await expect.poll(watches).toBe(3);
  expect(await captured()).toBe(0);

  appendFileSync(join(repo, "folder-7/file.txt"), "three\n");
  await expect.poll(captured).toBe(1);
  await expect.poll(watches).toBeGreaterThan(60);
  appendFileSync(join(repo, "folder-30/file.txt"), "elsewhere\n");
  await expect.poll(captured).toBe(2);
});
