import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { expect, test } from "vitest";
import { jsonl } from "../agents/samples.ts";
import { read, world, write } from "../support/world.ts";
import { prompts, Transcript } from "./transcript.ts";

/** A workspace with a session, and an agent whose hooks run around each turn. */
async function hooked(w = world(), ann = w.device()) {
  const repo = w.repo();
  const api = await ann.api(repo);
  await api.new({});
  const hook = (chat, event) =>
    api.hook({ agent: "claude", event, payload: JSON.stringify({ cwd: repo, transcript_path: chat.path }) });
  async function turn(chat, prompt) {
    await hook(chat, "prompt");
    const ids = chat.turn(prompt, () => write(repo, { "a.txt": prompt }));
    // A real model takes longer than a clock's tick to answer.
    await Promise.all([hook(chat, "turn"), delay(2)]);
    return ids;
  }
  const resumed = ({ resume }) => Transcript.resumed(ann.userHome, resume);
  return { w, ann, repo, api, hook, turn, resumed, chat: new Transcript(ann.userHome, repo) };
}

test("restore brings back files, conversation or both, and undo returns to the original transcript", async () => {
  const { ann, repo, api, turn, hook, chat, resumed } = await hooked();
  await turn(chat, "one");
  const first = await api.save({});
  await turn(chat, "two");
  const second = await api.save({});
  await turn(chat, "unsaved");
  const original = chat.text;
  const current = async () => (await api.resume({})).command[2];

  expect(await api.restore({ ref: first.id, dryRun: true })).toMatchObject({ switched: true, resume: null });
  const restored = await api.restore({ ref: first.id });
  const rebuilt = resumed(restored);
  expect(rebuilt.text).toContain('"one"');
  expect(rebuilt.text).not.toContain('"two"');
  expect(chat.text).toBe(original);
  expect(await prompts(api, restored.wip)).toEqual(["one", "two", "unsaved"]);

  chat.say("assistant", "the old agent finishes its answer");
  chat.append(jsonl({ type: "cost-state" }));
  await hook(chat, "exit");
  expect(await current()).toBe(rebuilt.id);
  expect(await api.save({})).toMatchObject({ created: false, id: first.id });

  expect(await api.undo({})).toMatchObject({ checkpoint: second.id, switched: true });
  expect([read(repo, "a.txt"), await current()]).toEqual(["unsaved", chat.id]);

  expect(await api.restore({ ref: first.id, only: "files" })).toMatchObject({ checkpoint: first.id, switched: false });
  expect([read(repo, "a.txt"), await current()]).toEqual(["one", chat.id]);
  chat.turn("after the files went back");
  expect(await api.undo({})).toMatchObject({ switched: false });
  expect(await current()).toBe(chat.id);

  const text = await ann.text(repo, "restore", first.id, "--only", "conversation");
  expect(text).toContain(`claude --resume ${await current()}`);
  expect(text).toContain("still running keeps its old context");
  expect(await api.status({})).toMatchObject({ checkpoint: second.id, changes: [{ path: "a.txt" }] });
  expect(await current()).not.toBe(chat.id);
  chat.turn("a prompt takes the old one up again");
  expect(await current()).toBe(chat.id);

  await api.restore({ ref: "base" });
  expect(await ann.fails(repo, "resume")).toMatchObject({ code: "no-conversation" });
  expect(await ann.fails(repo, "restore", "base", "--only", "conversation")).toMatchObject({ code: "no-conversation" });
  expect(await ann.fails(repo, "restore", "@", "--only", "conversation", "--", "a.txt")).toMatchObject({ status: 2 });
});

test("rewind goes back by turns, id, time and label, with the files that a shell command changed", async () => {
  const { ann, repo, api, turn, chat, resumed } = await hooked();
  write(repo, { "a.txt": "before the agent" });
  const one = await turn(chat, "one");
  await api.save({ labels: ["good"] });
  write(repo, { "mine.txt": "by hand, between turns" });
  const two = await turn(chat, "two");
  const time = new Date().toISOString();
  await turn(chat, "three");
  const original = chat.text;
  const said = async () => (await api.handoff({ turns: 9 })).turns.map(({ prompt }) => prompt);
  async function after(request) {
    await api.rewind(request);
    const state = [read(repo, "a.txt"), ...(await said())];
    await api.undo({});
    expect([read(repo, "a.txt"), ...(await said())]).toEqual(["three", "one", "two", "three"]);
    return state;
  }
  expect(await after({})).toEqual(["two", "one", "two"]);
  expect(await after({ turns: 3 })).toEqual(["before the agent"]);
  expect(await after({ before: two.asked.slice(0, 8) })).toEqual(["one", "one"]);
  expect(await after({ before: two.called })).toEqual(["one", "one", "two"]);
  expect(await after({ time })).toEqual(["two", "one", "two"]);
  expect(await after({ label: "good", summary: "a dead end" })).toEqual(["one", "one", "a dead end"]);
  expect(await after({ only: "files" })).toEqual(["two", "one", "two", "three"]);
  expect(await after({ before: one.asked, only: "conversation" })).toEqual(["three"]);
  expect(await api.rewind({ turns: 2, dryRun: true })).toMatchObject({
    before: { text: "two" },
    changes: [{ path: "a.txt" }],
  });
  expect(await ann.fails(repo, "rewind", "--turns", "4")).toMatchObject({ code: "too-many-turns" });
  expect(await ann.fails(repo, "rewind", "nonsense")).toMatchObject({ code: "unknown-message" });
  expect(await ann.fails(repo, "rewind", "--time", "2h")).toMatchObject({ code: "no-files-then" });
  expect(await ann.fails(repo, "rewind", "--turns", "1", "--label", "good")).toMatchObject({ status: 2 });
  expect(chat.text).toBe(original);

  const rewound = await ann.json(repo, "rewind", "--turns", "2", "--prompt", "try again");
  expect(rewound.resume.command.slice(3)).toEqual(["--", "try again"]);
  expect(read(repo, "mine.txt")).toBe("by hand, between turns");
  const again = resumed(rewound);
  await turn(again, "second try");
  await turn(again, "and on");
  await api.rewind({});
  expect([read(repo, "a.txt"), ...(await said())]).toEqual(["second try", "one", "second try"]);
  await api.rewind({});
  expect([read(repo, "a.txt"), ...(await said())]).toEqual(["one", "one"]);
});

test("restoring a capture that the watcher took leaves the conversation as it is", async () => {
  const { repo, api, chat } = await hooked();
  chat.turn("one", () => write(repo, { "a.txt": "watched" }));
  await expect.poll(() => api.log({ all: true }), { timeout: 60_000 }).toHaveLength(1);
  const [capture] = await api.log({ all: true });
  chat.turn("two", () => write(repo, { "a.txt": "later" }));
  expect(await api.restore({ ref: capture.id })).toMatchObject({ switched: false });
  expect([read(repo, "a.txt"), (await api.resume({})).command[2]]).toEqual(["watched", chat.id]);
  await api.undo({});
  await api.rewind({});
  expect(read(repo, "a.txt")).toBe("watched");
});

test("without hooks, rewind takes the nearest checkpoint and says that its files are older", async () => {
  const w = world();
  const [repo, ann] = [w.repo(), w.device()];
  ann.configure("[captures]\nauto = false");
  const chat = new Transcript(ann.userHome, repo);
  const turn = (prompt) => chat.turn(prompt, () => write(repo, { "a.txt": prompt }));
  turn("one");
  await ann.json(repo, "save");
  turn("two");
  turn("three");
  expect(await ann.text(repo, "rewind")).toContain("the files are from 1 tool call earlier");
  expect(read(repo, "a.txt")).toBe("one");
});

test("turns that only captures hold reach no other device, and the audit names no capture", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const { repo, api, turn, chat, resumed } = await hooked(w, ann);
  await turn(chat, "one");
  const first = await api.save({});
  await turn(chat, "two");
  await turn(chat, "abandoned");
  await turn(resumed(await api.rewind({})), "instead");
  const second = await api.save({});
  const { id: capture } = (await api.log({ all: true })).findLast(({ kind }) => kind === "wip");
  expect(await prompts(api, capture)).toContain("abandoned");
  await api.restore({ ref: capture });
  await api.sync({});

  const there = await bob.api(w.clone(repo));
  await there.open({ session: first.session });
  expect(await prompts(there, second.id)).toEqual(["one", "two", "instead"]);
  const [store] = readdirSync(join(bob.home, "objects"));
  const objects = execFileSync("git", [
    "--git-dir",
    join(bob.home, "objects", store),
    "cat-file",
    "--batch-all-objects",
    "--batch",
  ]);
  expect(["instead", "abandoned"].map((text) => objects.includes(text))).toEqual([true, false]);
  const who = { author: "ann-user", device: "ann-device", time: expect.any(String) };
  const summary = expect.not.stringMatching(new RegExp(`abandoned|${capture.slice(0, 8)}`));
  const toCapture = { to: first.id, toTitle: first.title, unsaved: true, summary };
  expect(await there.audit({})).toEqual([
    { ...who, ...toCapture, action: "rewind", from: first.id, fromTitle: first.title, turns: 1 },
    { ...who, ...toCapture, action: "restore", from: second.id, fromTitle: second.title },
  ]);
  expect(await ann.text(repo, "audit")).toMatch(/ann-user +ann-device +rewind/);
});

test("a transcript that could not be written, or has gone, is rebuilt by resume, which passes on the exit code", async () => {
  const { w, ann, repo, api, turn, chat } = await hooked();
  await turn(chat, "one");
  const first = await api.save({});
  await turn(chat, "two");
  const folder = join(ann.userHome, ".claude");
  renameSync(folder, `${folder}-away`);
  await api.save({ conversation: chat.path.replace(folder, `${folder}-away`) });
  write(ann.userHome, { ".claude": "a file is in the way" });
  expect(await ann.text(repo, "restore", first.id)).toContain("the files are in place, but the conversation is not");
  rmSync(folder);
  renameSync(`${folder}-away`, folder);

  const resume = await ann.json(repo, "resume", "--print");
  expect(Transcript.resumed(ann.userHome, resume).text).not.toContain('"two"');
  expect(await api.resume({})).toEqual(resume);

  write(w.root, { "bin/claude": '#!/bin/sh\necho "$PWD $*"\nexit 7\n' }, 0o755);
  ann.env.PATH = w.path("bin");
  expect(await ann.run(w.root, "-C", repo, "resume", "--", "--model", "x")).toMatchObject({
    status: 7,
    stdout: `${repo} --resume ${resume.command[2]} --model x\n`,
  });
  expect(await ann.run(repo, "resume", "--agent", "codex")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("codex is not on the PATH"),
  });
  expect(await ann.fails(repo, "resume", "--agent", "nobody")).toMatchObject({ code: "unknown-agent" });
});

test("opening another session sets the directory's conversation aside", async () => {
  const { api, turn, chat } = await hooked();
  const empty = await api.save({});
  await api.new({ name: "other" });
  await turn(chat, "belongs to the other session");
  await api.save({});
  expect(await api.open({ session: empty.session })).toMatchObject({ resume: null });
  expect(await api.save({})).toMatchObject({ created: false, conversation: null });
});

test("a hook prints nothing and succeeds, whatever it is given and though the daemon hangs", async () => {
  const { w, ann, repo, api, chat } = await hooked();
  const quiet = { status: 0, stdout: "", stderr: "" };
  const payload = (cwd) => ({ input: JSON.stringify({ cwd, transcript_path: chat.path }) });
  chat.turn("one");
  const runs = [
    ["claude", "turn", { input: "not JSON" }],
    ["nobody", "turn", payload(repo)],
    ["claude", "later", "--new", "words", payload(repo)],
    ["claude", "turn", payload("/no/such/directory")],
    ["claude", "turn", payload(w.repo({}, { name: "no-session" }))],
  ];
  for (const args of runs) expect(await ann.run(repo, "hook", ...args)).toMatchObject(quiet);
  expect([await api.log({ all: true }), (await api.sessions({})).length]).toEqual([[], 1]);

  const pid = await ann.pid();
  process.kill(pid, "SIGSTOP");
  const neverFed = once(ann.start(repo, "hook", "claude", "turn"), "exit");
  const hung = await ann.run(repo, "hook", "claude", "turn", payload(repo)).finally(() => process.kill(pid, "SIGCONT"));
  expect([hung, await neverFed]).toMatchObject([quiet, [0, null]]);

  expect(await ann.run(repo, "hook", "claude", "turn", payload(repo))).toMatchObject(quiet);
  const captures = await api.log({ all: true });
  expect(captures).toMatchObject([{ kind: "auto", title: "After a turn of Claude Code: one" }]);
  expect(await prompts(api, captures[0].id)).toEqual(["one"]);
});

test("autosave makes checkpoints after each turn or on exit, and starts the session", async () => {
  const w = world();
  const [repo, ann] = [w.repo(), w.device()];
  const api = await ann.api(repo);
  const chat = new Transcript(ann.userHome, repo);
  const saves = async (event, cwd = repo) =>
    (await api.hook({ agent: "claude", event, payload: JSON.stringify({ cwd, transcript_path: chat.path }) }))
      .checkpoint !== null;
  ann.configure('[agents]\nautosave = "turn"');
  expect([await saves("turn", w.dir("no-repository")), await api.sessions({})]).toEqual([false, []]);
  expect(await saves("prompt")).toBe(false);
  chat.turn("one");
  expect(await saves("turn")).toBe(true);
  chat.append(jsonl({ type: "cost-state" }));
  expect(await saves("exit")).toBe(false);

  ann.configure('[agents]\nautosave = "exit"');
  chat.turn("two");
  expect([await saves("turn"), await saves("exit"), await saves("exit")]).toEqual([false, true, false]);
  expect(await prompts(api, "@")).toEqual(["one", "two"]);
});

test("agents install and uninstall leave the user's settings, and one broken file holds up no other agent", async () => {
  const w = world();
  const ann = w.device();
  expect(await ann.fails(w.root, "agents", "install")).toMatchObject({ code: "no-agent" });
  const own = '{\n  "model": "opus"\n}\n';
  write(ann.userHome, { ".claude/settings.json": own, ".qwen/settings.json": "{ broken" });
  expect(await ann.fails(w.root, "agents", "install")).toMatchObject({
    code: "broken-agent-settings",
    hint: expect.stringContaining("done for Claude Code"),
  });
  const installed = async () =>
    (await ann.json(w.root, "agents")).filter((agent) => agent.installed).map(({ agent }) => agent);
  expect(await installed()).toEqual(["claude"]);
  expect(read(ann.userHome, ".claude/settings.json")).toContain(`WAYMARK_HOME=${ann.home}`);
  await ann.json(w.root, "agents", "uninstall", "claude-code");
  expect([await installed(), read(ann.userHome, ".claude/settings.json")]).toEqual([[], own]);
});
