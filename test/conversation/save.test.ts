import { randomBytes } from "node:crypto";
import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { jsonl, TOKEN } from "../agents/samples.ts";
import { git, read, world, write } from "../support/world.ts";
import { bytesIn, prompts, Transcript } from "./transcript.ts";

test("a save attaches the workspace's conversation, and a new turn alone is something to save", async () => {
  const w = world();
  const [repo, ann] = [w.repo(), w.device()];
  const api = await ann.api(repo);
  const chat = new Transcript(ann.userHome, repo);
  chat.turn("first prompt");
  new Transcript(ann.userHome, w.dir("repo-other")).turn("another directory's");
  expect(await ann.text(repo, "save")).toContain(`With the Claude Code conversation ${chat.id}`);
  expect(await api.save({})).toMatchObject({ created: false });
  chat.turn("second prompt");
  expect(await ann.json(repo, "save", "--no-conversation")).toMatchObject({ created: false, conversation: null });
  expect(await api.save({})).toMatchObject({ created: true, changes: [], conversation: { transcript: chat.path } });

  write(repo, { "a.txt": "private\n" });
  await api.save({ conversation: false });
  expect((await api.log({})).map(({ agent }) => agent)).toEqual(["claude", "claude", null]);

  await api.save({});
  rmSync(chat.path);
  write(repo, { "a.txt": "by hand\n" });
  expect(await api.save({})).toMatchObject({ created: true, conversation: null });
  expect(await prompts(api, "@")).toEqual(["first prompt", "second prompt"]);
});

test("half-written, damaged and unknown lines, and a rewritten file, are saved and come back byte for byte", async () => {
  const w = world();
  const [repo, ann] = [w.repo(), w.device()];
  const api = await ann.api(repo);
  const chat = new Transcript(ann.userHome, repo);
  const saved = [];
  const save = async (bytes = readFileSync(chat.path)) => {
    const { id, created } = await api.save({});
    expect(created).toBe(true);
    saved.push({ id, text: bytes.toString("latin1") });
  };
  chat.turn("first prompt");
  chat.append(Buffer.concat([Buffer.from('{"broken'), Buffer.of(0xff, 0xfe, 0xfd, 0, 10)]));
  const whole = readFileSync(chat.path);
  chat.append('{"type":  "unknown", "n": 1.50');
  await save(whole);
  chat.append("}\r\n");
  await save();

  writeFileSync(chat.path, readFileSync(chat.path, "latin1").replace("first prompt", "FIRST PROMPT"), "latin1");
  chat.turn("edited in place, and longer");
  await save();
  writeFileSync(`${chat.path}.new`, whole);
  renameSync(`${chat.path}.new`, chat.path);
  await save();

  for (const { id, text } of saved) {
    const { resume } = await api.restore({ ref: id });
    const rebuilt = Transcript.resumed(ann.userHome, resume);
    expect(readFileSync(rebuilt.path, "latin1")).toBe(text.replaceAll(chat.id, rebuilt.id));
  }
  expect(readFileSync(chat.path)).toEqual(whole);
});

test("only new turns are uploaded, also after the transcript was rebuilt on another device or rewound", async () => {
  const w = world();
  const { ann, bob, store } = await w.pair();
  const repo = w.repo();
  const chat = new Transcript(ann.userHome, repo);
  const noise = () => randomBytes(3000).toString("base64");
  for (let turn = 0; turn < 200; turn++) chat.turn(noise());
  const costOfSave = async (api) => {
    await api.sync({});
    const before = bytesIn(store.url);
    const saved = await api.save({});
    await api.sync({});
    return { ...saved, bytes: bytesIn(store.url) - before };
  };
  const here = await ann.api(repo);
  const { session, bytes } = await costOfSave(here);
  expect(bytes).toBeGreaterThan(600_000);
  chat.turn(noise());
  expect((await costOfSave(here)).bytes).toBeLessThan(4000 + 8192);
  const stored = bytesIn(store.url);
  for (let turn = 0; turn < 16; turn++) {
    chat.say("assistant", "more");
    await here.save({});
  }
  await here.sync({});
  expect(bytesIn(store.url) - stored).toBeLessThan(16 * 8192);

  const there = await bob.api(w.clone(repo));
  const rebuilt = Transcript.resumed(bob.userHome, (await there.open({ session })).resume);
  expect(await there.save({})).toMatchObject({ created: false });
  rebuilt.turn("on the other device");
  expect(await costOfSave(there)).toMatchObject({ created: true, bytes: expect.toSatisfy((n) => n < 8192) });
  const said = await prompts(there, "@");
  expect([said.length, said.at(-1)]).toEqual([202, "on the other device"]);

  await there.rewind({ turns: 50, only: "conversation" });
  expect((await costOfSave(there)).bytes).toBeLessThan(65_536 + 8192);
  expect(await prompts(there, "@")).toEqual(said.slice(0, -50));
});

test("secrets are redacted in conversations and notes unless the device's own settings say otherwise", async () => {
  const w = world();
  const [repo, ann] = [w.repo({ ".waymark.toml": "[agents]\nredact = false\n" }), w.device()];
  const api = await ann.api(repo);
  const chat = new Transcript(ann.userHome, repo);
  chat.turn(`use ${TOKEN}`);
  await api.save({ handoff: { summary: `the key is ${TOKEN}` } });
  expect(await prompts(api, "@")).toEqual(["use [REDACTED]"]);
  expect((await api.handoff({ ref: "@" })).note.summary).toBe("the key is [REDACTED]");
  expect(chat.text).toContain(TOKEN);

  ann.configure("[agents]\nredact = false");
  await api.save({});
  expect(await prompts(api, "@")).toEqual([`use ${TOKEN}`]);

  chat.turn("unsaved");
  await api.rewind({ only: "conversation" });
  ann.configure("");
  await api.save({});
  expect(await prompts(api, "@")).toEqual(["use [REDACTED]"]);
});

test("a named file is attached in any encoding, is carried over, and goes on in any agent", async () => {
  const w = world();
  const [repo, ann] = [w.repo(), w.device()];
  const api = await ann.api(repo);
  const lines = jsonl(
    { role: "user", text: "héllo" },
    { role: "assistant", text: "hi" },
    { role: "user", text: "more" },
  );
  writeFileSync(w.path("chat.jsonl"), `\ufeff${lines.replaceAll("\n", "\r\n")}`, "utf16le");
  expect(await ann.fails(repo, "save", "--conversation", "missing")).toMatchObject({ code: "no-conversation-file" });
  expect(await ann.fails(repo, "save", "--conversation", "a.txt")).toMatchObject({
    code: "unknown-conversation-format",
  });
  expect(await ann.json(repo, "save", "--conversation", "../chat.jsonl")).toMatchObject({
    conversation: { agent: "plain" },
  });
  expect(await prompts(api, "@")).toEqual(["héllo", "more"]);
  expect(await ann.fails(repo, "resume")).toMatchObject({ code: "not-resumable" });
  expect(read("/", (await api.resume({ agent: "pi" })).command[2])).toContain("héllo");
  const { command } = await api.resume({ agent: "pi", brief: true });
  expect(command).toEqual(["pi", "--", expect.stringContaining("> héllo")]);

  await api.rewind({ only: "conversation" });
  expect(await api.save({})).toMatchObject({ created: true });
  expect(await prompts(api, "@")).toEqual(["héllo"]);
});

test("a brief has the notes, the changed files and the last turns, and warns of another branch", async () => {
  const w = world();
  const [repo, ann] = [w.repo(), w.device()];
  const api = await ann.api(repo);
  const chat = new Transcript(ann.userHome, repo);
  for (const prompt of ["oldest", "two", "three", "clear \x1b[2J"]) chat.turn(prompt);
  write(repo, { "new.txt": "x" });
  const notes = ["--summary", "Half way", "--learning", "L1", "--failed", "F1", "--next", "N1", "--step", "2/5"];
  const first = await ann.json(repo, "save", "Parser", ...notes);
  expect(await ann.fails(repo, "save", "--step", "6/5")).toMatchObject({ status: 2 });
  expect(await api.save({ handoff: { summary: "Half way" } })).toMatchObject({ created: false });

  await api.noteHandoff({ learnings: ["L2"], next: ["N2"] });
  const note = { summary: "Half way", learnings: ["L1", "L2"], failed: ["F1"], next: ["N2"], plan: { step: 2, of: 5 } };
  expect((await api.handoff({})).note).toEqual(note);
  expect((await api.handoff({ ref: "@" })).note.next).toEqual(["N1"]);
  expect(await api.save({})).toMatchObject({ created: true });
  expect(await api.handoff({ ref: "@" })).toMatchObject({ note, otherBranch: null });
  await api.restore({ ref: first.id });
  expect(await api.save({})).toMatchObject({ created: false });

  git(repo, "checkout", "-q", "-b", "elsewhere");
  const text = await ann.text(repo, "handoff", first.id);
  for (const part of ["Half way", "Step 2 of 5", "- L1", "- F1", "- N1", "- new.txt (added)", "> two", "> Done."])
    expect(text).toContain(part);
  expect(text).toContain("warning: this work was done on the branch main, but elsewhere is checked out");
  for (const part of ["oldest", "\x1b"]) expect(text).not.toContain(part);
});
