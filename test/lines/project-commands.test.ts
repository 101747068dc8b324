import { existsSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { ProcessGroup } from "../../src/session/project-commands/process-group.ts";
import { isRunning, read, world, write } from "../support/world.ts";

const toml = (init, run) => ({
  ".waymark.toml": `[commands]\ninit = ${JSON.stringify(init)}\nrun = ${JSON.stringify(run)}\n`,
});
const approve = async (api) => api.approveCommands({ fingerprint: (await api.commands()).fingerprint });
const contentOf = (w, name) => (existsSync(w.path(name)) ? read(w.root, name) : "");

test("commands run only once this device has approved their exact text, and stop before a restore", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo();
  const [a, b] = [await ann.api(repo), await bob.api(w.clone(repo))];
  const init = "echo init $(cat a.txt) >> ../trace";
  // The outer shell dies at once, and the inner one needs a moment to finish.
  const run =
    "(trap 'sleep 0.2; echo stop $(cat a.txt) >> ../trace; exit' TERM; echo run $(cat a.txt) >> ../trace; sleep 600 & wait) >/dev/null 2>&1; true";
  write(repo, toml([init], [run]));
  const one = (await a.save()).id;
  write(repo, { "a.txt": "two\n" });
  const two = (await a.save()).id;
  const trace = () => contentOf(w, "trace");
  const states = async (api) => (await api.commands()).commands.map(({ state }) => state);

  expect(await ann.text(repo, "restore", one)).toMatch(/not approved.*commands approve/);
  await expect(a.startCommands()).rejects.toMatchObject({ code: "not-approved" });
  const refused = await ann.run(repo, "commands", "approve");
  expect([refused.status, refused.stderr]).toEqual([1, expect.stringMatching(/init {2}echo init.*--yes/s)]);
  expect([await states(a), trace()]).toEqual([["stopped", "stopped"], ""]);

  await ann.text(repo, "commands", "approve", "--yes");
  expect(await ann.text(repo, "commands", "start")).toMatch(/init +done.*run +running \(pid/s);
  await expect.poll(trace).toBe("init one\nrun one\n");
  await a.restore({ ref: two, dryRun: true });
  await a.restore({ ref: two });
  await expect.poll(trace).toBe("init one\nrun one\nstop one\ninit two\nrun two\n");

  await ann.text(repo, "commands", "stop");
  await a.restore({ ref: one });
  expect(await states(a)).toEqual(["done", "stopped"]);
  rmSync(w.path("trace"));

  await a.sync();
  await b.open({ session: "repo" });
  expect(await b.commands()).toMatchObject({ approved: false, init: [init] });
  const { fingerprint } = await approve(b);
  write(repo, toml([`${init} `], [run]));
  await a.save();
  await a.sync();
  await b.open({ session: "repo" });
  await expect(b.approveCommands({ fingerprint })).rejects.toMatchObject({ code: "commands-changed" });
  expect([await states(b), trace()]).toEqual([["stopped", "stopped"], ""]);

  await b.open({ session: "repo", ref: two });
  await expect.poll(trace).toBe("init two\nrun two\n");
  expect(await b.revokeCommands()).toMatchObject({ approved: false });
  expect(trace()).toMatch(/stop two\n$/);
});

test("a failed init command holds the rest back, and commands get no bucket credentials", async () => {
  const w = world();
  const ann = w.device("ann", { AWS_ACCESS_KEY_ID: "dummy", AWS_SECRET_ACCESS_KEY: "dummy" });
  const repo = w.repo();
  const api = await ann.api(repo);
  await api.new();
  await expect(api.startCommands()).rejects.toMatchObject({ code: "no-commands" });
  const calling = `'${process.execPath}' '${ann.cli}' status`;
  write(repo, toml([calling, 'echo "[$AWS_ACCESS_KEY_ID$AWS_SECRET_ACCESS_KEY]" >&2; exit 7', "true"], ["sleep 600"]));
  await approve(api);
  await expect(api.startCommands()).rejects.toMatchObject({
    code: "command-failed",
    message: expect.stringMatching(/code 7\n\[\]$/),
  });
  expect((await api.commands()).commands.map(({ state }) => state)).toEqual(["done", "failed", "stopped", "stopped"]);
  expect(await ann.text(repo, "commands", "output")).toMatch(/Session repo/);
  write(repo, { ".waymark.toml": "[commands]\ninit = npm ci\n" });
  expect(await ann.text(repo, "commands")).toMatch(/^warning: .*\.waymark\.toml: line 2/);
  write(repo, { ".waymark.toml": '[command]\ninit = "npm ci"\n' });
  expect(await ann.text(repo, "commands")).toMatch(/did you mean `commands.init`/);
});

test("a command's last words have been read when it counts as ended, however many end at once", async () => {
  const lastWords = async () => {
    const group = new ProcessGroup("sleep 600 & echo last", "/", { PATH: process.env.PATH });
    await group.exited;
    const { output } = group;
    await group.stop();
    return output;
  };
  const worker = async () => {
    for (let n = 0; n < 20; n++) expect(await lastWords()).toBe("last\n");
  };
  await Promise.all(Array.from({ length: 16 }, worker));
});

test("no process outlives `close`, the daemon's stop or its death, not even one that ignores SIGTERM", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  const start = async (prefix) => {
    rmSync(w.path("pids"), { force: true });
    const child = "sleep 600 >/dev/null 2>&1 & echo $! >> ../pids";
    write(repo, toml([`trap '' TERM; ${child}`], [`${prefix}${child}; echo $$ >> ../pids; wait`]));
    await api.save();
    await approve(api);
    await api.startCommands();
    const pids = () => contentOf(w, "pids").split("\n").filter(Boolean);
    await expect.poll(() => pids().filter(isRunning).length).toBe(3);
    return () => pids().filter(isRunning);
  };

  let running = await start("");
  await api.close();
  await expect.poll(running).toEqual([]);
  running = await start("");
  await ann.stop();
  expect(running()).toEqual([]);
  running = await start("trap '' TERM; ");
  await ann.kill();
  await expect.poll(running).toEqual([]);
});
