import * as z from "zod";
import type { Line, Parsed, StoredFile } from "../../contract/adapter.ts";
import { bufferOf, linesOf } from "../../files/jsonl.ts";
import { Count, Entries, joined, listOf, maybe, Text } from "../../parsing/entries.ts";
import { fieldOf } from "../../parsing/records.ts";
import { writesOf } from "../../parsing/writes.ts";
import { liveMessages } from "./records.ts";

const Flag = maybe(z.boolean());
const Time = maybe(z.number().min(0).max(8.64e15));
const Info = z.object({
  role: Text,
  time: maybe(z.object({ created: Time, completed: Time })),
  modelID: Text,
  summary: Flag,
  cost: maybe(z.number().nonnegative()),
  tokens: maybe(
    z.object({ input: Count, output: Count, reasoning: Count, cache: maybe(z.object({ read: Count, write: Count })) }),
  ),
});
const Parts = listOf(
  z.object({
    type: z.string(),
    text: Text,
    thinking: Text,
    /** A command's task for a subagent. */
    prompt: Text,
    /** opencode wrote this text. */
    synthetic: Flag,
    /** The model does not get this text. */
    ignored: Flag,
    tool: Text,
    callID: Text,
    state: maybe(
      z.object({
        status: Text,
        input: z.unknown().optional(),
        output: Text,
        error: Text,
        metadata: maybe(z.object({ sessionId: Text })),
      }),
    ),
  }),
);

/** opencode's edit tools are the usual ones, with other names for their arguments. */
const findWrites: typeof writesOf = (tool, input) => {
  const field = (name: string): unknown => fieldOf(input, name);
  if (tool === "apply_patch") return writesOf(tool, field("patchText"));
  const [path, content, oldText, newText] = ["filePath", "content", "oldString", "newString"].map(field);
  return writesOf(tool, { path, content, oldText, newText });
};

export function parse(lines: Iterable<Line>): Parsed {
  const entries = new Entries(findWrites);
  const messages = liveMessages(lines, ({ id, info, parts }, from, to) => {
    return { id, from, to, info: Info.parse(info), parts: Parts.parse(parts).filter(({ ignored }) => !ignored) };
  });
  /** Where the request for the coming summary begins. A cut must not leave that, or opencode would compact again. */
  let request: number | undefined;
  let busyUntil = 0;
  for (const { id, from, to, info, parts } of messages) {
    const time = info.time?.created ?? null;
    const textOf = (some: typeof parts): string => joined(some.map((part) => part.text ?? part.prompt));
    if (parts.some(({ type }) => type === "compaction")) {
      request = from;
      continue;
    }
    if (info.role === "user") {
      const typed = parts.filter(({ synthetic }) => !synthetic);
      const isQueued = time !== null && time < busyUntil;
      const turn = isQueued ? { midTurn: true as const, turn: entries.all.at(-1)?.message.turn ?? null } : {};
      if (typed.length > 0) entries.add(from, { id, time, role: "user", text: textOf(typed), ...turn });
      else entries.add(from, { id, time, role: "system", text: textOf(parts) });
    } else if (info.role === "assistant") {
      const { tokens: used } = info;
      const entry = entries.add(info.summary ? (request ?? from) : from, {
        id,
        time,
        role: info.summary ? "compaction" : "assistant",
        text: textOf(parts),
        thinking: joined(parts.map(({ thinking }) => thinking)),
        model: info.modelID || null,
        cost: info.cost ?? null,
        tokens: used
          ? {
              input: used.input,
              output: used.output + used.reasoning,
              cacheRead: used.cache?.read ?? 0,
              cacheWrite: used.cache?.write ?? 0,
            }
          : null,
      });
      for (const { callID, tool, state } of parts) {
        if (!callID || !tool) continue;
        entries.call(entry, callID, tool, state?.input);
        if (state?.status === "completed") entries.result(callID, state.output ?? "", false, to);
        if (state?.status === "error") entries.result(callID, state.error ?? "", true, to);
      }
      busyUntil = info.time?.completed ?? 0;
    }
    request = undefined;
  }
  return { entries: entries.all };
}

/** Finds the first call that names the child session `name`. A later one only continues it. */
export function callOf(name: string, files: readonly StoredFile[]): string | null {
  for (const file of files) {
    const bytes = bufferOf(file.bytes);
    const mention = `"sessionId":${JSON.stringify(name)}`;
    for (let at = bytes.indexOf(mention); at >= 0; at = bytes.indexOf(mention, at + 1)) {
      const line = bytes.subarray(bytes.lastIndexOf("\n", at) + 1, bytes.indexOf("\n", at) + 1);
      const parts = liveMessages(linesOf(line), (record) => Parts.parse(record.parts)).flat();
      const call = parts.find(({ state }) => state?.metadata?.sessionId === name)?.callID;
      if (call) return call;
    }
  }
  return null;
}
