import { existsSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import Database from "libsql";
import { expect, onTestFinished, test } from "vitest";
import { hitCommands } from "../../src/text/hit-commands.ts";
import { jsonl } from "../agents/samples.ts";
import { Transcript } from "../conversation/transcript.ts";
import { read, world, write } from "../support/world.ts";

/** Searches a complete index, which must give no warning. */
async function find(api, text, more = {}) {
  const warnings = [];
  const hits = await api.search({ text, wait: true, ...more }, { onWarning: (warning) => warnings.push(warning) });
  expect(warnings).toEqual([]);
  return hits;
}

const where = (hits) => hits.map(({ role, checkpoint }) => [role, checkpoint]);

/** Whether any file of the index has the word. FTS5 may leave out the start that it shares with the word before. */
function isOnDisk({ home }, word) {
  const folder = join(home, "search");
  const names = existsSync(folder) ? readdirSync(folder) : [];
  return names.some((name) => readFileSync(join(folder, name)).includes(word.slice(2)));
}

async function project(w, device, name = "repo") {
  const repo = w.repo({ "a.txt": `${name}\n` }, { name });
  const [api, chat] = [await device.api(repo), new Transcript(device.userHome, repo)];
  const turn = async (prompt, files, save = {}) => {
    const ids = chat.turn(prompt, () => write(repo, files));
    return { ...ids, id: (await api.save({ title: "Work", ...save })).id };
  };
  return { repo, api, chat, turn };
}

test("each message, title, note and path is found once, at the first checkpoint that holds it", async () => {
  const w = world();
  const ann = w.device();
  const { repo, api, chat, turn } = await project(w, ann);
  const one = await turn("why is the walrus slow", { "src/tuskCache.ts": "" }, { title: "Cache the otter" });
  expect(await api.search({ text: "walrus" })).toMatchObject([
    { checkpoint: one.id, message: one.asked, role: "user", excerpt: "why is the walrus slow", author: "ann-user" },
  ]);

  chat.say("user", "profile it");
  const called = chat.say("assistant", [{ type: "tool_use", id: "t", name: "Bash", input: { command: "perf heron" } }]);
  await api.save({ title: "Half way" });
  expect(await find(api, "heron")).toHaveLength(1);
  chat.say("user", [{ type: "tool_result", tool_use_id: "t", content: "hot \x1b]0;x\x07spot\x08 \u202e in badger" }]);
  write(chat.path.replace(".jsonl", "/subagents"), {
    "agent-a1.jsonl": jsonl({ type: "user", uuid: "u1", isSidechain: true, message: { content: "look for lemurs" } }),
  });
  await api.noteHandoff({ failed: ["The marmot approach"] });
  const two = await turn("and now?", { b: "" });
  const three = await turn("and then?", { c: "" });
  await api.edit({ ref: three.id, description: "About ferrets" });

  expect(where(await find(api, "walrus"))).toEqual([["user", one.id]]);
  expect(await find(api, "heron badger")).toMatchObject([
    { checkpoint: two.id, message: called, excerpt: "Bash perf heron hot spot in badger" },
  ]);
  expect(await find(api, "lemurs")).toMatchObject([{ checkpoint: two.id, subagent: "agent-a1", message: "u1" }]);
  expect(where(await find(api, "otter"))).toEqual([["title", one.id]]);
  expect(where(await find(api, "ferrets"))).toEqual([["title", three.id]]);
  expect(where(await find(api, "marmot"))).toEqual([["handoff", two.id]]);
  expect(where(await find(api, "tusk"))).toEqual([["files", one.id]]);

  const other = await project(w, ann, "other");
  const since = new Date().toISOString();
  const theirs = await other.turn("another walrus", { d: "" });
  await api.fork({ ref: three.id, name: "copy" });
  const checkpoints = async (more) => (await find(api, "walrus", more)).map(({ checkpoint }) => checkpoint).sort();
  expect(await checkpoints({})).toEqual([one.id, theirs.id].sort());
  for (const more of [{ project: "other" }, { project: other.repo }, { since }, { project: ".", cwd: other.repo }])
    expect(await checkpoints(more)).toEqual([theirs.id]);
  expect(await checkpoints({ agent: "Claude Code", limit: 1 })).toHaveLength(1);
  expect(await checkpoints({ agent: "codex" })).toEqual([]);
  await expect(find(api, "walrus", { project: "nowhere" })).rejects.toMatchObject({ code: "unknown-project" });

  chat.turn("an unsaved narwhal", () => write(repo, { e: "" }));
  await api.restore({ ref: one.id });
  expect(await find(api, "narwhal")).toEqual([]);
  const modes = ["", ...readdirSync(join(ann.home, "search"))].map((name) => statSync(join(ann.home, "search", name)));
  expect(modes.filter(({ mode }) => mode & 0o077)).toEqual([]);
  expect((await api.usage({})).device.search).toBeGreaterThan(10_000);
});

test("a teammate's turn is indexed unasked, and its hit's commands read on and resume it from anywhere", async () => {
  const w = world();
  const { ann, bob, store, space } = await w.pair(undefined, "--space", "team");
  const { api, turn, repo } = await project(w, ann);
  await api.new({ name: "work", space });
  await turn("start", { "a.txt": "first\n" });
  const wanted = await turn("teach the pangolin to swim", { "a.txt": "second\n" });
  await turn("and to dive", { "a.txt": "deeper\n" });
  new Transcript(ann.userHome, repo).turn("a later conversation", () => write(repo, { "a.txt": "third\n" }));
  await api.save({});
  await api.sync({});
  const [bobs, elsewhere] = [await bob.api(), w.dir("elsewhere")];
  await bobs.sync({});
  await expect.poll(() => isOnDisk(bob, "pangolin"), { timeout: 60_000 }).toBe(true);
  expect(await find(bobs, "a.txt")).toEqual([]);

  const printed = await bob.text(elsewhere, "search", "pangolin", "swim");
  const step = (name) => new RegExp(`${name}: +waymark (.*)`).exec(printed)[1].split(" ");
  expect(printed).toContain("ann-user");
  const said = (await bob.json(elsewhere, ...step("read"))).map(({ text }) => text);
  expect(said).toEqual(["teach the pangolin to swim", "", "Done.", "and to dive", "", "Done."]);
  for (const device of [bob, ann]) {
    const resumed = await device.json(elsewhere, ...step("resume"));
    expect([resumed.checkpoint, read(resumed.cwd, "a.txt")]).toEqual([wanted.id, "second\n"]);
    expect(resumed.cwd === repo).toBe(device === ann);
    expect(Transcript.resumed(device.userHome, resumed).text).toContain("pangolin");
  }

  await bobs.close({ cwd: join(elsewhere, "repo") });
  await bob.stop();
  await api.restore({ ref: wanted.id });
  Transcript.resumed(ann.userHome, await api.resume({})).turn("feed the axolotl", () => write(repo, { b: "" }));
  await api.save({ title: "Feed" });
  await api.sync({});
  renameSync(join(store.url, "blobs"), w.path("blobs"));
  await bobs.sync({});
  const { stdout, stderr } = await bob.run(elsewhere, "--json", "search", "--wait", "pangolin");
  expect(JSON.parse(stdout)).toMatchObject([{ checkpoint: wanted.id, message: wanted.asked }]);
  expect(stderr).toMatch(/may be incomplete: the conversations of 1 session could not all be fetched/);
  rmSync(join(store.url, "blobs"), { recursive: true, force: true });
  renameSync(w.path("blobs"), join(store.url, "blobs"));
  expect(await find(bobs, "axolotl")).toHaveLength(1);

  await api.erase({ session: "work" });
  await api.sync({});
  await bobs.sync({});
  expect([ann, bob].filter((device) => isOnDisk(device, "pangolin"))).toEqual([]);
});

test("dropped and erased text leaves the index's files, and what is undropped comes back", async () => {
  const w = world();
  const ann = w.device();
  const { api, turn } = await project(w, ann);
  const other = await project(w, ann, "other");
  await other.turn("the capybara stays", { a: "" });
  const one = await turn("first the quokka", { a: "" });
  const two = await turn("then the wombat", { b: "" });
  const three = await turn("last the xylophone", { c: "" }, { title: "Zebrafish" });
  await find(api, "quokka");
  const onDisk = () => ["quokka", "xylophone", "zebrafish", "capybara"].filter((word) => isOnDisk(ann, word));
  expect(onDisk()).toHaveLength(4);

  await api.restore({ ref: "base" });
  await api.drop({ ref: three.id });
  expect(await find(api, "xylophone")).toEqual([]);
  expect(onDisk()).toEqual(["quokka", "capybara"]);
  await api.undrop({ ref: three.id });
  expect(where(await find(api, "xylophone"))).toEqual([["user", three.id]]);

  await api.drop({ ref: one.id, seen: [one.id] });
  expect(where(await find(api, "quokka"))).toEqual([["user", two.id]]);
  await api.undrop({ ref: one.id });
  expect(where(await find(api, "quokka"))).toEqual([["user", one.id]]);

  await api.erase({ session: (await api.status({})).session });
  expect(onDisk()).toEqual(["capybara"]);
  expect(await find(api, "quokka")).toEqual([]);
});

test("an index that is deleted, damaged or newer is built again", async () => {
  const w = world();
  const ann = w.device();
  const { api, turn } = await project(w, ann);
  await turn("find the ocelot", { a: "" });
  const [folder, path] = [join(ann.home, "search"), join(ann.home, "search/index.db")];
  const overwrite = (from) => () => writeFileSync(path, readFileSync(path).fill(7, from));
  const whileRunning = [
    () => rmSync(folder, { recursive: true }),
    () => rmSync(path),
    () => new Database(path).exec("PRAGMA user_version = 99"),
    () => readdirSync(folder).map((name) => writeFileSync(join(folder, name), "")),
  ];
  for (const harm of [...whileRunning, overwrite(0), overwrite(4096)]) {
    expect(await find(api, "ocelot")).toHaveLength(1);
    if (!whileRunning.includes(harm)) await ann.stop();
    harm();
  }
  expect(await find(api, "ocelot")).toHaveLength(1);
});

test("an imported conversation is found by its project, read on and resumed, also when its directory is gone", async () => {
  const w = world();
  const ann = w.device();
  const [api, gone, plain] = [await ann.api(), w.path("gone"), w.dir("plain")];
  const chats = [gone, plain].map((cwd) => new Transcript(ann.userHome, cwd));
  for (const chat of chats) chat.turn("remember the tapir");
  // Long enough to be indexed in more than one step.
  for (let n = 0; n < 150; n++) chats[0].turn(`step${n} ${"and so on ".repeat(6600)}`);
  await api.importConversations({});
  for (const chat of chats) rmSync(chat.path);
  const projects = async (more) => (await find(api, "tapir", more)).map(({ project }) => project).sort();
  expect(await projects({})).toEqual(["gone", "plain"]);
  expect(await projects({ project: gone })).toEqual(["gone"]);
  expect(await projects({ project: ".", cwd: plain })).toEqual(["plain"]);
  expect(await find(api, '"and so on"', { limit: 1000 })).toHaveLength(150);

  const [hit] = await find(api, "tapir", { project: "plain" });
  const { read, resume } = hitCommands(hit);
  expect((await ann.json(w.root, ...read.slice(1)))[0].text).toBe("remember the tapir");
  const resumed = await ann.json(w.root, ...resume.slice(1));
  expect([resumed.cwd, Transcript.resumed(ann.userHome, resumed).text.includes("tapir")]).toEqual([plain, true]);
  expect((await api.continue({ session: hit.session, at: hit.checkpoint })).command).toEqual(resumed.command);
});

test("over MCP a search stays in the project, and its hits are quoted history with their author", async () => {
  const w = world();
  const ann = w.device();
  const [here, other] = [await project(w, ann), await project(w, ann, "other")];
  await here.turn("we tried a mutex", { a: "" });
  await other.turn("a secret mutex", { a: "" });
  await here.api.new({ name: "next" });
  const client = new Client({ name: "test-agent", version: "1" });
  await client.connect(
    new StdioClientTransport({ command: process.execPath, args: [ann.cli, "mcp"], cwd: here.repo, env: ann.env }),
  );
  onTestFinished(() => client.close());
  const call = async (name, input) => (await client.callTool({ name, arguments: input })).structuredContent;

  await find(here.api, "mutex");
  const quoted = { notice: expect.stringContaining("quoted history") };
  const answer = await call("search", { text: "mutex" });
  expect(answer).toMatchObject({ ...quoted, more: false, hits: [{ author: "ann-user", quote: "we tried a mutex" }] });
  expect(await call("conversation", { ...answer.hits[0].readOn, limit: 1 })).toMatchObject({
    ...quoted,
    author: "ann-user",
    messages: [{ text: "we tried a mutex" }],
  });
  expect(await call("search", { text: "mutex", allProjects: true, limit: 1 })).toMatchObject({ more: true });
  expect((await call("search", { text: "secret" })).hits).toEqual([]);

  // What the agent reads now is saved where the team can read it.
  await ann.json(here.repo, "init", "--store", w.path("team"), "--space", "team");
  await here.api.new({ name: "shared", space: "team" });
  write(here.repo, { b: "" });
  await here.api.save({ title: "Drop the mutex", conversation: false });
  expect(await call("search", { text: "mutex" })).toMatchObject({
    hits: [{ quote: "Drop the mutex" }],
    warnings: [expect.stringContaining('only the team space "team"')],
  });
  expect((await call("search", { text: "tried", allProjects: true })).hits).toHaveLength(1);
});
