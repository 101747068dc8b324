import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  completeHookPayload,
  cutBefore,
  findConversation,
  installHooks,
  memoryFolder,
  parseHookPayload,
  REDACTED,
  readConversation,
  rebuildConversation,
  redact,
  resumeCommand,
  startCommand,
  withNote,
} from "../../src/agents/index.ts";
import { AGENTS, setUpAgent } from "../support/agents.ts";
import { USAGE } from "../support/model-server.ts";
import { duringFirstCall } from "../support/opencode.ts";
import { scratch } from "../support/scratch.ts";
import { NOW, put, said, store, TOKEN } from "./samples.ts";

async function device(context, name, folder) {
  const root = join(scratch(), folder);
  mkdirSync(root, { recursive: true });
  const agent = await setUpAgent(context, name);
  return { ...agent, root, place: { env: agent.env, root } };
}

async function resume(on, stored, prompt) {
  const rebuilt = await rebuildConversation(stored, on.place, NOW);
  const sent = await on.run(resumeCommand(rebuilt, { prompt }), rebuilt.cwd, [{ text: "answer three" }]);
  const found = findConversation(on.place);
  expect(found.transcript).toBe(rebuilt.transcript);
  const after = readConversation(store(found));
  expect(after.unread).toEqual([]);
  return { sent, after };
}

describe.each(AGENTS)("the real %s", (name) => {
  test("resumes on another device at an earlier turn: as saved, cut with a note, and redacted", async (context) => {
    const ann = await device(context, name, "my_project.x");
    const bob = await device(context, name, "else where/café");
    const file = join(ann.root, "a.txt");
    await ann.turn(ann.root, "first prompt", [
      { thinking: `I saw ${TOKEN}`, text: "writing", write: [file, `one\n${TOKEN}\n`] },
      { thinking: "all is well", text: "answer one" },
    ]);
    const first = store(findConversation(ann.place));
    const replies = [{ write: [join(ann.root, "b.txt"), "three\n"] }, { text: "answer two" }];
    await ann.turn(ann.root, "second prompt", replies, { again: true });
    const second = store(findConversation(ann.place));
    expect(readFileSync(file, "utf8")).toBe(`one\n${TOKEN}\n`);

    const turnOne = ["user: first prompt", "assistant: writing", "assistant: answer one"];
    const turnThree = ["user: --third prompt", "assistant: answer three"];
    const conversation = readConversation(second);
    expect(said(conversation)).toEqual([...turnOne, "user: second prompt", "assistant: ", "assistant: answer two"]);
    expect(conversation.tokens).toEqual({
      input: 4 * USAGE.input,
      output: 4 * USAGE.output,
      cacheRead: 0,
      cacheWrite: 0,
    });
    expect(conversation.cost > 0).toBe(["claude", "pi", "opencode"].includes(name));
    expect(conversation.messages.flatMap(({ tools }) => tools.flatMap(({ writes }) => writes))).toEqual([
      { path: "a.txt", lines: ["one", TOKEN] },
      { path: "b.txt", lines: ["three"] },
    ]);
    expect(conversation.messages.find(({ text }) => text === "answer one").thinking).toBe("all is well");
    const ids = ({ messages }) => messages.filter(({ role }) => role !== "system").map(({ id }) => id);

    const saved = await resume(bob, first, "--third prompt");
    for (const text of ["first prompt", "answer one", join(bob.root, "a.txt")]) expect(saved.sent).toContain(text);
    for (const text of ["second prompt", "answer two", ann.root]) expect(saved.sent).not.toContain(text);
    expect(said(saved.after)).toEqual([...turnOne, ...turnThree]);
    expect(ids(saved.after).slice(0, 3)).toEqual(ids(conversation).slice(0, 3));

    const { turn } = conversation.messages.at(-1);
    const cut = await resume(bob, withNote(cutBefore(second, turn), "the detour failed", NOW), "--third prompt");
    for (const text of ["first prompt", "answer one", "the detour failed"]) expect(cut.sent).toContain(text);
    for (const text of ["second prompt", "answer two", "b.txt"]) expect(cut.sent).not.toContain(text);
    expect(said(cut.after)).toContain("note: the detour failed");

    const files = await Promise.all(first.files.map(async (saved) => ({ ...saved, bytes: await redact(saved.bytes) })));
    expect(Buffer.concat(files.map(({ bytes }) => bytes)).includes(TOKEN)).toBe(false);
    const redacted = await resume(bob, withNote({ ...first, files }, "mind the key", NOW), "--third prompt");
    for (const text of ["first prompt", "answer one", "mind the key", REDACTED]) expect(redacted.sent).toContain(text);
    expect(redacted.sent).not.toMatch(/"thinking":"[^"]*REDACTED/);

    expect(store(findConversation(ann.place))).toEqual(second);
  });

  test("resumes a transcript saved during a tool call, and does not run the call again", async (context) => {
    const [ann, bob] = [await device(context, name, "project"), await device(context, name, "other")];
    await ann.turn(ann.root, "first prompt", [{ text: "writing now", write: [join(ann.root, "a.txt"), "one\n"] }]);
    const stored = store(findConversation(ann.place));
    const { bytes } = stored.files[0];
    const result = bytes
      .toString("latin1")
      .search(/"(tool_result|custom_tool_call_output|toolResult|functionResponse|tool.execution_complete)"/);
    // opencode has a call and its result in one record.
    stored.files[0].bytes = name === "opencode" ? duringFirstCall(bytes) : bytes.subarray(0, result);
    expect(readConversation(stored).messages.at(-1).tools).toMatchObject([{ result: null, writes: [] }]);

    expect((await resume(bob, stored, "go on")).sent).toContain("writing now");
    expect(readdirSync(bob.root)).toEqual([]);
  });

  test("runs the installed hooks, goes on when they fail, and calls the MCP server", async (context) => {
    const ann = await device(context, name, "project");
    const cwd = join(ann.root, "packages", "web");
    mkdirSync(cwd, { recursive: true });
    const log = join(scratch(), "it's a log");
    await installHooks(name, ann.env, [process.execPath, join(import.meta.dirname, "mock-waymark.mjs"), log]);

    const sent = await ann.run(startCommand(name, { prompt: "save it" }), cwd, [{ mcp: ["save", { title: "tidy" }] }]);
    expect(sent).toContain("saved as tidy");
    const calls = readFileSync(log, "utf8").trim().split("\n").map(JSON.parse);
    // Qwen Code reports its exit only from its interactive screen.
    const events = name === "qwen" ? ["prompt", "turn"] : ["prompt", "turn", "exit"];
    expect([...new Set(calls.map(({ args }) => args.join(" ")))]).toEqual(
      events.map((event) => `hook ${name} ${event}`),
    );
    const found = findConversation(ann.place);
    expect(found.origin).toMatchObject({ agent: name, root: ann.root, directory: "packages/web" });
    for (const { args, payload } of calls) {
      const completed = await completeHookPayload({ agent: name, event: args[2], payload }, ann.env);
      expect(parseHookPayload(completed)).toEqual({ cwd, transcript: found.transcript });
    }
    expect(findConversation(ann.place, { agent: name, transcript: found.transcript })).toEqual(found);
  });
});

const delegations = {
  opencode: { name: "task", input: { description: "look", prompt: "look around", subagent_type: "general" } },
  claude: { name: "Agent", input: { description: "look", prompt: "look around", subagent_type: "general-purpose" } },
  qwen: {
    name: "agent",
    input: { description: "look", prompt: "look around", subagent_type: "general-purpose", run_in_background: false },
  },
};

test.for(Object.keys(delegations))("the real %s's subagents travel with it", async (name, context) => {
  const ann = await device(context, name, "project");
  // Claude Code shortens the folder's name for a path as long as this.
  const bob = await device(context, name, name === "claude" ? `${"long".repeat(30)}/${"path".repeat(30)}` : "other");
  await ann.turn(ann.root, "delegate", [{ tool: delegations[name] }, { text: "nothing here" }, { text: "finished" }]);
  const stored = store(findConversation(ann.place));
  expect(stored.files.some(({ bytes }) => bytes.includes(ann.server.url))).toBe(false);

  const { sent, after } = await resume(bob, stored, "go on");
  expect(sent).toContain("nothing here");
  const delegating = after.messages.find(({ tools }) => tools.length > 0);
  expect(after.subagents.map((subagent) => [subagent.call, ...said(subagent)])).toEqual([
    [delegating.tools[0].id, "user: look around", "assistant: nothing here"],
  ]);
  expect(after.tokens.output).toBe(4 * USAGE.output);
  expect(cutBefore(stored, delegating.id).files.map((file) => file.name)).toEqual(["main"]);
});

test("the real Codex's subagents travel with it, under ids of their own", async (context) => {
  const ann = await device(context, "codex", "project");
  const spawn = { namespace: "multi_agent_v1", name: "spawn_agent", input: { message: "look around" } };
  const found = () => findConversation(ann.place);
  // The parent and its subagent ask the model at the same time, and the first to be answered must not end the run.
  const bothAsked = () => expect.poll(() => ann.server.requests.length).toBe(3);
  const reply = { text: "nothing here", after: bothAsked };
  await ann.turn(ann.root, "delegate", [{ tool: spawn }, reply, reply]);
  const [original, stored] = [found(), store(found())];
  const before = original.files.map(({ path }) => readFileSync(path));

  const { after } = await resume(ann, stored, "go on");
  const delegating = after.messages.find(({ tools }) => tools.length > 0);
  expect(after.subagents.map((subagent) => [subagent.call, said(subagent)[0]])).toEqual([
    [delegating.tools[0].id, "user: look around"],
  ]);
  expect(found().files[1].path).toContain(JSON.parse(delegating.tools[0].result.text).agent_id);
  expect(found().files[1].path).not.toBe(original.files[1].path);
  expect(original.files.map(({ path }) => readFileSync(path))).toEqual(before);
  expect(cutBefore(stored, delegating.id).files.map((file) => file.name)).toEqual(["main"]);
});

test("the real Claude Code reads a large output and its plan on another device, with the memory there", async (context) => {
  const [ann, bob] = [await device(context, "claude", "project"), await device(context, "claude", "other")];
  const settings = join(ann.home, ".claude/settings.json");
  const hooks = { SessionStart: [{ hooks: [{ type: "command", command: "seq -f 'house rule %g' 9000" }] }] };
  put(settings, JSON.stringify({ ...JSON.parse(readFileSync(settings, "utf8")), hooks }));
  await ann.turn(ann.root, "count", [{ shell: "seq 100000" }]);
  await ann.run(["claude", "--continue", "--permission-mode", "plan", "plan it"], ann.root);
  const { transcript } = findConversation(ann.place);
  const [, slug] = readFileSync(transcript, "utf8").match(/"slug":"([^"]+)"/);
  put(join(ann.home, ".claude/plans", `${slug}.md`), "the plan in full");
  put(join(memoryFolder("claude", bob.place), "MEMORY.md"), "- remember the milk");

  const stored = store(findConversation(ann.place));
  // A hook's large output is in the same folder as a tool's.
  expect(readdirSync(join(transcript.replace(".jsonl", ""), "tool-results")).length).toBeGreaterThan(1);
  expect(stored.files.slice(1).filter(({ bytes }) => bytes.includes("house rule"))).toEqual([]);

  const { sent } = await resume(bob, stored, "go on");
  expect(sent).toContain("remember the milk");
  expect(sent).not.toContain(ann.home);
  expect(readFileSync(sent.match(/saved to: (\S+?\.txt)/)[1], "utf8")).toContain("\n99999\n");
  const plan = findConversation(bob.place).files.find(({ name }) => name === "side/plan.md");
  expect(readFileSync(plan.path, "utf8")).toBe("the plan in full");
});

test("the real Gemini CLI's subagents travel with it", async (context) => {
  const [ann, bob] = [await device(context, "gemini", "project"), await device(context, "gemini", "other")];
  await ann.turn(ann.root, "delegate", [
    { tool: { name: "invoke_agent", input: { agent_name: "generalist", prompt: "look around" } } },
    { text: "nothing here", tool: { name: "complete_task", input: { result: { response: "nothing here" } } } },
  ]);
  const { after } = await resume(bob, store(findConversation(ann.place)), "go on");
  expect(after.subagents.map(said)).toEqual([expect.arrayContaining(["assistant: nothing here"])]);
});

test("a fork of a real Codex conversation carries what it inherited, and no later turn of its parent", async (context) => {
  const [ann, bob] = [await device(context, "codex", "project"), await device(context, "codex", "other")];
  await ann.turn(ann.root, `first prompt ${TOKEN}`, [{ text: "answer one" }]);
  const parent = findConversation(ann.place);
  await ann.run(["codex", "fork", parent.origin.id, "fork prompt"], ann.root, [{ text: "fork answer" }]);
  const { transcript } = findConversation(ann.place);
  await ann.run(resumeCommand(parent, { prompt: "second prompt" }), ann.root);
  const fork = store(findConversation(ann.place, { agent: "codex", transcript }));
  expect(fork.files.some(({ bytes }) => bytes.includes("second prompt"))).toBe(false);
  for (const file of fork.files) file.bytes = await redact(file.bytes);

  const { sent, after } = await resume(bob, fork, "go on");
  for (const text of ["answer one", "fork answer"]) expect(sent).toContain(text);
  expect(said(after).slice(0, 3)).toEqual([
    `user: first prompt ${REDACTED}`,
    "assistant: answer one",
    "user: fork prompt",
  ]);
});

test("the real Codex resumes with this device's sandbox and provider, not those of the device that saved", async (context) => {
  const [ann, bob] = [await device(context, "codex", "project"), await device(context, "codex", "other")];
  const config = join(bob.home, ".codex/config.toml");
  const cautious = readFileSync(config, "utf8").replace(/^(sandbox_mode|approval_policy).*/gm, "");
  writeFileSync(config, cautious.replaceAll("scripted", "another"));
  await ann.turn(ann.root, "first prompt", [{ text: "answer one" }]);
  expect(readFileSync(findConversation(ann.place).transcript, "utf8")).toContain("danger-full-access");

  const { sent } = await resume(bob, store(findConversation(ann.place)), "go on");
  expect(sent).toContain("answer one");
  const transcript = readFileSync(findConversation(bob.place).transcript, "utf8");
  expect(transcript.match(/(?<="sandbox_policy":\{"type":")[^"]+/g)).toEqual(["read-only"]);
});

test("the real Claude Code resumes from either side of a compaction", async (context) => {
  const [ann, bob] = [await device(context, "claude", "project"), await device(context, "claude", "other")];
  await ann.turn(ann.root, "first prompt", [{ text: "answer one" }]);
  await ann.turn(ann.root, "/compact", [{ text: "<summary>the gist</summary>" }], { again: true });
  await ann.turn(ann.root, "second prompt", [{ text: "answer two" }], { again: true });
  const stored = store(findConversation(ann.place));
  const messages = readConversation(stored).messages.filter(({ role }) => role !== "system");
  expect(messages.map(({ role }) => role)).toEqual(["user", "assistant", "compaction", "user", "assistant"]);

  const sentBefore = async ({ id }) => {
    const { sent } = await resume(bob, cutBefore(stored, id), "go on");
    return ["first prompt", "the gist", "second prompt"].filter((text) => sent.includes(text));
  };
  expect(await sentBefore(messages[2])).toEqual(["first prompt"]);
  expect(await sentBefore(messages[3])).toEqual(["the gist"]);
});
