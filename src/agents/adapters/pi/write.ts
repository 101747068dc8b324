import type { Adapter } from "../../contract/adapter.ts";

const NONE = { input: 0, output: 0, cacheRead: 0, cacheWrite: 0 };
/** pi requires these of a reply. It passes over a virtual model when it restores the last one, and so takes the default. */
const REPLY = {
  api: "pi-virtual",
  provider: "waymark",
  model: "copied-history",
  usage: { ...NONE, totalTokens: 0, cost: { ...NONE, total: 0 } },
  stopReason: "stop",
};

export const write: Adapter["write"] = (messages, { id, cwd, time }) => {
  // An entry's id is 8 hex digits. Counting from a random start keeps them distinct, here and from other copies'.
  const start = Number.parseInt(id.slice(0, 7), 16) || 0;
  const idAt = (at: number): string => (start + at).toString(16).padStart(8, "0");
  const entries = messages.map(({ role, text, time: timestamp }, at) => ({
    type: "message",
    id: idAt(at),
    parentId: at === 0 ? null : idAt(at - 1),
    timestamp,
    message: {
      role,
      content: [{ type: "text", text }],
      ...(role === "assistant" && REPLY),
      timestamp: Date.parse(timestamp),
    },
  }));
  return [{ type: "session", version: 3, id, timestamp: time, cwd }, ...entries];
};
