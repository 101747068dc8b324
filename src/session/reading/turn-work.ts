// Decides which conversation changed a file: by the captures around its turns, and by the paths in its tool calls.
import { basename } from "node:path/posix";
import type { Message, ToolCall } from "../../agents/index.ts";
import { stringsIn } from "../../text/json-strings.ts";
import { type Conversations, withOtherTurns } from "../conversation/collection.ts";
import type { Session } from "../core/session.ts";
import { earlierForms } from "./conversations.ts";
import { newSince, type Transcript, transcriptIn, withSubagents } from "./transcript.ts";

const READS_ONLY =
  /^(read(_file|_many_files)?|glob|grep|find|ls|list_directory|search_file_content|web_?(search|fetch)|todo_?write|update_plan|view_image)$/i;
const EDITS_ONE_FILE = /^(write(_file)?|(multi|notebook)?edit|replace|apply_patch)$/i;

/** A tool call, the prompt that it answered, and its conversation. */
export interface AnsweredToolCall {
  tool: ToolCall;
  prompt: Message | null;
  conversation: string;
  agent: string;
  time: number | null;
}

/** What one conversation did between two moments. */
export interface Work {
  conversation: string;
  agent: string;
  /** The prompts that it was answering. */
  prompts: (Message | null)[];
  /** The calls that began, ended or were running. */
  toolCalls: AnsweredToolCall[];
  /** It lost messages, so a rewind or a restore may have changed its files. */
  wentBack: boolean;
}

export const succeeded = ({ result }: ToolCall): boolean => result !== null && !result.failed;

export function toolCallsIn({ messages, subagents, agent }: Transcript, conversation: string): AnsweredToolCall[] {
  const toolCalls: AnsweredToolCall[] = [];
  const prompts = new Map<string | null, Message | null>();
  const note = ({ tools, time }: Message, prompt: Message | null): void => {
    for (const tool of tools) {
      prompts.set(tool.id, prompt);
      toolCalls.push({ tool, prompt, conversation, agent, time });
    }
  };
  let prompt: Message | null = null;
  for (const message of messages) {
    if (message.role === "user") prompt = message;
    note(message, prompt);
  }
  for (const subagent of subagents)
    for (const message of subagent.messages) note(message, prompts.get(subagent.call) ?? null);
  return toolCalls;
}

const keyOfCall = ({ id, input, writes, result }: ToolCall): string =>
  JSON.stringify([id, input, writes, result?.failed]);

interface Span {
  /** The conversations to look at, if not only those that differ. One that does not may be waiting for a tool. */
  among?: string[];
  /** Leaves out what was done by this time. It is for a capture that did not record the conversations. */
  after?: number;
}

/** Lists what each conversation did between two states of a line's conversations. One that only got a prompt did nothing. */
export async function workBetween(
  session: Session,
  from: Conversations,
  to: Conversations,
  { among, after }: Span = {},
): Promise<Work[]> {
  const isLater = ({ time }: { time: number | null }): boolean => after === undefined || time === null || time > after;
  const works: Work[] = [];
  for (const conversation of among ?? (await withOtherTurns(session.objects, from, to))) {
    const part = to.parts.get(conversation);
    if (!part) continue;
    const transcript = await transcriptIn(session, part);
    const earlier = await earlierForms(session, from, conversation, part);
    const known = new Set(earlier.flatMap(withSubagents).flatMap(({ tools }) => tools.map(keyOfCall)));
    const running =
      transcript.messages.findLast(({ role }) => role !== "system")?.tools.filter(({ result }) => !result) ?? [];
    const toolCalls = toolCallsIn(transcript, conversation).filter(
      (toolCall) => running.includes(toolCall.tool) || (!known.has(keyOfCall(toolCall.tool)) && isLater(toolCall)),
    );
    const prompts = new Set(toolCalls.map(({ prompt }) => prompt));
    const isNew = newSince(...earlier);
    let prompt: Message | null = null;
    for (const message of transcript.messages) {
      if (message.role === "user") prompt = message;
      else if (message.role === "assistant" && isNew(message) && isLater(message)) prompts.add(prompt);
    }
    const isGone = newSince(transcript);
    const own = from.parts.has(conversation) ? earlier : [];
    const wentBack = own.some(({ messages }) => messages.some((message) => message.role === "user" && isGone(message)));
    if (prompts.size > 0 || wentBack)
      works.push({ conversation, agent: transcript.agent, prompts: [...prompts], toolCalls, wentBack });
  }
  return works;
}

export const runsAnything = ({ tool: { name } }: Pick<AnsweredToolCall, "tool">): boolean =>
  !READS_ONLY.test(name) && !EDITS_ONE_FILE.test(name);

/** Says whether a tool call that can write names the file. */
export function names(toolCall: Pick<AnsweredToolCall, "tool">, path: string): boolean {
  const { name, input, result, writes } = toolCall.tool;
  if (writes.length > 0) return writes.some((write) => write.path === path);
  if (READS_ONLY.test(name) || (!runsAnything(toolCall) && result?.failed)) return false;
  const word = new RegExp(`(?<![\\w.-])${basename(path).replace(/[^\w]/g, "\\$&")}(?![\\w-]|\\.\\w)`);
  return stringsIn(input).some((text) => word.test(text));
}

export const mayWriteAnywhere = ({ toolCalls }: Work): boolean => toolCalls.some(runsAnything);

/**
 * Lists the conversations that may have changed a file while they did `works`. None means that the user did, and several
 * that their turns overlapped and do not tell. `named` says whether their tool calls name the file.
 */
export function authorsOf(path: string, works: Work[]): { authors: Work[]; named: boolean } {
  const naming = works.filter(({ toolCalls }) => toolCalls.some((toolCall) => names(toolCall, path)));
  if (naming.length > 0) return { authors: naming, named: true };
  const able = works.filter((work) => work.wentBack || mayWriteAnywhere(work));
  // An agent may not have logged its calls yet, so a turn with none counts where no other explains the change.
  return { authors: able.length > 0 ? able : works.filter(({ toolCalls }) => toolCalls.length === 0), named: false };
}
