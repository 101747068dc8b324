// A session with several conversations: after /clear, from a second agent, and from a fork.
import { existsSync, rmSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { expect, test } from "vitest";
import { DAY } from "../../src/runtime/durations.ts";
import { jsonl, TOKEN } from "../agents/samples.ts";
import { team } from "../content/team.ts";
import { read, world, write } from "../support/world.ts";
import { bytesIn, Transcript } from "./transcript.ts";

const LINES = `${Array.from({ length: 9 }, (_, line) => `line ${line}`).join("\n")}\n`;

/** A workspace whose agents run their hooks around each turn. */
async function hooked({ autosave = "off", w = world(), ann = w.device() } = {}) {
  const repo = w.repo({ "shared.txt": LINES });
  ann.configure(`[agents]\nautosave = "${autosave}"`);
  const api = await ann.api(repo);
  await api.new({});
  // A real model takes longer than a clock's tick to answer.
  const hook = async (chat, event) => {
    const payload = JSON.stringify({ cwd: repo, transcript_path: chat.path });
    const result = await api.hook({ agent: "claude", event, payload });
    await delay(2);
    return result;
  };
  async function turn(chat, prompt, files = {}) {
    await hook(chat, "prompt");
    const ids = chat.turn(prompt, () => write(repo, files));
    await hook(chat, "turn");
    return ids;
  }
  const edited = (from, to) => ({ "shared.txt": read(repo, "shared.txt").replace(from, to) });
  const present = (...names) => names.filter((name) => existsSync(join(repo, name)));
  return { w, ann, repo, api, hook, turn, edited, present, chat: () => new Transcript(ann.userHome, repo) };
}

const listed = async (api, request = {}) =>
  (await api.conversations(request)).map(({ title, turns, current }) => `${current ? "*" : ""}${title} ${turns}`);
const said = async (api, request) =>
  (await api.conversation(request)).filter(({ role }) => role === "user").map(({ text }) => text);

/** Starts a tool call, and returns a function that finishes it. */
function calling(chat, prompt, name, input) {
  const id = `toolu_${chat.say("user", prompt)}`;
  chat.say("assistant", [{ type: "tool_use", id, name, input }]);
  return () => {
    chat.say("user", [{ type: "tool_result", tool_use_id: id, content: "ok" }]);
    chat.say("assistant", "Done.");
  };
}

test("every conversation is saved without hooks, and another device lists, reads and resumes each", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo();
  const api = await ann.api(repo);
  await api.new({});
  const [built, cleared] = [new Transcript(ann.userHome, repo), new Transcript(ann.userHome, repo)];
  built.turn(`build it with ${TOKEN}`);
  built.turn("test it");
  await delay(2);
  cleared.turn("tidy up");
  built.append(jsonl({ type: "cost-state" }));
  const { session, conversation } = await api.save({});
  expect(conversation.id).toBe(cleared.id);
  const ids = (await api.conversations({})).map(({ id }) => id);
  await api.sync({});

  const there = await bob.api(w.clone(repo));
  await there.open({ session });
  expect(await listed(there)).toEqual(["build it with [REDACTED] 2", "*tidy up 1"]);
  for (const id of [ids[0], ids[0].slice(0, 8), built.id])
    expect(await said(there, { id })).toEqual(["build it with [REDACTED]", "test it"]);
  expect(await there.conversation({ search: "test it" })).toMatchObject([{ conversation: ids[0] }]);
  await expect(there.conversation({ id: "nothing" })).rejects.toMatchObject({ code: "unknown-conversation" });

  const resumed = Transcript.resumed(bob.userHome, await bob.json(there.cwd, "resume", "--id", built.id, "--print"));
  expect(await there.save({})).toMatchObject({ created: false });
  expect((await there.resume({ id: resumed.id })).command[2]).toBe(resumed.id);
  resumed.turn("go on");
  await there.save({});
  expect(await there.conversations({})).toMatchObject([{ id: ids[1] }, { id: ids[0], turns: 3, current: true }]);
  expect(await said(there, { id: built.id })).toHaveLength(3);
  expect(await bob.text(there.cwd, "conversation", "--list")).toMatch(/^ {2}\w{8} +claude +1 turn .*tidy up\n\* \w{8}/);
});

test("a late exit does not make an old conversation current, and its late answer is saved all the same", async () => {
  const { api, hook, turn, chat } = await hooked({ autosave: "turn" });
  const [old, fresh] = [chat(), chat()];
  await turn(old, "old task", { "old.txt": "1" });
  await turn(fresh, "new task", { "new.txt": "2" });
  old.append(jsonl({ type: "cost-state" }));
  expect(await hook(old, "exit")).toMatchObject({ checkpoint: null });
  old.say("assistant", "a late answer");
  expect((await hook(old, "turn")).checkpoint).not.toBeNull();
  expect(await listed(api, { ref: "@" })).toEqual(["old task 1", "*new task 1"]);
  expect((await api.conversation({ ref: "@", id: old.id })).at(-1).text).toBe("a late answer");
  await turn(old, "back again");
  expect(await listed(api)).toEqual(["new task 1", "*old task 2"]);
});

test("reading and the brief cover unsaved turns and earlier conversations, also past a save without them", async () => {
  const { repo, api, turn, chat } = await hooked();
  const [first, second] = [chat(), chat()];
  await turn(first, "one");
  await api.save({});
  rmSync(first.path);
  write(repo, { "a.txt": "by hand" });
  await api.save({ conversation: false });
  expect(await api.conversation({ ref: "@" })).toEqual([]);
  await turn(second, "two");
  await api.save({});
  second.turn("unsaved");
  expect([await said(api, {}), await said(api, { ref: "@" })]).toEqual([["two", "unsaved"], ["two"]]);
  expect(await api.conversations({})).toMatchObject([{ newMessages: 0 }, { newMessages: 3 }]);
  const brief = await api.handoff({});
  expect(brief.turns.map(({ prompt }) => prompt)).toEqual(["one", "two", "unsaved"]);
  expect(brief.text).toMatch(/\(Claude Code, 1 turn\): one\n.*2 turns, current\): two/);
});

test.for(["off", "turn"])("rewinding takes back only one conversation's work, with autosave %s", async (autosave) => {
  const { repo, api, turn, chat, edited, present } = await hooked({ autosave });
  const [a, b] = [chat(), chat()];
  await turn(a, "a1", { a1: "", ...edited("line 0", "a first") });
  await turn(a, "a2", { a2: "", ...edited("a first", "a again") });
  await turn(b, "b1", { b1: "", ...edited("line 8", "b") });
  write(repo, { mine: "" });
  await turn(b, "b2", { b2: "" });
  await turn(a, "a3", { a3: "" });
  const all = ["a1", "a2", "a3", "b1", "b2", "mine"];

  await api.rewind({ turns: 2 });
  expect(present(...all)).toEqual(["a1", "b1", "b2", "mine"]);
  expect(read(repo, "shared.txt")).toBe(LINES.replace("line 0", "a first").replace("line 8", "b"));
  expect(await listed(api)).toEqual(["b1 2", "*a1 1"]);
  await api.rewind({});
  expect(read(repo, "shared.txt")).toBe(LINES.replace("line 8", "b"));

  const { resume } = await api.rewind({ conversation: b.id });
  expect([present(...all), await listed(api)]).toEqual([["b1", "mine"], ["*b1 1"]]);
  expect(resume.command[2]).not.toBe(b.id);
  for (let step = 0; step < 3; step++) await api.undo({});
  expect([present(...all), await listed(api)]).toEqual([all, ["b1 2", "*a1 3"]]);
  expect([(await api.resume({})).command[2], (await api.resume({ id: b.id })).command[2]]).toEqual([a.id, b.id]);
});

test("a rewind that conflicts with another conversation's work stops before it writes", async () => {
  const { ann, repo, api, turn, chat, edited } = await hooked();
  const [a, b] = [chat(), chat()];
  const { asked } = await turn(a, "a", edited("line 4", "by a"));
  await turn(b, "b", edited("by a", "by a and b"));
  const [{ id: ofA }, { id: ofB }] = await api.conversations({});
  expect(await ann.fails(repo, "rewind", "--conversation", ofA)).toMatchObject({
    status: 3,
    message: expect.stringContaining("shared.txt"),
    hint: expect.stringContaining(`--conversation ${ofB.slice(0, 8)}`),
  });
  expect([read(repo, "shared.txt").includes("by a and b"), await listed(api)]).toEqual([true, ["a 1", "*b 1"]]);
  await api.rewind({ conversation: ofB });
  expect(await api.rewind({ before: asked })).toMatchObject({ conversation: ofA });
  expect(read(repo, "shared.txt")).toBe(LINES);
});

test("where turns overlap, the paths in tool calls decide, and what they leave open is said to be unknown", async () => {
  const { ann, repo, api, hook, chat, present } = await hooked();
  const [a, b] = [chat(), chat()];
  await hook(a, "prompt");
  const finishA = calling(a, "task a", "Bash", { command: "./generate > of-a && make" });
  await hook(b, "prompt");
  const finishB = calling(b, "task b", "Bash", { command: "./generate > of-b && make" });
  write(repo, { "of-a": "a\n", "of-b": "b\n", built: "either\n" });
  finishB();
  await hook(b, "turn");
  finishA();
  await hook(a, "turn");
  await api.save({});
  const [ofA, ofB] = (await api.conversations({})).map(({ id }) => id);
  const blamed = async (path) => (await api.blame({ path })).ranges;
  expect(await blamed("of-a")).toMatchObject([{ conversation: ofA, prompt: { text: "task a" }, unknown: false }]);
  expect(await blamed("of-b")).toMatchObject([{ conversation: ofB, prompt: { text: "task b" }, unknown: false }]);
  expect(await blamed("built")).toMatchObject([{ by: "agent", conversation: null, unknown: true }]);
  expect(await ann.text(repo, "blame", "built")).toContain("conversation not known");
  expect(await ann.text(repo, "rewind", "--conversation", a.id)).toContain(
    "not known which conversation changed built",
  );
  expect(present("of-a", "of-b", "built")).toEqual(["of-b", "built"]);
});

test.for(["off", "turn"])(
  "blame credits a shell's edits to the turn that made them, with autosave %s",
  async (autosave) => {
    const { repo, api, turn, chat, edited } = await hooked({ autosave });
    const [a, b] = [chat(), chat()];
    await turn(a, "first", edited("line 0", "by a"));
    write(repo, edited("line 1", "by hand"));
    await turn(b, "second", edited("line 2", "by b"));
    await turn(a, "third", edited("line 3", "by a again"));
    await api.save({});
    const [ofB, ofA] = (await api.conversations({})).map(({ id }) => id);
    expect((await api.blame({ path: "shared.txt" })).ranges).toMatchObject([
      { by: "agent", conversation: ofA, prompt: { text: "first" }, unknown: false },
      { by: "person", conversation: null, unknown: false },
      { by: "agent", conversation: ofB, prompt: { text: "second" }, unknown: false },
      { by: "agent", conversation: ofA, prompt: { text: "third" }, unknown: false },
      { by: "base" },
    ]);
  },
);

test("without hooks, blame credits an earlier conversation's edits, and does not guess who made a command's", async () => {
  const w = world();
  const [repo, ann] = [w.repo(), w.device()];
  const api = await ann.api(repo);
  const [a, b] = [new Transcript(ann.userHome, repo), new Transcript(ann.userHome, repo)];
  calling(a, "write it", "Write", { file_path: join(repo, "feature"), content: "built\n" })();
  await delay(2);
  b.turn("run make");
  write(repo, { feature: "built\n", out: "made\n" });
  await api.save({});
  expect((await api.blame({ path: "feature" })).ranges).toMatchObject([{ by: "agent", prompt: { text: "write it" } }]);
  expect((await api.blame({ path: "out" })).ranges).toMatchObject([{ by: "person", unknown: true }]);
  expect((await api.show({ ref: "@" })).lines).toEqual({ agent: 1, person: 1 });
});

test("a restore takes every conversation back, and two transcripts that both go on become two conversations", async () => {
  const { ann, api, hook, turn, chat } = await hooked();
  const [a, b] = [chat(), chat()];
  await turn(b, "b");
  await turn(a, "a");
  const first = await api.save({});
  await turn(b, "abandoned");
  await turn(a, "old way");
  const rebuilt = Transcript.resumed(ann.userHome, (await api.restore({ ref: first.id })).resume);
  b.say("assistant", "the end of the abandoned answer");
  await hook(b, "turn");
  expect(await api.save({})).toMatchObject({ created: false });
  await turn(rebuilt, "new way");
  await turn(a, "on the old way");
  expect(await listed(api)).toEqual(["b 1", "a 2", "*a 3"]);
  expect(await said(api, { id: rebuilt.id })).toEqual(["a", "new way"]);
});

test("rewinding a fork takes back the turns that it has from its source, which keeps them", async () => {
  const { ann, repo, api, turn, chat, present } = await hooked();
  const source = chat();
  await turn(source, "one", { one: "" });
  await turn(source, "two", { two: "" });
  const copy = chat();
  copy.append(source.text.replaceAll(source.id, copy.id));
  await turn(new Transcript(ann.userHome, repo, copy.id), "three", { three: "" });
  expect((await api.handoff({ turns: 9 })).turns.map(({ prompt }) => prompt)).toEqual(["one", "two", "three"]);
  await api.rewind({ turns: 2 });
  expect([present("one", "two", "three"), await listed(api)]).toEqual([["one"], ["one 2", "*one 1"]]);
});

test("a merge combines the hand-off notes and the conversations of both lines", async () => {
  const { api, turn, chat } = await hooked();
  const base = await api.save({ handoff: { summary: "begun", learnings: ["old"], next: ["lexer", "parser"] } });
  await turn(chat(), "lexer", { lexer: "" });
  const side = await api.save({ handoff: { summary: "lexer done", failed: ["regex"], next: ["parser", "docs"] } });
  await api.restore({ ref: base.id });
  await turn(chat(), "parser", { parser: "" });
  await api.save({ handoff: { summary: "parser done", learnings: ["tabs"], next: ["lexer"] } });
  await api.merge({ ref: side.id });
  const note = { summary: "parser done\n\nlexer done", learnings: ["old", "tabs"], failed: ["regex"], next: ["docs"] };
  expect((await api.handoff({})).note).toMatchObject(note);
  await api.save({});
  expect((await api.show({ ref: "@" })).handoff).toMatchObject(note);
  expect(await listed(api)).toEqual(["lexer 1", "*parser 1"]);
});

test("a team gets no other conversation from before the session, from an ignored folder, or unredacted", async () => {
  const { ann, api, repo } = await team({ ".gitignore": "scratch/\n" });
  write(repo, { "scratch/a": "" });
  const talk = async (prompt, cwd = repo) => {
    const chat = new Transcript(ann.userHome, cwd);
    chat.turn(prompt);
    await delay(2);
    return chat;
  };
  const [ancient, earlier] = [await talk("ancient"), await talk("earlier today")];
  utimesSync(ancient.path, new Date(0), new Date(Date.now() - 200 * DAY));
  await api.new({ name: "s", space: "team" });
  ann.configure("[agents]\nredact = false");
  await talk(`first ${TOKEN}`);
  await talk("ignored", join(repo, "scratch"));
  await talk("last");
  earlier.append(jsonl({ type: "cost-state" }));
  expect(await listed(api)).toEqual([`first ${TOKEN} 1`, "*last 1"]);
  ann.configure("");
  await api.save({});
  expect(await listed(api, { ref: "@" })).toEqual(["first [REDACTED] 1", "*last 1"]);
});

test("a turn uploads as little beside many conversations as beside one", async () => {
  const w = world();
  const { ann, store } = await w.pair();
  const repo = w.repo();
  const api = await ann.api(repo);
  await api.new({});
  async function costOfTurn(chat) {
    chat.turn("start");
    await api.save({});
    await api.sync({});
    const before = bytesIn(store.url);
    chat.turn("more");
    await api.save({});
    await api.sync({});
    return bytesIn(store.url) - before;
  }
  const alone = await costOfTurn(new Transcript(ann.userHome, repo));
  for (let count = 0; count < 100; count++) new Transcript(ann.userHome, repo).turn(`other ${count}`);
  await delay(2);
  const last = new Transcript(ann.userHome, repo);
  expect(await costOfTurn(last)).toBeLessThan(alone + 1500);
  expect(await api.conversations({ ref: "@" })).toHaveLength(102);
});
