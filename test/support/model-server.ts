// A scripted model on loopback that speaks the Anthropic, OpenAI (Responses and Chat) and Gemini protocols.
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { scratch } from "./scratch.ts";

/** Every reply reports this usage, so tests can count tokens. */
export const USAGE = { input: 100, output: 10 };

function anthropic({ text, thinking, tool }, id, { model }) {
  const blocks = [];
  if (thinking) {
    const signature = Buffer.from(`signed ${id}`).toString("base64");
    const deltas = [
      { type: "thinking_delta", thinking },
      { type: "signature_delta", signature },
    ];
    blocks.push([{ type: "thinking", thinking: "", signature: "" }, ...deltas]);
  }
  if (text) blocks.push([{ type: "text", text: "" }].concat({ type: "text_delta", text }));
  if (tool) {
    const delta = { type: "input_json_delta", partial_json: JSON.stringify(tool.input) };
    blocks.push([{ type: "tool_use", id: `toolu_${id}`, name: tool.name, input: {} }, delta]);
  }
  const usage = { input_tokens: USAGE.input, output_tokens: USAGE.output };
  const message = { id: `msg_${id}`, type: "message", role: "assistant", model, content: [], usage };
  return [
    { type: "message_start", message },
    ...blocks.flatMap(([content_block, ...deltas], index) => [
      { type: "content_block_start", index, content_block },
      ...deltas.map((delta) => ({ type: "content_block_delta", index, delta })),
      { type: "content_block_stop", index },
    ]),
    { type: "message_delta", delta: { stop_reason: tool ? "tool_use" : "end_turn" }, usage },
    { type: "message_stop" },
  ];
}

function responses({ text, thinking, tool }, id) {
  const call = tool && { call_id: `call_${id}`, name: tool.name, namespace: tool.namespace };
  const items = [
    thinking && { type: "reasoning", id: `rs_${id}`, summary: [{ type: "summary_text", text: thinking }] },
    text && { type: "message", id: `msg_${id}`, role: "assistant", content: [{ type: "output_text", text }] },
    tool &&
      (typeof tool.input === "string"
        ? { type: "custom_tool_call", ...call, input: tool.input }
        : { type: "function_call", ...call, arguments: JSON.stringify(tool.input) }),
  ].filter(Boolean);
  const usage = { input_tokens: USAGE.input, output_tokens: USAGE.output, total_tokens: USAGE.input + USAGE.output };
  return [
    { type: "response.created", response: { id: `resp_${id}` } },
    ...items.map((item) => ({ type: "response.output_item.done", item })),
    { type: "response.completed", response: { id: `resp_${id}`, usage } },
  ];
}

function chat({ text, thinking, tool }, id, { model }) {
  const call = tool && { name: tool.name, arguments: JSON.stringify(tool.input) };
  const tool_calls = tool && [{ index: 0, id: `call_${id}`, type: "function", function: call }];
  const usage = { prompt_tokens: USAGE.input, completion_tokens: USAGE.output };
  const chunk = (choice) => ({ id, object: "chat.completion.chunk", model, choices: [{ index: 0, ...choice }] });
  return [
    chunk({ delta: { role: "assistant", content: text, reasoning_content: thinking, tool_calls } }),
    {
      ...chunk({ delta: {}, finish_reason: tool ? "tool_calls" : "stop" }),
      usage: { ...usage, total_tokens: USAGE.input + USAGE.output },
    },
  ];
}

function gemini({ text, thinking, tool }) {
  const parts = [
    thinking && { text: thinking, thought: true },
    text && { text },
    tool && { functionCall: { name: tool.name, args: tool.input } },
  ].filter(Boolean);
  const usageMetadata = {
    promptTokenCount: USAGE.input,
    candidatesTokenCount: USAGE.output,
    totalTokenCount: USAGE.input + USAGE.output,
  };
  return [{ candidates: [{ content: { role: "model", parts }, finishReason: "STOP" }], usageMetadata }];
}

const protocols = [
  [/\/messages(\?|$)/, anthropic],
  [/\/responses$/, responses],
  [/\/chat\/completions$/, chat],
  [/:streamGenerateContent/, gemini],
];

/**
 * Starts a server that lasts until the test ends. `script(replies)` queues what the model answers, each reply being
 * `{text?, thinking?, tool?: {name, input}, after?}`, held back until `after()` resolves; then it says "done".
 * `requests` holds the bodies that it was sent.
 * Requests that offer no tools (titles, routing) are the agent's side business: neither recorded nor scripted.
 */
export async function startModelServer() {
  const requests = [];
  let replies = [];
  let count = 0;
  async function answer(request, response) {
    const protocol = protocols.find(([path]) => path.test(request.url))?.[1];
    const body = await json(request).catch(() => null);
    // As the agents' proxy, it refuses whatever is meant for another host.
    if (!protocol || !body || !request.url.startsWith("/")) return response.writeHead(404).end("{}");
    // Codex offers its patch tool even when it asks for a title.
    const main = body.tools?.some(({ name }) => name !== "apply_patch");
    if (main) requests.push(body);
    const reply = (main && replies.shift()) || { text: "done" };
    await reply.after?.();
    response.writeHead(200, { "content-type": "text/event-stream" });
    for (const event of protocol(reply, `${port}x${++count}`, body)) {
      response.write(`${event.type ? `event: ${event.type}\n` : ""}data: ${JSON.stringify(event)}\n\n`);
    }
    response.end(protocol === chat ? "data: [DONE]\n\n" : "");
  }
  // The socket file reaches into an agent's own network namespace.
  const socket = join(scratch(), "model.sock");
  const servers = [createServer(answer).listen(0, "127.0.0.1"), createServer(answer).listen(socket)];
  await Promise.all(servers.map((server) => once(server, "listening")));
  const { port } = servers[0].address();
  onTestFinished(() => {
    for (const server of servers) server.close().closeAllConnections();
  });
  const script = (next) => {
    replies = [...next];
  };
  return { url: `http://127.0.0.1:${port}`, port, socket, requests, script };
}
