// Turns Copilot's events into messages, and messages into events.
import { randomUUID } from "node:crypto";
import * as z from "zod";
import type { Adapter, Entry, Line, Parsed } from "../../contract/adapter.ts";
import type { Tokens } from "../../contract/conversation.ts";
import { recordsOf } from "../../files/jsonl.ts";
import { Count, Entries, joined, listOf, maybe, Text, timeOf } from "../../parsing/entries.ts";
import { fieldOf } from "../../parsing/records.ts";
import { writesOf } from "../../parsing/writes.ts";

const Usage = z.object({
  apiCallId: Text,
  parentToolCallId: Text,
  inputTokens: Count,
  outputTokens: Count,
  cacheReadTokens: Count,
  cacheWriteTokens: Count,
});
const Call = z.object({ toolCallId: z.string(), name: z.string(), arguments: z.unknown().optional() });
const Row = z.object({
  type: z.string(),
  id: Text,
  timestamp: Text,
  agentId: Text,
  data: z.object({
    content: Text,
    source: Text,
    delivery: Text,
    isAutopilotContinuation: maybe(z.boolean()),
    model: Text,
    reasoningText: Text,
    apiCallId: Text,
    outputTokens: Count,
    usage: maybe(Usage),
    toolRequests: maybe(listOf(Call)),
    toolCallId: Text,
    toolName: Text,
    arguments: z.unknown().optional(),
    parentToolCallId: Text,
    success: maybe(z.boolean()),
    result: maybe(z.object({ content: Text })),
    error: maybe(z.object({ message: Text })),
    summaryContent: Text,
  }),
});
type Row = z.infer<typeof Row>;

/** These events belong to the message after them, so a cut must not fall between the two. */
const LEADS_IN =
  /^(skill\.|hook\.|model\.|assistant\.(turn_start|reasoning)$|session\.(usage_record|compaction_start|binary_asset)$)/;
/** The sources of messages that Copilot itself sends in the user's role. */
const INJECTED = /^(system|skill|instruction|agent-|schedule|autopilot|hook|jit)/;

/** Copilot's edit tools are those of other agents, with other names for their arguments. */
const findWrites: typeof writesOf = (tool, input) => {
  const [path, content] = [fieldOf(input, "path"), fieldOf(input, "file_text")];
  if (tool === "apply_patch") return writesOf(tool, fieldOf(input, "input") ?? input);
  if (!["create", "edit", "str_replace", "str_replace_editor"].includes(tool)) return [];
  const [old_string, new_string] = [fieldOf(input, "old_str"), fieldOf(input, "new_str")];
  return (content ?? new_string) === undefined ? [] : writesOf("edit", { path, content, old_string, new_string });
};

function tokensOf(usage: z.infer<typeof Usage>): Tokens {
  const [cacheRead, cacheWrite] = [usage.cacheReadTokens, usage.cacheWriteTokens];
  const input = Math.max(0, usage.inputTokens - cacheRead - cacheWrite);
  return { input, output: usage.outputTokens, cacheRead, cacheWrite };
}

/** The messages of the main agent, or of one subagent. */
class Thread {
  /** The id of the tool call that started a subagent, or "" if that is not known. Null for the main agent. */
  readonly call: string | null;
  readonly entries = new Entries(findWrites);
  /** What was recorded for the reply that comes next. */
  #usage: z.infer<typeof Usage> | undefined;
  #thinking = "";
  #reply: { entry: Entry; request: string } | undefined;

  constructor(call: string | null) {
    this.call = call;
  }

  add({ type, id, timestamp, data }: Row, from: number, end: number): void {
    const stamp = { id: id ?? `event-${this.entries.all.length + 1}`, time: timeOf(timestamp) };
    const { content: text = "", toolCallId } = data;
    if (type === "user.message") {
      const isInjected = this.call === null && (INJECTED.test(data.source ?? "") || data.isAutopilotContinuation);
      const turn = this.entries.all.at(-1)?.message.turn ?? null;
      const during = data.delivery === "steering" ? { turn, midTurn: true as const } : {};
      this.entries.add(from, { ...stamp, ...during, role: isInjected ? "system" : "user", text });
    } else if (type === "assistant.message") {
      this.#addReply(stamp, data, from);
    } else if (type === "assistant.reasoning") {
      this.#thinking = joined([this.#thinking, text]);
    } else if (type === "session.usage_record") {
      this.#usage = data.usage;
    } else if (type === "tool.user_requested" && toolCallId) {
      // The user ran a command with `!`.
      const entry = this.entries.add(from, { ...stamp, role: "system" });
      this.entries.call(entry, toolCallId, data.toolName ?? "", data.arguments);
    } else if (type === "tool.execution_complete" && toolCallId) {
      this.entries.result(toolCallId, data.result?.content ?? data.error?.message ?? "", data.success === false, end);
    } else if (type === "session.compaction_complete" && data.success !== false) {
      this.entries.add(from, { ...stamp, role: "compaction", text: data.summaryContent ?? "" });
    } else if (type === "system.notification") {
      this.entries.add(from, { ...stamp, role: "system", text });
    } else if (type === "abort") {
      this.entries.add(from, { ...stamp, role: "system", text: "[Request interrupted by user]" });
    }
  }

  #addReply(stamp: { id: string; time: number | null }, data: Row["data"], from: number): void {
    // One answer of the model can be recorded as several events.
    const isSame = this.#reply?.request === data.apiCallId && this.#reply?.entry === this.entries.all.at(-1);
    const entry =
      (isSame && this.#reply?.entry) ||
      this.entries.add(from, { ...stamp, role: "assistant", model: data.model ?? null });
    this.#reply = data.apiCallId ? { entry, request: data.apiCallId } : undefined;
    const { message } = entry;
    message.text = joined([message.text, data.content]);
    message.thinking = joined([message.thinking, data.reasoningText ?? this.#thinking]);
    // Older versions record only the output, and on the reply itself.
    const output = data.outputTokens;
    if (this.#usage && this.#usage.apiCallId === data.apiCallId) message.tokens = tokensOf(this.#usage);
    else if (output > 0) message.tokens ??= { input: 0, output, cacheRead: 0, cacheWrite: 0 };
    for (const call of data.toolRequests ?? []) this.entries.call(entry, call.toolCallId, call.name, call.arguments);
    this.#usage = undefined;
    this.#thinking = "";
  }
}

export function parse(lines: Iterable<Line>): Parsed {
  const main = new Thread(null);
  const subagents = new Map<string, Thread>();
  let from = 0;
  for (const { record, end } of recordsOf(lines, Row)) {
    const { type, agentId, data } = record;
    // Older versions mark a subagent's events only with the call that started it.
    const owner = agentId ?? data.parentToolCallId;
    if (owner !== undefined && !subagents.has(owner)) {
      const call = type === "subagent.started" ? data.toolCallId : data.parentToolCallId;
      subagents.set(owner, new Thread(call ?? ""));
    }
    (owner === undefined ? main : subagents.get(owner))?.add(record, from, end);
    if (!LEADS_IN.test(type)) from = end;
  }
  return {
    entries: main.entries.all,
    subagents: [...subagents]
      .filter(([, { entries }]) => entries.all.length > 0)
      .map(([id, { call, entries }]) => ({
        id,
        call: call || null,
        messages: entries.all.map(({ message }) => message),
      })),
  };
}

const event = (type: string, data: object, timestamp: string, parentId: string | null) => ({
  type,
  data,
  id: randomUUID(),
  timestamp,
  parentId,
});

export const note: Adapter["note"] = (lines, { text, time }) =>
  event("user.message", { content: text }, time, [...recordsOf(lines, Row)].at(-1)?.record.id ?? null);

export const write: NonNullable<Adapter["write"]> = (messages, { id, cwd, time }) => {
  const startTime = messages[0]?.time ?? time;
  const start = { sessionId: id, version: 1, producer: "waymark", copilotVersion: "0.0.0", startTime };
  const events = [event("session.start", { ...start, context: { cwd } }, startTime, null)];
  for (const { role, text: content, time } of messages) {
    const data = { content, messageId: randomUUID(), ...(role === "assistant" && { toolRequests: [] }) };
    events.push(event(`${role}.message`, data, time, events.at(-1)?.id ?? null));
  }
  return events;
};
