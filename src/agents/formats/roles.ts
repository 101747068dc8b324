// The names that programs and people give to the speakers of a conversation.
import type { Message } from "../contract/conversation.ts";

/** `tool` is a tool's result, which belongs to the message that called it. */
export type Role = Message["role"] | "tool";

const NAMES: [Role, RegExp][] = [
  ["user", /^(user|human)$/],
  ["assistant", /^(assistant|agent|ai|model|aiassistant|(chat)?bot|(chat)?gpt|llm)$/],
  ["assistant", /^(claude(code)?|codex|gemini|cursor|(github)?copilot)$/],
  ["system", /^(system|developer)$/],
  ["tool", /^(tool|function|ipython|observation|tool(result|output|response))$/],
  ["compaction", /^compaction$/],
  ["note", /^note$/],
];

/** Takes letter case and separators out of a name, so that `tool_calls` and `toolCalls` are the same. */
export const folded = (name: string): string =>
  /^[a-z]*$/.test(name)
    ? name
    : name
        .normalize("NFKC")
        .toLowerCase()
        .replace(/[\s_.-]/g, "");

/** The role that a name means. LangChain's `HumanMessage` and `AIMessageChunk` count too. */
export function roleNamed(name: string): Role | null {
  const word = folded(name).replace(/message(chunk)?$/, "");
  return NAMES.find(([, names]) => names.test(word))?.[0] ?? null;
}
