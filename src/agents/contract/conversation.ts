// The neutral model that every agent's transcript is read into. Its strings may come from another device:
// whoever shows them must escape them.

export interface Tokens {
  /** Input that was not read from or written to a cache. */
  input: number;
  output: number;
  cacheRead: number;
  cacheWrite: number;
}

/** Lines that an edit tool put into a file. */
export interface Write {
  /** Relative to the workspace root, or absolute if it lies outside. */
  path: string;
  lines: string[];
}

export interface ToolCall {
  id: string;
  name: string;
  input: unknown;
  /** Null while the tool is running, or if it was interrupted. */
  result: { text: string; failed: boolean } | null;
  /** Empty for a call that failed or has no result, and for edits made through a shell. */
  writes: Write[];
}

export interface Message {
  /** The same in every later save of this conversation, and after a rebuild. */
  id: string;
  /** `user` is a prompt, `system` is text that the agent put into its own context, and `note` came from `withNote`. */
  role: "user" | "assistant" | "system" | "compaction" | "note";
  text: string;
  thinking: string;
  /** Milliseconds since 1970, by the clock of the agent's machine. */
  time: number | null;
  /** The id of the turn, which is a prompt and all that answers it: the agent's own id, or else the prompt's id. */
  turn: string | null;
  /** Set on a message that arrived while the agent worked, and so began no turn. */
  midTurn?: true;
  /** Set on a message that a switch of agent brought from another conversation. It is no work of this one. */
  copied?: true;
  model: string | null;
  tools: ToolCall[];
  tokens: Tokens | null;
  /** US dollars, where the agent records it. */
  cost: number | null;
}

export interface Subagent {
  id: string;
  /** The id of the tool call that started it, where that is known. */
  call: string | null;
  messages: Message[];
}

/** A line of a transcript that is stored, and of which some or all could not be read. */
export interface UnreadLine {
  /** Counted from 1. */
  line: number;
  reason: string;
  /** Set if the line is in a subagent's own transcript. */
  subagent?: string;
}

export interface Conversation {
  /** The live branch, oldest first. It includes the messages before a compaction if the agent keeps them. */
  messages: Message[];
  subagents: Subagent[];
  /** The totals of `messages` and `subagents` together. */
  tokens: Tokens;
  cost: number | null;
  /** Lines of the transcript, counted from 1, that are not JSON or not UTF-8. A half-written last line is not one. */
  damagedLines: number[];
  /** Those lines, and any other that holds something which is not understood. */
  unread: UnreadLine[];
}

export function totalTokens(messages: readonly Message[]): Tokens {
  const sum = (kind: keyof Tokens): number => messages.reduce((total, { tokens }) => total + (tokens?.[kind] ?? 0), 0);
  return { input: sum("input"), output: sum("output"), cacheRead: sum("cacheRead"), cacheWrite: sum("cacheWrite") };
}

export function totalCost(messages: readonly Message[]): number | null {
  return messages.reduce<number | null>((total, { cost }) => (cost === null ? total : (total ?? 0) + cost), null);
}
