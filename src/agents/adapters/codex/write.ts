// Codex sends a transcript's items to its model, and draws its screen from the events. So each message is written twice.
import { randomUUID } from "node:crypto";
import type { Adapter } from "../../contract/adapter.ts";

export const write: Adapter["write"] = (messages, { id, cwd, time }) => {
  const header = { id, timestamp: time, cwd, originator: "waymark", cli_version: "0.0.0", source: "cli" };
  let turn = "";
  const records = messages.flatMap(({ role, text, time: timestamp }) => {
    const event = (payload: object): object => ({ timestamp, type: "event_msg", payload });
    const content = [{ type: role === "user" ? "input_text" : "output_text", text }];
    const payload = { type: "message", id: `msg_${randomUUID()}`, role, content };
    const item = { timestamp, type: "response_item", payload };
    if (role === "assistant")
      return [
        item,
        event({ type: "agent_message", message: text }),
        event({ type: "task_complete", turn_id: turn, last_agent_message: null }),
      ];
    turn = randomUUID();
    return [event({ type: "task_started", turn_id: turn }), item, event({ type: "user_message", message: text })];
  });
  return [{ timestamp: time, type: "session_meta", payload: header }, ...records];
};
