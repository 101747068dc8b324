// Sorts a conversation's messages into exchanges, and leaves out what belongs to the agent that had it.
import { asTyped } from "../../text/typed-prompt.ts";
import type { Conversation, Message } from "../contract/conversation.ts";
import { NOTE_HEADING } from "../parsing/entries.ts";
import { gapIn, isClosingNote, MID_TURN, NOTED } from "./notes.ts";
import { quoted, type ToolRecord, toolRecord, withoutReminders } from "./tool-records.ts";

export interface Exchange {
  /** What is said in the user's role. */
  prompt: string;
  time: number | null;
  reply: (string | ToolRecord)[];
  /** When the agent began to answer. */
  replyTime: number | null;
  /** How many of the user's turns it stands for: none for a note, and several for a gap. */
  turns: number;
  isGap?: true;
  /** The agent's own summary of all that came before, if it made one during this exchange. */
  summary?: string;
}

/** Some agent drops a prompt that begins in one of these ways, or takes it for a command or for its own context. */
const SPECIAL_START = /^([/?$<]|# AGENTS\.md|\[(Request interrupted|Note from Waymark))/;

/** The text of a prompt in a copy. */
export function copiedPrompt({ text, midTurn, copied }: Message): string {
  if (copied) return text;
  const typed = withoutReminders(asTyped(text)).trim() || "[A message without text, such as an image]";
  return midTurn ? MID_TURN + typed : SPECIAL_START.test(typed) ? `[As typed] ${typed}` : typed;
}

const summaryBy = (agent: string, { text }: Message): string =>
  `This is how ${agent} summarised its earlier turns:\n${quoted(text)}`;

/** `agent` is the name of the one that had the conversation, and `isStop` recognises its note of a stopped turn. */
export function exchangesOf(
  { messages, subagents }: Conversation,
  agent: string,
  isStop: (message: Message) => boolean,
): Exchange[] {
  const reports = new Map<string | null, string[]>();
  for (const { call, messages: own } of subagents) {
    const report = own.findLast(({ role, text }) => role === "assistant" && text.trim())?.text.trim();
    if (report) reports.set(call, [...(reports.get(call) ?? []), report]);
  }
  const exchanges: Exchange[] = [];
  const begin = (prompt: string, { time }: Message, more: Partial<Exchange> = {}): Exchange => {
    const exchange = { prompt, time, reply: [], replyTime: null, turns: 0, ...more };
    exchanges.push(exchange);
    return exchange;
  };
  for (const message of messages) {
    const { role, text, time, tools, copied } = message;
    const [last, gap] = [exchanges.at(-1), gapIn(message)];
    if (role === "user") {
      begin(copiedPrompt(message), message, { turns: message.midTurn ? 0 : 1 });
    } else if (gap) {
      begin(NOTE_HEADING + text, message, { turns: gap.turns, isGap: true, summary: gap.summary || undefined });
    } else if (role === "note") {
      // The new copy gets a closing note of its own.
      if (!isClosingNote(message)) begin(NOTE_HEADING + text, message);
    } else if (role === "compaction" && text.trim()) {
      // A summary adds nothing to the turns that it summarises, unless the agent has dropped them.
      if (last) last.summary = summaryBy(agent, message);
      else begin(NOTE_HEADING + summaryBy(agent, message), message);
    } else if (role === "assistant" && !(copied && text === NOTED)) {
      const records = tools.map((tool) => toolRecord(tool, agent, reports.get(tool.id) ?? []));
      const said = [...(text.trim() ? [text.trim()] : []), ...records];
      if (said.length === 0) continue;
      const exchange = last ?? begin(`${NOTE_HEADING}The conversation begins with the agent's words.`, message);
      exchange.reply.push(...said);
      exchange.replyTime ??= time;
    } else if (isStop(message)) {
      last?.reply.push("[The user stopped this turn]");
    }
  }
  return exchanges;
}
