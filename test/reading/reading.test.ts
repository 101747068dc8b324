import { appendFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { jsonl, row, SESSION } from "../agents/samples.ts";
import { inTerminal } from "../support/terminal.ts";
import { read, world, write } from "../support/world.ts";

const user = (text) => ({ role: "user", text });
const tokens = (input) => ({ input, output: 10, cacheRead: 0, cacheWrite: 0 });
const edit = (path, lines, more = {}) => ({
  name: "Edit",
  input: { path },
  result: "ok",
  writes: [{ path, lines }],
  ...more,
});
const reply = (text, tools = [], more = {}) => ({
  role: "assistant",
  text,
  tools,
  tokens: tokens(100),
  cost: 0.25,
  ...more,
});

/** Appends to a transcript in the plain form, and saves with it. */
function talking(w, api) {
  const conversation = w.path("chat.jsonl");
  return (title, rows, more = {}) => {
    appendFileSync(conversation, rows.map((row) => `${JSON.stringify(row)}\n`).join(""));
    return api.save({ title, conversation, ...more });
  };
}

test("a conversation is paged, searched and exported on another device, and its text stays text", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const api = await ann.api(w.repo());
  const say = talking(w, api);
  const grep = { name: "Bash", input: { command: 'grep "time out" log' }, result: "1\n2\n3\n4\nneedle ```" };
  const first = await say("First", [
    { role: "system", text: "house rules" },
    user("Why is it slow?"),
    reply("", [], { thinking: "private musing\nof two lines" }),
    reply("Looking.", [grep]),
  ]);
  const hostile = "\x1b]0;owned\x07 <img src=x> ![a](http://example.com/a.png) `List<T>`\n```html\n<b>kept</b>";
  const { session } = await say("Second", [user("Fix the CAFÉ"), reply(hostile)]);
  await api.sync();
  const other = await bob.api();
  await other.sync();

  const texts = async (input) =>
    (await other.conversation({ session, ...input })).map(({ index, text }) => [index, text]);
  const all = ["Why is it slow?", "Looking.", "Fix the CAFÉ", hostile].map((text, index) => [index, text]);
  expect(await texts({})).toEqual(all);
  expect(await texts({ ref: first.id })).toEqual(all.slice(0, 2));
  expect(await texts({ since: first.id })).toEqual(all.slice(2));
  expect(await texts({ offset: 1, limit: 2 })).toEqual(all.slice(1, 3));
  expect(await texts({ offset: -1 })).toEqual(all.slice(3));
  expect(await texts({ offset: 9 })).toEqual([]);
  expect(await texts({ ref: "base" })).toEqual([]);
  expect(await texts({ search: "café fix" })).toEqual([all[2]]);
  expect(await texts({ search: '"time needle' })).toEqual([all[1]]);
  expect(await texts({ search: "musing" })).toEqual([]);
  expect(await texts({ search: "musing", thinking: true })).toEqual([[1, ""]]);
  expect(await texts({ system: true, limit: 1 })).toEqual([[0, "house rules"]]);

  const cli = (...args) => bob.text(w.root, "conversation", "-s", session, ...args);
  const shown = await cli();
  expect(shown).toContain('→ Bash grep "time out" log\n    │ 1\n    │ 2\n    │ 3\n    │ … 2 more');
  expect(shown).toContain("\\x1b]0;owned\\x07");
  expect(shown).not.toMatch(/musing|needle|house rules/);
  expect(await cli("--thinking", "--full")).toMatch(/┆ private musing\n {2}┆ of two lines.*needle/s);
  expect(await bob.json(w.root, "conversation", "-s", session, "--last", "1")).toMatchObject([
    { id: expect.any(String), role: "assistant", text: hostile },
  ]);

  await cli("-o", "chat.md");
  const markdown = read(w.root, "chat.md");
  expect(markdown).toMatch(/^# Second\n\n## User\n\nWhy is it slow\?/);
  expect(markdown).toContain("````\n1\n2\n3\n4\nneedle ```\n````");
  expect(markdown).toContain("\\x07 &#60;img src=x> !&#91;a](http://example.com/a.png) <code>List&#60;T></code>");
  expect(markdown).toMatch(/```html\n<b>kept<\/b>\n```\n$/);
  await cli("-o", "chat.json");
  expect(JSON.parse(read(w.root, "chat.json")).messages.map(({ index, text }) => [index, text])).toEqual(all);
  for (const format of ["markdown", "json", "specstory"]) {
    expect((await other.exportConversation({ session, format })).text).not.toContain("musing");
    expect((await other.exportConversation({ session, format, thinking: true })).text).toContain("musing");
  }
  await cli("--format", "specstory", "-o", "story.md");
  const again = await bob.api(w.dir("again"));
  await again.save({ conversation: w.path("story.md") });
  expect((await again.conversation()).map(({ role, tools }) => [role, tools.length])).toEqual([
    ["user", 0],
    ["assistant", 1],
    ["user", 0],
    ["assistant", 0],
  ]);

  await expect(other.conversation({ session, subagent: "x" })).rejects.toMatchObject({ code: "unknown-subagent" });
  await expect(other.exportConversation({ session, ref: "base", format: "json" })).rejects.toMatchObject({
    code: "no-conversation",
  });
  expect((await bob.fails(w.root, "conversation", "--limit", "0")).status).toBe(2);
  expect((await bob.fails(w.root, "conversation", "-s", session, "-o", "no/such/dir.md")).code).toBe("cannot-write");

  await say(
    "Long",
    Array.from({ length: 20 }, (_, at) => user(`prompt ${at}`)),
  );
  ann.env.PAGER = "sed s/^/paged:/";
  const terminal = inTerminal(ann, api.cwd, "conversation");
  await terminal.shows("paged:  prompt 19");
  expect(await terminal.ended).toBe(0);
});

test("show and blame tell the agent's lines from the person's, through edits, renames and unsaved work", async () => {
  const w = world();
  const filler = ["keep one", "keep two", "keep three", "keep four"];
  const lines = (...texts) => `${[...texts, ...filler].join("\n")}\n`;
  const [ann, repo] = [w.device(), w.repo({ "src/a.ts": lines("base", "const limit = 1;"), "logo.bin": "\0" })];
  const api = await ann.api(repo);
  const say = talking(w, api);

  write(repo, { "src/a.ts": lines("base", "\tby agent", "}", "}", "tried", "const limit = 1;"), "notes.md": "mine\n" });
  const first = await say("First", [
    user("Add the parser"),
    reply("", [edit("src/a.ts", ["\tby agent", "}"]), edit("src/a.ts", ["tried"], { failed: true })]),
  ]);
  const shell = { name: "Bash", input: { command: "echo 'from a shell' >> src/a.ts" }, result: "" };
  const body = lines("base", "\tby agent", "}", "}", "tried", "const limit = 5000;", "from a shell");
  write(repo, { "src/a.ts": body, "logo.bin": "\0\0" });
  const handoff = { summary: "Half\nway", failed: ["regex"], plan: { step: 1, of: 3 } };
  const turns = [
    user("Raise the limit"),
    reply("", [edit("src/a.ts", ["= 5000"])]),
    user("Append"),
    reply("", [shell]),
  ];
  const second = await say("Second", turns, { handoff });

  expect(await api.show({ ref: first.id })).toMatchObject({
    lines: { agent: 2, person: 3 },
    tokens: tokens(100),
    cost: 0.25,
  });
  expect(await api.show({ ref: second.id })).toMatchObject({
    lines: { agent: 2, person: 0 },
    tokens: { input: 200, output: 20 },
    cost: 0.5,
    conversation: { messages: 6, newMessages: 4, tokens: { input: 300 }, cost: 0.75 },
    handoff,
    recording: false,
  });
  expect(await ann.text(repo, "show")).toMatch(
    /logo\.bin +binary.*2 by the agent, 0 by the person.*200 in, 20 out.*\$0\.50, of \$0\.75.*Summary +Half\n +way\nPlan +step 1 of 3\nFailed +regex/s,
  );

  renameSync(join(repo, "src/a.ts"), join(repo, "src/b é.ts"));
  const renamed = await api.save({ title: "Rename" });
  expect(await api.show({ ref: renamed.id })).toMatchObject({ lines: { agent: 0, person: 0 }, cost: 0 });
  write(repo, { "src/b é.ts": body.replace("base\n", "").concat("\x1b[2Junsaved") });
  const { path, ranges } = await ann.json(join(repo, "src"), "blame", "b é.ts");
  expect(path).toBe("src/b é.ts");
  expect(
    ranges.map(({ start, lines, by, checkpoint, prompt }) => [start, lines, by, checkpoint, prompt?.text]),
  ).toEqual([
    [1, ["\tby agent", "}"], "agent", first.id, "Add the parser"],
    [3, ["}", "tried"], "person", first.id, undefined],
    [5, ["const limit = 5000;"], "agent", second.id, "Raise the limit"],
    [6, ["from a shell"], "agent", second.id, "Append"],
    [7, filler, "base", null, undefined],
    [11, ["\x1b[2Junsaved"], "unsaved", null, undefined],
  ]);
  expect(await ann.text(repo, "blame", "src/b é.ts")).toMatch(/"Add the parser"\n +1 │ \tby agent\n.*11 │ \\x1b\[2J/s);
  const elsewhere = await ann.api();
  const old = await elsewhere.blame({ session: first.session, ref: first.id, path: "./src/a.ts" });
  expect(old.ranges.map(({ by }) => by)).toEqual(["base", "agent", "person", "base"]);
  for (const [bad, code] of [
    ["logo.bin", "not-text"],
    ["src", "unknown-path"],
    ["../x", "unknown-path"],
  ])
    await expect(api.blame({ path: bad })).rejects.toMatchObject({ code });
});

test("the log filters by author, agent, time and path, and pages from the newest", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo();
  const api = await ann.api(repo);
  write(repo, { "src/a.ts": "1" });
  const { session } = await api.save({ title: "one" });
  write(repo, { "docs/a.md": "2" });
  await api.save({ title: "two" });
  await api.sync();
  const other = await bob.api(w.clone(repo));
  await other.sync();
  await other.open({ session });
  write(other.cwd, { "src/deep/b.ts": "3" });
  await talking(w, other)("three", [user("go")]);
  await other.sync();
  await api.sync();

  const titles = async (input) => (await api.log(input)).map(({ title }) => title);
  const { time } = (await api.log())[1];
  expect(await titles({ author: "BOB" })).toEqual(["three"]);
  expect(await titles({ author: "ann-device" })).toEqual(["one", "two"]);
  expect(await titles({ agent: "plain" })).toEqual(["three"]);
  expect(await titles({ agent: "Claude Code" })).toEqual([]);
  expect(await titles({ since: time })).toEqual(["two", "three"]);
  expect(await titles({ until: time })).toEqual(["one", "two"]);
  expect(await titles({ paths: ["src"] })).toEqual(["one", "three"]);
  expect(await titles({ cwd: join(repo, "src"), paths: ["a.ts", "../docs"] })).toEqual(["one", "two"]);
  expect(await titles({ paths: ["src"], skip: 1, limit: 1 })).toEqual(["one"]);
  expect(await titles({ limit: 2 })).toEqual(["two", "three"]);

  const page = await ann.text(repo, "log", "-n", "2");
  expect(page).toMatch(/three.*\n@.*two.*\nThere are older ones: add --skip 2\n$/);
  expect(await ann.text(repo, "log", "-n", "2", "--skip", "2")).toMatch(/^○.*one.*\n◆ +base\n$/);
  expect(await ann.json(repo, "log", "--since", "1 hour ago", "--", "docs")).toMatchObject([{ title: "two" }]);
  expect(await ann.text(repo, "log", "--until", "yesterday")).toBe("Nothing matches.\n");
  expect((await ann.fails(repo, "log", "--since", "2026-02-30")).status).toBe(2);
  await expect(api.log({ agent: "clod" })).rejects.toMatchObject({ code: "unknown-agent" });
});

test("a subagent is found through its call, is counted and exported, and its lines lead to the prompt, also after a merge", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ "a.txt": "1\n2\n3\n4\n" })];
  const api = await ann.api(repo);
  const start = await api.save({ title: "Start" });
  const call = (id, name, input) => [{ type: "tool_use", id, name, input }];
  const result = (id) => [{ type: "tool_result", tool_use_id: id, content: "ok" }];
  const more = { cwd: repo, message: { usage: { input_tokens: 7, output_tokens: 1 } } };
  const change = { file_path: join(repo, "a.txt"), old_string: "4", new_string: "4\ndelegated" };
  write(w.dir("claude"), {
    [`${SESSION}.jsonl`]: jsonl(
      row("a", null, "user", "Delegate it", { cwd: repo }),
      row("b", "a", "assistant", call("task", "Task", { description: "Add a line" }), more),
      row("c", "b", "user", result("task"), { cwd: repo }),
    ),
    [`${SESSION}/subagents/agent-x.meta.json`]: '{"toolUseId": "task"}',
    [`${SESSION}/subagents/agent-x.jsonl`]: jsonl(
      row("d", null, "user", "Only the subagent hears this", { isSidechain: true }),
      row("e", "d", "assistant", call("edit", "Edit", change), { ...more, isSidechain: true }),
      row("f", "e", "user", result("edit"), { isSidechain: true }),
    ),
  });
  write(repo, { "a.txt": "1\n2\n3\n4\ndelegated\n" });
  const side = await api.save({ title: "Side", conversation: w.path("claude", `${SESSION}.jsonl`) });

  expect(await api.conversation({ search: "hears" })).toMatchObject([
    { tools: [{ name: "Task", subagent: "agent-x" }] },
  ]);
  expect(await api.conversation({ subagent: "agent-x", offset: 1 })).toMatchObject([{ tools: [{ name: "Edit" }] }]);
  expect((await api.exportConversation({ format: "markdown" })).text).toMatch(/## Subagent agent-x\n.*hears this/s);
  expect((await api.exportConversation({ format: "markdown", limit: 1 })).text).not.toContain("hears");
  expect(await api.show({ ref: "@" })).toMatchObject({
    lines: { agent: 1, person: 0 },
    tokens: { input: 14 },
    cost: null,
    conversation: { subagents: ["agent-x"] },
  });

  await api.restore({ ref: start.id });
  write(repo, { "a.txt": "0\n1\n2\n3\n4\n" });
  const main = await api.save({ title: "Main" });
  await api.merge({ ref: side.id });
  await api.save({ title: "Merged" });
  expect((await api.blame({ path: "a.txt" })).ranges).toMatchObject([
    { lines: ["0"], by: "person", checkpoint: main.id },
    { by: "base" },
    { lines: ["delegated"], by: "agent", agent: "claude", checkpoint: side.id, prompt: { text: "Delegate it" } },
  ]);
});
