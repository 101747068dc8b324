import { randomUUID } from "node:crypto";
import type { Adapter, PlainMessage } from "../../contract/adapter.ts";
import { chained, type LinkedRow, type Place } from "../../parsing/linked-rows.ts";

/** Claude Code's own name for the model of a reply that no model gave. It then keeps the model that the user chose. */
const NO_MODEL = "<synthetic>";

const replyOf = (text: string): object => ({
  id: randomUUID(),
  type: "message",
  role: "assistant",
  model: NO_MODEL,
  content: [{ type: "text", text }],
  stop_reason: "end_turn",
  stop_sequence: null,
  usage: { input_tokens: 0, output_tokens: 0, cache_creation_input_tokens: 0, cache_read_input_tokens: 0 },
});

export function rowOf({ role, text, time }: PlainMessage, parentUuid: string | null, { id, cwd }: Place): LinkedRow {
  const message = role === "user" ? { role, content: text } : replyOf(text);
  return {
    parentUuid,
    isSidechain: false,
    type: role,
    message,
    uuid: randomUUID(),
    timestamp: time,
    cwd,
    sessionId: id,
  };
}

export const write: Adapter["write"] = (messages, transcript) =>
  chained(messages, (message, parent) => rowOf(message, parent, transcript));
