import { join } from "node:path";
import { expect, test } from "vitest";
import {
  conversationInFile,
  cutBefore,
  findConversation,
  readConversation,
  toSpecStory,
  withNote,
} from "../../src/agents/index.ts";
import { scratch } from "../support/scratch.ts";
import { world } from "../support/world.ts";
import { jsonl, NOW, put, row, said, store, storedAs } from "./samples.ts";

function named(content) {
  const root = scratch();
  return store(conversationInFile({ env: {}, root }, put(join(root, "chat"), content)));
}
const read = (content) => readConversation(named(content));
const lines = ({ unread }) => unread.map(({ line }) => line);
const HELLO = ["user: Hello", "assistant: Hi"];
const hello = [
  { role: "user", content: "Hello" },
  { role: "assistant", content: "Hi" },
];

test.for(
  Object.entries({
    "Gemini's parts": jsonl({ role: "user", parts: [{ text: "Hello" }] }, { role: "model", parts: [{ text: "Hi" }] }),
    capitals: jsonl({ role: "USER", text: "Hello" }, { Role: " Assistant", Content: "Hi" }),
    "human and ai": jsonl({ type: "human", data: { content: "Hello" } }, { role: "AI", content: ["Hi"] }),
    ShareGPT: JSON.stringify({
      conversations: [
        { from: "human", value: "Hello" },
        { from: "gpt", value: "Hi" },
      ],
    }),
    "wrapped messages": jsonl({ type: "user", message: hello[0] }, { choices: [{ message: { content: "Hi" } }] }),
    "an empty content beside parts": jsonl(hello[0], { role: "assistant", content: "", parts: [{ text: "Hi" }] }),
    "an array": JSON.stringify(hello),
    "an indented array": JSON.stringify(hello, null, 2),
    "an array with a record a line": `[${hello.map((one) => JSON.stringify(one)).join(",\n")}]`,
    "an indented request": `\ufeff${JSON.stringify({ model: "m", system: "Be kind", messages: hello }, null, 2)}`,
    "indented records": hello.map((one) => JSON.stringify(one, null, 2)).join("\r\n"),
    "front matter": "---\ntitle: x\nuser: ann\n---\n\n# Chat\n\n## User\n\nHello\n\n## Agent\n\nHi\n",
    "decorated headings": "# Claude\n### 👤 USER (2026-03-04 05:06)\nHello\n\n---\n### 🤖 **Assistant:**\nHi",
    "bold names": "**User:** Hello\n\n**Cursor**\n\nHi\n",
    "underlined names": "Human\n-----\nHello\n\nAI\n---\nHi\n",
    labels: "User: Hello\r\nAssistant: Hi\r\n",
    "prompts and responses": "## Prompt:\nHello\n\n## Response:\nHi\n",
  }),
)("a conversation written with %s is read whole, and can be cut and take a note", ([, content]) => {
  const stored = named(content);
  const conversation = readConversation(stored);
  expect([said(conversation), conversation.unread]).toEqual([HELLO, []]);
  const rewound = withNote(cutBefore(stored, conversation.messages.at(-1).id), "learned", NOW);
  expect(said(readConversation(rewound))).toEqual(["user: Hello", "note: learned"]);
});

const input = { file_path: "a.txt", content: "one\n" };
const called = { name: "write_file", arguments: JSON.stringify(input) };
const ofVercel = { toolCallId: "c", toolName: "write_file" };

test.for(
  Object.entries({
    "OpenAI's chat": [
      { role: "assistant", content: null, reasoning_content: "hm", tool_calls: [{ id: "c", function: called }] },
      { role: "tool", tool_call_id: "c", content: "ok" },
    ],
    "OpenAI's functions": [
      { role: "assistant", thinking: "hm", function_call: called },
      { role: "function", name: "write_file", content: [{ type: "text", text: "ok" }] },
    ],
    "OpenAI's responses": [
      { type: "reasoning", summary: [{ type: "summary_text", text: "hm" }] },
      { type: "function_call", call_id: "c", ...called },
      { type: "function_call_output", call_id: "c", output: "ok" },
    ],
    Anthropic: [
      {
        role: "assistant",
        content: [
          { type: "thinking", thinking: "hm", signature: "s" },
          { type: "tool_use", id: "c", name: "write_file", input },
        ],
      },
      { role: "user", content: [{ type: "tool_result", tool_use_id: "c", content: "ok" }] },
    ],
    Gemini: [
      { role: "model", parts: [{ text: "hm", thought: true }, { functionCall: { name: "write_file", args: input } }] },
      { role: "user", parts: [{ function_response: { name: "write_file", response: { output: "ok" } } }] },
    ],
    "Vercel's model messages": [
      {
        role: "assistant",
        content: [
          { type: "reasoning", text: "hm" },
          { type: "tool-call", ...ofVercel, input },
        ],
      },
      { role: "tool", content: [{ type: "tool-result", ...ofVercel, output: { type: "text", value: "ok" } }] },
    ],
    "Vercel's UI messages": [
      {
        role: "assistant",
        parts: [
          { type: "step-start" },
          { type: "reasoning", text: "hm" },
          { type: "tool-write_file", toolCallId: "c", state: "output-available", input, output: "ok" },
        ],
      },
    ],
  }),
)("thinking, a tool call and its result are read as %s writes them", ([, records]) => {
  const { messages, unread } = read(jsonl({ role: "developer", content: "Be kind" }, hello[0], ...records));
  expect(unread).toEqual([]);
  expect(messages.filter(({ role }) => role !== "assistant").map(({ role }) => role)).toEqual(["system", "user"]);
  expect(messages.map(({ thinking }) => thinking).join("")).toBe("hm");
  expect(messages.flatMap(({ tools }) => tools)).toMatchObject([
    { name: "write_file", input, result: { text: "ok", failed: false }, writes: [{ path: "a.txt", lines: ["one"] }] },
  ]);
});

test("counts, costs and times are read however they are written", () => {
  const reply = (fields) => read(jsonl({ ...hello[1], ...fields })).messages[0];
  for (const fields of [
    { tokens: { input: "1,200", output: " 30", cacheRead: "5" } },
    { usage: { prompt_tokens: "1205", completion_tokens: 30, prompt_tokens_details: { cached_tokens: 5 } } },
    { usage: { input_tokens: 1200, output_tokens: 30, cache_read_input_tokens: 5 } },
    { usageMetadata: { promptTokenCount: 1205, candidatesTokenCount: 30, cachedContentTokenCount: 5 } },
    { metadata: { usage: { inputTokens: 1205, outputTokens: 30, cachedInputTokens: 5 } } },
  ])
    expect(reply(fields).tokens).toEqual({ input: 1200, output: 30, cacheRead: 5, cacheWrite: 0 });
  for (const cost of [0.25, "0.25", "$0.25", "0,25"]) expect(reply({ cost }).cost).toBe(0.25);
  const texts = ["2026-03-04 05:06:07 UTC", "2026-03-04T06:06:07.000+01", "Wed, 04 Mar 2026 05:06:07 GMT"];
  for (const timestamp of [NOW, NOW / 1000, `${NOW / 1000}.0`, NOW * 1000, ...texts])
    expect(reply({ timestamp }).time).toBe(NOW);
  const counted = row("a", null, "assistant", "hi", { message: { usage: { input_tokens: "12" } } });
  expect(readConversation(storedAs("claude", jsonl(counted))).tokens.input).toBe(12);
});

const doubtful = `${jsonl(
  hello[0],
  { role: "critic", content: "Too long" },
  { event: "started" },
  { ...hello[1], tokens: { input: "many", output: 3 } },
  { role: "user", time: "01/02/2026", content: [{ type: "text", text: "See" }, { type: "hologram" }] },
  { role: "user", utterance: "Lost?" },
)}{"role": "assistant", "te`;

test("what is not understood is listed by its line, and the rest of that line is read", () => {
  const conversation = read(doubtful);
  expect(conversation.unread).toEqual([
    { line: 2, reason: expect.stringContaining('role "critic"') },
    { line: 3, reason: "no role" },
    { line: 4, reason: 'the token count "many"' },
    { line: 5, reason: 'a part of the unknown type "hologram"' },
    { line: 5, reason: 'the time "01/02/2026"' },
    { line: 6, reason: 'no text, but a field "utterance"' },
    { line: 7, reason: "damaged: not JSON" },
  ]);
  expect(conversation.messages.map(({ text }) => text)).toEqual(["Hello", "Too long", "Hi", "See", ""]);
  expect(conversation.tokens.output).toBe(3);

  const python = read('{"role": "user", "text": "Hello",}\n{"role": "assistant", "cost": NaN, "text": "Hi"}\n');
  expect([said(python), lines(python)]).toEqual([HELLO, [2]]);

  const document = JSON.stringify({ messages: [hello[0], { odd: 1 }, hello[1]] }, null, 2);
  expect(lines(read(document))).toEqual([7]);
  const cutShort = read(document.slice(0, -8));
  expect([said(cutShort), [...new Set(lines(cutShort))]]).toEqual([HELLO, [7, 12]]);
});

test("saving a named file and reading it back both count those lines and name them", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  const warnings = [];
  const onWarning = (message) => warnings.push(message);
  await api.save({ conversation: put(w.path("chat.jsonl"), doubtful) }, { onWarning });
  await api.conversation({}, { onWarning });
  const report = (file) => expect.stringMatching(`^6 lines of ${file} are kept.* line 2 .*critic.* line 7 \\(damaged`);
  expect(warnings).toEqual([report(".*chat.jsonl"), report("the saved transcript")]);
});

test("an agent's own record is reported if it holds a message that cannot be read, and not for bookkeeping", () => {
  const transcript = jsonl(
    row("u", null, "user", "one"),
    { type: "queue-operation", content: "two" },
    row("gone", "u", "assistant", "taken back"),
    row("a", "u", "assistant", [{ type: "prose", value: "a newer block" }]),
    row("i", "a", "user", [{ type: "image", source: {} }]),
    { type: "utterance", uuid: "n", parentUuid: "i", message: { role: "user", content: "a newer record" } },
  );
  expect(lines(readConversation(storedAs("claude", transcript)))).toEqual([4, 6]);
});

test("headings in fenced code and below the speakers' level stay in their message", () => {
  const reply = "````md\n## User\n```\n## Agent\n```\n````\n~~~\n_**User**_\n~~~\n### User\n## Summary\n**User:** x";
  const root = scratch();
  put(join(root, ".specstory/history/chat.md"), `---\nid: 1\n---\nStray\n## User\nHello\n## Agent\n${reply}\n`);
  const conversation = readConversation(store(findConversation({ env: {}, root })));
  expect(said(conversation)).toEqual(["user: Hello", `assistant: ${reply}`]);
  expect(conversation.unread).toEqual([{ line: 4, reason: "text before the first speaker" }]);
});

test("a fence that is never closed hides no later message", () => {
  const open = read("## User\n```\ncut\n## Agent\n```js\n## User\n```\n## User\nmore\n");
  expect([open.messages.map(({ role }) => role), lines(open)]).toEqual([["user", "assistant", "user"], [2]]);
  const both = read(jsonl({ role: "user", text: "```\na" }, { role: "assistant", text: "```\nb" }));
  expect(said(read(toSpecStory(both, { title: "t" })))).toEqual(said(both));
});

test("a Markdown speaker with an unknown name is kept, and reported with its line", () => {
  const chat = "## User\nHi\n## Agent\nA plan\n## Summary\nnone\n## User\nGo\n## Wizard\nZap\n## User\nBye\n";
  expect(lines(read(chat))).toEqual([9]);
  expect(read(chat).messages[2].text).toContain("Zap");
  expect(lines(read("_**User**_\nHi\n_**Agent**_\nHello\n_**Wizard**_\nZap\n"))).toEqual([5]);
});
