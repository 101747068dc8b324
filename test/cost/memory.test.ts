import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { expect, test } from "vitest";
import { DIST, world, write } from "../support/world.ts";

test("a daemon gives back a task's memory in a pause, and a save does not depend on measuring it", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo(undefined, { remote: false })];
  const preload = join(import.meta.dirname, "heap-at-checks.cjs");
  const daemon = spawn(process.execPath, ["--require", preload, join(DIST, "daemon.js"), "--report"], { env: ann.env });
  const [noise, exited] = [daemon.stderr.toArray(), once(daemon, "exit")];
  const lines = createInterface({ input: daemon.stdout })[Symbol.asyncIterator]();
  const nextLine = async () => JSON.parse((await lines.next()).value);
  expect(await nextLine()).toEqual({ started: true });

  daemon.kill("SIGUSR2");
  const { grown, later } = await nextLine();
  // V8 alone leaves more than 50.
  expect(grown).toBeGreaterThan(60);
  expect(later).toBeLessThan(35);

  daemon.kill("SIGWINCH");
  await nextLine();
  write(repo, { "a.txt": "two\n" });
  expect(await ann.json(repo, "save")).toMatchObject({ created: true });
  await ann.stop();
  expect([await exited, Buffer.concat(await noise).toString()]).toEqual([[0, null], ""]);
});
