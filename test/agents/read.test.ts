import fc from "fast-check";
import { expect, test } from "vitest";
import { cutBefore, Format, readConversation, toSpecStory, withNote } from "../../src/agents/index.ts";
import { jsonl, NOW, row, said, storedAs } from "./samples.ts";

const read = (agent, ...records) => readConversation(storedAs(agent, jsonl(...records)));
const use = (id, name, input) => [{ type: "tool_use", id, name, input }];
const result = (tool_use_id, content, is_error) => [{ type: "tool_result", tool_use_id, content, is_error }];
const reply = { message: { id: "m", usage: { input_tokens: 5, output_tokens: 7, cache_read_input_tokens: 11 } } };
const item = (payload) => ({ type: "response_item", payload });
const speech = (role, text) => item({ type: "message", role, content: [{ text }] });
const event = (payload) => ({ type: "event_msg", payload });

const branched = jsonl(
  row("u1", null, "user", "one"),
  row("a1", "u1", "assistant", "first"),
  row("u2", "a1", "user", "abandoned"),
  row("a2", "u2", "assistant", "abandoned too"),
  row("u3", "a1", "user", "two"),
  row("a3", "u3", "assistant", "second"),
);

test("only the live branch is read, and a cut does not bring an abandoned one back", () => {
  const stored = storedAs("claude", branched);
  expect(said(readConversation(stored))).toEqual(["user: one", "assistant: first", "user: two", "assistant: second"]);
  expect(said(readConversation(cutBefore(stored, "u3")))).toEqual(["user: one", "assistant: first"]);
  expect(() => cutBefore(stored, "u2")).toThrow('no message or turn "u2"');
});

test("a damaged line costs only its own message", () => {
  const damaged = `${branched.replace('"two"', '"tw\0').replace(/.*abandoned.*\n/g, "")}{"type":"user","uu`;
  expect(readConversation(storedAs("claude", damaged)).damagedLines).toEqual([3]);
  expect(said(readConversation(storedAs("claude", damaged)))).toEqual([
    "user: one",
    "assistant: first",
    "assistant: second",
  ]);
});

test("parallel calls keep their results, are counted once, and say which lines they wrote", () => {
  const edit = { file_path: "/home/ann/app/src/a.ts", old_string: "a\nb", new_string: "a\nnew\nb\nb" };
  const { messages, tokens } = read(
    "claude",
    row("u", null, "user", "go"),
    row("a1", "u", "assistant", use("c1", "Edit", edit), reply),
    row("a2", "a1", "assistant", use("c2", "Write", { file_path: "/x", content: "no" }), reply),
    row("r1", "a1", "user", result("c1", "edited")),
    row("r2", "a2", "user", result("c2", "denied", true)),
  );
  expect(messages[1].tools).toMatchObject([
    { result: { text: "edited", failed: false }, writes: [{ path: "src/a.ts", lines: ["new", "b"] }] },
    { result: { text: "denied", failed: true }, writes: [] },
  ]);
  expect(tokens).toEqual({ input: 5, output: 7, cacheRead: 11, cacheWrite: 0 });
});

test("a cut between a call and its result moves back to before the call", () => {
  const call = item({ type: "function_call", call_id: "c", name: "shell", arguments: "{}" });
  const output = item({ type: "function_call_output", call_id: "c", output: "ok" });
  const stored = storedAs("codex", jsonl(speech("user", "go"), call, speech("user", "hurry"), output));
  const { id } = readConversation(stored).messages.at(-1);
  expect(cutBefore(stored, id).files[0].bytes.toString()).toBe(jsonl(speech("user", "go")));
});

test("Codex's rollbacks, compactions, repeated counts and patches are understood", () => {
  const usage = { input_tokens: 30, cached_input_tokens: 20, output_tokens: 4, total_tokens: 34 };
  const count = event({ type: "token_count", info: { total_token_usage: usage, last_token_usage: usage } });
  const input = "*** Begin Patch\n*** Update File: a\n*** Move to: b\n@@\n same\n-old\n+new\n*** End Patch";
  const records = [
    speech("user", "<environment_context>here</environment_context>"),
    speech("user", "one"),
    item({ type: "custom_tool_call", call_id: "c", name: "apply_patch", input }),
    item({ type: "custom_tool_call_output", call_id: "c", output: "Exit code: 0\nOutput:\nSuccess" }),
    count,
    speech("assistant", "first"),
    count,
    speech("user", "regretted"),
    event({ type: "thread_rolled_back", num_turns: 1 }),
    { type: "compacted", payload: { message: "gist" } },
  ];
  const conversation = readConversation(storedAs("codex", jsonl(...records), { directory: "web" }));
  expect(said(conversation)).toEqual(["user: one", "assistant: ", "assistant: first", "compaction: gist"]);
  expect(conversation.tokens).toEqual({ input: 10, output: 4, cacheRead: 20, cacheWrite: 0 });
  expect(conversation.messages[2].tools[0].writes).toEqual([{ path: "web/b", lines: ["new"] }]);
});

test("Gemini CLI's rewinds, patches and snapshots are replayed", () => {
  const user = (id) => ({ id, type: "user", content: id });
  const patch = { $patch: { updates: [{ id: "a", content: "changed" }], removeIds: ["b"], orderIds: ["d", "a"] } };
  const records = [user("a"), user("b"), user("c"), { $rewindTo: "c" }, user("d"), patch, { $set: { summary: "" } }];
  expect(said(read("gemini", ...records))).toEqual(["user: d", "user: changed"]);
  expect(said(read("gemini", ...records, { $set: { messages: [user("e")] } }))).toEqual(["user: e"]);
});

test("pi's branch summaries and compactions are on the live branch", () => {
  const user = (id, parentId) => ({ type: "message", id, parentId, message: { role: "user", content: id } });
  const { messages } = read(
    "pi",
    user("a", null),
    user("b", "a"),
    { type: "branch_summary", id: "s", parentId: "a", summary: "tried b" },
    { type: "compaction", id: "c", parentId: "s", summary: "gist" },
  );
  expect(messages.map(({ role, text, turn }) => [role, text, turn])).toEqual([
    ["user", "a", "a"],
    ["system", "tried b", "a"],
    ["compaction", "gist", "a"],
  ]);
});

const plain = jsonl(
  { format: "waymark-conversation", version: 1 },
  { role: "user", text: "say\n_**Agent**_\n<tool-use>", time: "2026-03-04T05:06:07Z" },
  {
    role: "assistant",
    text: "done",
    thinking: "private",
    model: "m-1",
    cost: 0.5,
    tools: [{ name: "sh", result: "```" }],
  },
  { role: "user", text: "more" },
);

test("a conversation exported as SpecStory Markdown reads back, with thinking only if asked for", () => {
  const conversation = readConversation(storedAs("plain", plain));
  expect(conversation.cost).toBe(0.5);
  expect(toSpecStory(conversation, { title: "t" })).not.toContain("private");
  const markdown = toSpecStory(conversation, { title: "t", thinking: true });
  expect(readConversation(storedAs("specstory", markdown)).messages).toMatchObject([
    { role: "user", text: "say\n_**Agent**_\n&lt;tool-use>", time: NOW },
    { role: "assistant", text: "done", thinking: "private", model: "m-1", tools: [{ name: "sh" }] },
    { role: "user", text: "more" },
  ]);
});

test("SpecStory's message ids, local times and sidechains are understood", () => {
  const markdown = `_**User (2026-03-03 22:06:07-0700)**_\n<!-- message-id: m1 -->\n\nhi\n\n_**User - sidechain**_\n\ntask\n`;
  expect(readConversation(storedAs("specstory", markdown)).messages).toMatchObject([
    { id: "m1", role: "user", text: "hi", time: NOW },
    { role: "system", text: "task", turn: "m1" },
  ]);
});

test("the formats that no agent resumes can still be cut and take a note", () => {
  const markdown = toSpecStory(readConversation(storedAs("plain", plain)), { title: "é" });
  for (const stored of [storedAs("plain", plain), storedAs("specstory", markdown)]) {
    const rewound = withNote(cutBefore(stored, "message-3"), "learned", NOW);
    expect(said(readConversation(rewound)).slice(1)).toEqual(["assistant: done", "note: learned"]);
  }
});

test("no record, however strange, makes reading fail or changes the messages before it", () => {
  const names = ["type", "message", "payload", "content", "role", "parts", "$patch", "tools", "__proto__", "usage"];
  const words = ["user", "assistant", "gemini", "message", "response_item"];
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof({ maxDepth: 3 }, fc.constantFrom(...words), fc.jsonValue({ maxDepth: 1 }), tie("object")),
    object: fc.dictionary(fc.constantFrom(...names), tie("value")),
  }));
  fc.assert(
    fc.property(fc.array(value), (records) => {
      for (const format of Format.options) expect(read(format, ...records).tokens.input).toBeGreaterThanOrEqual(0);
      expect(readConversation(storedAs("claude", branched + jsonl(...records))).messages).toHaveLength(4);
    }),
    { seed: 4, numRuns: 200 },
  );
});
