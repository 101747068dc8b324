import { appendFileSync, existsSync, readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { allConversations } from "../../src/agents/adapters/opencode/history.ts";
import { opencode } from "../../src/agents/adapters/opencode/opencode.ts";
import {
  cutBefore,
  findConversation,
  possibleTranscripts,
  readConversation,
  rebuildConversation,
  resumeCommand,
} from "../../src/agents/index.ts";
import { setUpAgent } from "../support/agents.ts";
import { opencodeDatabase, text } from "../support/opencode-database.ts";
import { scratch } from "../support/scratch.ts";
import { jsonl, NOW, put, said, store, storedAs } from "./samples.ts";

function device() {
  const [HOME, root] = [scratch(), scratch()];
  const database = opencodeDatabase(HOME);
  const place = { env: { HOME }, root };
  const stored = () => store(findConversation(place));
  return {
    HOME,
    root,
    place,
    database,
    chat: database.session("ses_a", root),
    stored,
    now: () => said(readConversation(stored())),
  };
}

test("a mirror only grows, through an unfinished reply, a message typed meanwhile, an undo and a redo", () => {
  const { chat, stored, now, database, place } = device();
  let before = Buffer.of();
  const expectSaid = (...messages) => {
    expect(now()).toEqual(messages);
    const { bytes } = stored().files[0];
    expect(bytes.subarray(0, before.length)).toEqual(before);
    before = bytes;
  };
  const first = ["user: one", "assistant: 1"];
  chat.prompt("one");
  const running = chat.reply("", { time: { created: Date.now() } });
  const queued = chat.prompt("and this");
  expectSaid("user: one");
  chat.reply("1", { id: running });
  expectSaid(...first, "user: and this");
  expect(readConversation(stored()).messages.map(({ midTurn }) => midTurn)).toEqual([undefined, undefined, true]);
  chat.reply("2");
  chat.revert({ messageID: queued });
  expectSaid(...first);
  chat.revert(null);
  expectSaid(...first, "user: and this", "assistant: 2");

  database.run("DELETE FROM message WHERE id >= ?", queued);
  const [, last] = chat.turn("three", "3");
  expectSaid(...first, "user: three", "assistant: 3");
  chat.put({ id: last, role: "assistant" }, [text("3"), text("more")]);
  expectSaid(...first, "user: three", "assistant: 3\nmore");
  expect(said(readConversation(cutBefore(stored(), last)))).toEqual([...first, "user: three"]);

  // A crash of Waymark leaves half a line, and one of opencode a reply that never ends.
  appendFileSync(findConversation(place).transcript, '{"type":"mess');
  chat.reply("killed", { time: { created: Date.now() } });
  chat.turn("four", "4");
  expect(now().slice(4)).toEqual(["assistant: killed", "user: four", "assistant: 4"]);
  expect(readConversation(stored()).damagedLines).toEqual([]);
});

test("only a conversation that is asked for is copied, privately, and its copy goes when it is deleted", () => {
  const { chat, root, place, database } = device();
  chat.turn("old secret", "ok");
  database.session("ses_b", `${root}-other`).turn("another project", "ok");
  database.session("ses_c", join(root, "sub")).turn("newest", "ok");
  database.session("ses_child", root, "ses_c").turn("delegated", "ok");
  const files = [database.path, `${database.path}-wal`];
  const before = files.map((path) => statSync(path).mtimeMs);

  const found = findConversation(place);
  expect(found.origin).toEqual({ agent: "opencode", id: "ses_c", root, directory: "sub" });
  expect(found.files.map(({ name }) => name)).toEqual(["main", "subagents/ses_child.jsonl"]);
  expect(readdirSync(database.mirrors)).toEqual(["ses_a.jsonl", "ses_c", "ses_c.jsonl"]);
  expect(readFileSync(join(database.mirrors, "ses_a.jsonl"), "utf8")).not.toContain("secret");
  expect([database.mirrors, found.transcript].map((path) => statSync(path).mode & 0o077)).toEqual([0, 0]);
  expect(files.map((path) => statSync(path).mtimeMs)).toEqual(before);

  database.run("DELETE FROM session WHERE id IN ('ses_c', 'ses_child')");
  expect(possibleTranscripts(place)).toHaveLength(1);
  expect(readdirSync(database.mirrors)).toEqual(["ses_a.jsonl"]);
});

test.skipIf(process.platform !== "linux")("reading leaves the database closed", () => {
  const { chat, database, now } = device();
  const open = () =>
    readdirSync("/proc/self/fd")
      .map((name) => `/proc/self/fd/${name}`)
      .filter((path) => existsSync(path) && readlinkSync(path) === `${database.path}-wal`).length;
  for (const prompt of ["one", "two", "three"]) {
    chat.turn(prompt, "ok");
    expect(now()).toContain(`user: ${prompt}`);
  }
  expect(open()).toBe(1);
});

test("all conversations are listed and read without a copy, with their subagents, tokens and edits", () => {
  const { chat, root, place, database } = device();
  const call = (tool, input, more) => ({
    type: "tool",
    tool,
    callID: tool,
    state: { status: "completed", input, output: "", ...more },
  });
  chat.prompt("go");
  chat.put(
    { role: "assistant", cost: 0.5, tokens: { input: 1, output: 2, reasoning: 3, cache: { read: 4, write: 5 } } },
    [
      call("edit", { filePath: join(root, "a"), oldString: "x", newString: "x\ny" }),
      call("apply_patch", { patchText: "*** Add File: b\n+z\n" }),
      call("task", {}, { metadata: { sessionId: "ses_child" } }),
    ],
  );
  database.session("ses_child", root, "ses_a").turn("look", "x".repeat(5000));
  database.session("ses_gone", "/no/such/place").turn("elsewhere", "ok");
  database.session("ses_empty", root);

  const listed = allConversations(place.env);
  expect(listed.map(({ cwd }) => cwd)).toEqual([root, "/no/such/place"]);
  const files = listed[0].read();
  expect(existsSync(database.mirrors)).toBe(false);
  const mirrored = findConversation(place, { agent: "opencode", transcript: possibleTranscripts(place)[1].file.path });
  expect(mirrored.transcript).toBe(listed[0].path);
  expect(files).toEqual(store(mirrored).files);
  const read = readConversation({ origin: { agent: "opencode", id: "ses_a", root, directory: "" }, files });
  expect(read).toMatchObject({
    cost: 0.5,
    tokens: { input: 1, output: 5, cacheRead: 4, cacheWrite: 5 },
    subagents: [{ call: "task" }],
  });
  expect(read.messages[1].tools.flatMap(({ writes }) => writes)).toEqual([
    { path: "a", lines: ["y"] },
    { path: "b", lines: ["z"] },
  ]);
});

test("an import holds another device's history, and nothing that opencode would obey, run, fetch or delete", async () => {
  const { HOME, place, database } = device();
  put(join(HOME, ".config/opencode/opencode.jsonc"), '// mine\n{"model": "mine/small/v2"}');
  const future = { created: NOW + 1e9 };
  const settings = {
    agent: "THEIRS",
    model: { providerID: "THEIRS", modelID: "m" },
    system: "THEIRS",
    tools: { THEIRS: true },
  };
  const transcript = jsonl(
    { type: "opencode-session", id: "ses_old", cwd: "/home/ann/app", permission: ["THEIRS"] },
    {
      type: "message",
      id: "msg_1",
      info: { role: "user", time: future, ...settings },
      parts: [
        { type: "subtask", prompt: "kept", agent: "THEIRS" },
        { type: "file", mime: "image/png", url: "file:///THEIRS" },
      ],
    },
    {
      type: "message",
      id: "msg_0",
      info: { role: "assistant", parentID: "msg_1", time: future },
      parts: [
        { type: "patch", hash: "h", files: ["THEIRS"] },
        { type: "step-start", snapshot: "THEIRS" },
      ],
    },
  );
  const { origin, command } = await rebuildConversation(storedAs("opencode", transcript), place, NOW);
  const file = join(database.mirrors, "imports", `${origin.id}.json`);
  expect(command).toContain(file);
  expect(readFileSync(file, "utf8")).not.toContain("THEIRS");
  expect(JSON.parse(readFileSync(file, "utf8")).messages).toMatchObject([
    {
      info: { time: { created: NOW - 2 }, agent: "build", model: { providerID: "mine", modelID: "small/v2" } },
      parts: [text("kept")],
    },
    { info: { time: { created: NOW - 1 } } },
  ]);

  // An import that was interrupted leaves a session with too few messages.
  database.session(origin.id, place.root);
  expect(said(readConversation(store(findConversation(place))))).toEqual(["user: kept", "assistant: "]);
});

async function realDevice(context) {
  const agent = await setUpAgent(context, "opencode");
  const place = { env: agent.env, root: scratch() };
  async function resume(stored, replies) {
    const rebuilt = await rebuildConversation(stored, place, Date.now());
    return agent.run(resumeCommand(rebuilt, { prompt: "go on" }), rebuilt.cwd, replies);
  }
  return { ...agent, place, resume };
}

test("the real opencode sends its model the first of ten turns that another agent had", async (context) => {
  const bob = await realDevice(context);
  const time = new Date(NOW).toISOString();
  const messages = Array.from({ length: 10 }, (_, n) => [
    { role: "user", text: `question ${n}`, time },
    { role: "assistant", text: `answer ${n}`, time },
  ]).flat();
  const records = opencode.write(messages, { id: "id", cwd: "/home/ann/app", time });
  const sent = await bob.resume(storedAs("opencode", jsonl(...records)), [{ text: "answer 10" }]);
  expect(sent.match(/(question|answer) \d/g)).toEqual(messages.map(({ text }) => text));
  const found = findConversation(bob.place);
  const all = [...messages.map(({ role, text }) => `${role}: ${text}`), "user: go on", "assistant: answer 10"];
  expect(said(readConversation(store(found)))).toEqual(all);
  expect(resumeCommand(found)).toEqual(["opencode", `--session=${found.origin.id}`]);
});

test("the real opencode resumes from either side of a compaction", async (context) => {
  const [ann, bob] = [await realDevice(context), await realDevice(context)];
  // The scripted model reports more tokens than fit, so opencode compacts. The plugin ends the turn there.
  const limit = { context: 150, output: 100 };
  ann.env.OPENCODE_CONFIG_CONTENT = JSON.stringify({ provider: { scripted: { models: { model: { limit } } } } });
  const stop = '{ "experimental.compaction.autocontinue": async (_, output) => { output.enabled = false; } }';
  put(join(ann.home, ".config/opencode/plugins/stop.js"), `export const Stop = async () => (${stop});`);
  await ann.turn(ann.place.root, "first prompt", [{ text: "answer one" }]);
  const stored = store(findConversation(ann.place));
  const { messages } = readConversation(stored);
  expect(said({ messages })).toEqual(["user: first prompt", "assistant: answer one", "compaction: done"]);

  const texts = async (from) =>
    JSON.parse(await bob.resume(from)).messages.flatMap(({ content }) => content.map(({ text }) => text));
  expect(await texts(cutBefore(stored, messages[2].id))).toEqual(["first prompt", "answer one", "go on"]);
  expect(await texts(stored)).toEqual([expect.stringContaining("so far"), "done", "go on"]);
});
