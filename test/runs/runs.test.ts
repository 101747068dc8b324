import { execFileSync } from "node:child_process";
import { randomBytes, randomUUID } from "node:crypto";
import { readdirSync, renameSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import * as z from "zod";
import { DIST, read, tree, world, write } from "../support/world.ts";

const { startRun, resumeRun } = await import(join(DIST, "sdk.js"));

const code = (promise) => promise.then(() => "no error").catch((error) => error.code ?? error);
const quiet = { onWarning() {} };
const never = () => new Promise(() => {});

async function alone() {
  const w = world();
  const [ann, dir] = [w.device(), w.repo()];
  return { w, ann, dir, api: await ann.api(dir) };
}

function bytesUnder(folder) {
  const stats = readdirSync(folder, { recursive: true }).map((name) =>
    statSync(join(folder, name), { throwIfNoEntry: false }),
  );
  return stats.reduce((sum, one) => sum + (one?.isFile() ? one.size : 0), 0);
}

/** Every object that a device holds, as text. */
function objectsOf(device) {
  const stores = readdirSync(join(device.home, "objects")).map((name) => join(device.home, "objects", name));
  return stores
    .map((store) => execFileSync("git", ["--git-dir", store, "cat-file", "--batch-all-objects", "--batch"]))
    .join();
}

/** Begins a tool call that never ends. */
const hang = (run, call, effect = () => {}) =>
  new Promise((resolve, reject) => run.tool(call, () => never(resolve(effect()))).catch(reject));

test("after a crash a run comes back with its state, messages and files, and its call in flight is not run again", async () => {
  const { ann, dir, api } = await alone();
  const options = { name: "job", state: { n: 0 }, ...quiet };
  const run = await startRun(api, options);
  expect(run.resumed).toBeNull();
  run.state = JSON.parse('{"n": 1, "__proto__": {"x": 1}, "text": "\\ud800 \\u2028 é\\n"}');
  run.messages.push({ role: "user", text: "a\nb" }, null);
  write(dir, { "b.txt": "saved" });
  const call = { id: "c1", name: "pay\x1b[2J", input: { amount: 5 } };
  await hang(run, call, () => write(dir, { "b.txt": "half" }));
  await ann.kill();

  const listed = await ann.text(dir, "runs");
  expect(listed).toMatch(/job .* during-tool .* in flight: pay\\x1b\[2J; this device only\n\nduring-tool: 1/);
  const again = await startRun(api, options);
  expect(JSON.stringify([again.state, again.messages])).toBe(JSON.stringify([run.state, run.messages]));
  expect(again.inFlight).toEqual([call]);
  expect(read(dir, "b.txt")).toBe("saved");
  expect((await api.show({ ref: again.resumed.wip, patch: true })).patch).toContain("+half");
  await api.undo();
  expect(read(dir, "b.txt")).toBe("half");
  expect(await code(again.tool({ id: "c2", name: "pay" }, () => expect.unreachable()))).toBe("tool-in-flight");
  expect(await code(run.checkpoint("after-tool"))).toBe("run-taken-over");

  await again.checkpoint("before-model");
  const third = await startRun(api, options);
  expect(third.inFlight).toEqual([call]);
  third.settle("c1");
  expect(await Promise.all([1, 2, 3].map((n) => third.tool({ id: `p${n}`, name: "add" }, () => n)))).toEqual([1, 2, 3]);
  expect((await api.runs()).runs).toMatchObject([{ phase: "after-tool", inFlight: [] }]);
  await expect(third.tool({ id: "x", name: "fail" }, () => Promise.reject(new Error("no")))).rejects.toThrow("no");
  await third.checkpoint("error");
  expect((await api.runs()).runs).toMatchObject([{ phase: "error", inFlight: [{ id: "x" }] }]);
  expect(await code(third.tool({ id: "x", name: "fail" }, () => expect.unreachable()))).toBe("tool-in-flight");

  write(dir, { "b.txt": "final" });
  await third.finish();
  expect(await code(third.checkpoint("error"))).toBe("run-taken-over");
  expect((await ann.json(dir, "runs")).runs).toEqual([]);
  const log = await api.log({ all: true });
  expect(log.filter(({ kind }) => kind === "checkpoint")).toEqual([]);
  const left = log.filter(({ title }) => title.startsWith("Run job"));
  // One capture stays for each version of the files: no b.txt, "saved", "half" and "final".
  expect(left.map(({ title }) => title.slice("Run job: ".length))).toEqual(["start", "during-tool", "error", "end"]);
  expect((await startRun(api, options)).state).toEqual({ n: 0 });
});

test("the policy saves by event, by interval or both, and never skips what resuming safely needs", async () => {
  const { api } = await alone();
  const saves = async (name, policy, phases) => {
    const run = await startRun(api, { name, state: null, policy });
    const saved = [];
    for (const phase of phases) if (await run.checkpoint(phase)) saved.push(phase);
    return saved;
  };
  const loop = ["before-model", "after-model", "iteration-end"];
  expect(await saves("all", undefined, loop)).toEqual(loop);
  expect(await saves("event", { on: ["after-model"] }, loop)).toEqual(["after-model"]);
  expect(await saves("rare", { everyMs: 3.6e6 }, loop)).toEqual([]);
  expect(await saves("both", { on: ["before-model"], everyMs: 3.6e6 }, loop)).toEqual(["before-model"]);
  const needed = ["during-tool", "error", "awaiting-approval", "before-model"];
  expect(await saves("none", { on: [] }, [...needed, "after-model"])).toEqual(needed);
  const timed = await startRun(api, { name: "timed", state: null, policy: { on: [], everyMs: 200 } });
  await expect.poll(() => timed.checkpoint("after-tool")).toBe(true);
  const { counts } = await api.runs();
  expect(counts).toMatchObject({ start: 1, "before-model": 2, "after-model": 1, "after-tool": 1, error: 0 });
});

test("a run that awaits approval is resumed only on request, even after an error or a second crash", async () => {
  const { ann, dir, api } = await alone();
  const options = { name: "ask", state: {}, ...quiet };
  const run = await startRun(api, options);
  await run.checkpoint("awaiting-approval");
  await run.checkpoint("error");
  write(dir, { "a.txt": "reviewing" });
  expect(await code(startRun(api, options))).toBe("run-awaits-approval");
  expect(await code(startRun(api, { ...options, resume: false }))).toBe("run-exists");
  await resumeRun(api, { ...options, restoreFiles: false });
  expect(read(dir, "a.txt")).toBe("reviewing");
  expect(await code(startRun(api, options))).toBe("run-awaits-approval");
  await (await resumeRun(api, options)).checkpoint("before-model");
  expect((await startRun(api, options)).resumed.phase).toBe("before-model");

  await ann.json(dir, "runs", "--discard", "ask");
  expect(await code(resumeRun(api, options))).toBe("unknown-run");
  expect((await ann.fails(dir, "runs", "--discard", "ask")).code).toBe("unknown-run");
});

test("state that fails its schema falls back to the last good save, says so, and reports the calls since", async () => {
  const { dir, api } = await alone();
  const warnings = [];
  const schema = z.object({ n: z.number() });
  const options = { name: "typed", schema, state: { n: 0 }, onWarning: (message) => warnings.push(message) };
  const run = await startRun(api, options);
  for (run.state.n = 1; run.state.n < 25; run.state.n++) await run.checkpoint("iteration-end");
  expect((await api.log({ all: true })).filter(({ title }) => title.startsWith("Run"))).toHaveLength(20);
  run.state.n = "bad";
  write(dir, { "a.txt": "later" });
  await run.tool({ id: "c1", name: "mail" }, () => {});
  for (let n = 0; n < 22; n++) await run.checkpoint("after-model");
  expect(warnings.splice(0)[0]).toContain("fails its schema");

  const again = await startRun(api, options);
  expect(again.state).toEqual({ n: 24 });
  expect(again.resumed.skipped).toHaveLength(24);
  expect(again.inFlight).toEqual([{ id: "c1", name: "mail" }]);
  expect(warnings[0]).toMatch(/falls back to iteration-end, past its last 24 saves: its state fails the schema/);
  expect(read(dir, "a.txt")).toBe("one\n");
  expect(await code(startRun(api, { ...options, schema: z.string() }))).toBe("run-state-lost");
  expect(await again.checkpoint("before-model")).toBe(true);
});

test("an unfinished run expires, after an hour by default, and its captures are cleared", async () => {
  const { ann, api } = await alone();
  await startRun(api, { name: "usual", state: 1 });
  await startRun(api, { name: "forever", state: 1, expiresAfterMs: null });
  const options = { name: "brief", state: "new", expiresAfterMs: 1500 };
  const brief = await startRun(api, { ...options, state: "old" });
  await brief.checkpoint("before-model");
  const names = async () => (await api.runs()).runs.map(({ name }) => name);
  await expect.poll(names).toEqual(["forever", "usual"]);
  const [forever, usual] = (await api.runs()).runs;
  expect([forever.expires, Date.parse(usual.expires) - Date.parse(usual.updated)]).toEqual([null, 3_600_000]);
  expect(await code(resumeRun(api, options))).toBe("run-expired");

  await ann.stop();
  await expect.poll(async () => (await api.log({ all: true, search: "brief" })).length).toBe(1);
  expect(await brief.checkpoint("after-model")).toBe(true);
  await expect.poll(names).toEqual(["forever", "usual"]);
  expect(await startRun(api, options)).toMatchObject({ state: "new", resumed: null });
});

test("64 MiB of state is saved and comes back; more, or what JSON would lose, is refused and harms nothing", async () => {
  const { dir, api } = await alone();
  const largest = "x".repeat(64 * 2 ** 20 - 2);
  const run = await startRun(api, { name: "big", state: largest });
  run.state = `${largest}x`;
  await expect(run.checkpoint("error")).rejects.toThrow(/state would take 64.1 MiB as JSON, and the limit is 64 MiB/);
  const raw = { cwd: dir, name: "raw", step: randomUUID(), after: null, phase: "start", state: run.state };
  expect(await code(api.runSave(raw))).toBe("state-too-large");
  const cycle = {};
  cycle.self = cycle;
  for (run.state of [cycle, { n: 1n }, { seen: new Set([1]) }])
    expect(await code(run.checkpoint("error"))).toBe("not-json");
  expect((await resumeRun(api, { name: "big" })).state === largest).toBe(true);
});

test("a state that changed little costs little, on the disk and in the store", async () => {
  const { w, ann, api } = await alone();
  await api.init({ store: w.path("store") });
  const tasks = Array.from({ length: 40_000 }, () => ({ id: randomBytes(48).toString("base64"), done: false }));
  const run = await startRun(api, { name: "tree", state: { tasks }, policy: { sync: true } });
  const sizes = async () => {
    await api.sync();
    return [bytesUnder(join(ann.home, "objects")), bytesUnder(w.path("store"))];
  };
  const before = await sizes();
  tasks.unshift({ id: "shifts everything after it" });
  tasks[20_000].done = true;
  await run.checkpoint("iteration-end");
  const after = await sizes();
  for (const at of [0, 1]) expect(after[at] - before[at]).toBeLessThan(before[at] / 30);
});

test("what only a run's captures hold never leaves the device, yet the next device knows which calls began", async () => {
  const w = world();
  const { ann, bob, store } = await w.pair();
  const [here, there] = [w.dir("here"), w.path("there")];
  const [first, second] = [await ann.api(here), await bob.api(w.root)];
  const hidden = await startRun(first, { name: "private", state: "SECRET state" });
  await hidden.checkpoint("iteration-end");
  const options = { name: "job", state: "SECRET start", policy: { sync: ["iteration-end"] }, ...quiet };
  const run = await startRun(first, options);
  run.state = "public";
  write(here, { "a.txt": "public" });
  await run.checkpoint("iteration-end");
  run.state = "SECRET later";
  run.messages.push("SECRET message");
  write(here, { "a.txt": "SECRET file" });
  await run.tool({ id: "c1", name: "mail", input: "SECRET input" }, () => {});
  // An ordinary save on top of a run's capture takes its files, and not its state.
  const [capture] = await first.log({ all: true, search: "private start" });
  await first.restore({ ref: capture.id });
  write(here, { "b.txt": "by hand" });
  const { session } = await first.save();
  await first.sync();

  await second.open({ session, directory: there });
  await second.sync();
  const api = await bob.api(there);
  expect((await api.runs()).runs).toMatchObject([{ name: "job", phase: "after-tool" }]);
  const taken = await startRun(api, options);
  expect(taken).toMatchObject({ state: "public", messages: [], inFlight: [{ id: "c1", name: "mail" }] });
  expect(taken.resumed.skipped.map(({ phase }) => phase)).toEqual(["after-tool", "during-tool"]);
  expect(tree(there)).toEqual({ "a.txt": "public" });
  expect(objectsOf(ann)).toContain("SECRET input");
  expect(objectsOf(bob)).toContain("by hand");
  expect(objectsOf(bob)).not.toContain("SECRET");

  await api.sync();
  expect(await code(run.tool({ id: "c2", name: "mail" }, () => expect.unreachable()))).toBe("run-taken-over");

  const warnings = [];
  const offline = await resumeRun(api, { ...options, onWarning: (message) => warnings.push(message) });
  for (const { id } of offline.inFlight) offline.settle(id);
  renameSync(store.url, `${store.url}-away`);
  expect(await offline.tool({ id: "c3", name: "mail" }, () => "ran")).toBe("ran");
  expect(warnings.at(-1)).toContain("other devices may not know");
});

test("a save that is sent again adds nothing", async () => {
  const { api } = await alone();
  const input = { name: "twice", step: randomUUID(), after: null, phase: "start", state: 1, sync: true };
  expect(await api.runSave(input)).toEqual(await api.runSave(input));
  expect(await api.log()).toHaveLength(1);
});
