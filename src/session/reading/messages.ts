import {
  type Edit,
  isResumable,
  type Message,
  type Tokens,
  type ToolCall,
  titleOf,
  toSpecStory,
  unreadReport,
} from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import { stringsIn } from "../../text/json-strings.ts";
import { conversationsOnLine } from "../conversation/collection.ts";
import type { Device } from "../core/device.ts";
import type { Locator } from "../core/points.ts";
import { resolveReadable } from "../proposals/proposal.ts";
import { withReadView } from "../sessions/landing.ts";
import { chooseConversation, conversationsAt, earlierForms, listOf } from "./conversations.ts";
import { editsIn } from "./edits.ts";
import { toMarkdown } from "./markdown.ts";
import { newSince, type Transcript, transcriptIn, visible } from "./transcript.ts";
import { hasWords } from "./words.ts";

interface ShownMessage extends Omit<Message, "time" | "tools"> {
  index: number;
  conversation: string;
  time: string | null;
  tokens: Tokens | null;
  tools: (Omit<ToolCall, "writes"> & { subagent: string | null; edits?: Edit[] })[];
}

/** A parsed conversation, and its id. */
interface Whole {
  conversation: string;
  transcript: Transcript;
}

/** A message, and its index among the visible ones of its conversation. */
interface Placed extends Whole {
  message: Message;
  index: number;
}

interface Selection {
  /** The conversation that was named, or else the current one. */
  whole: Whole | null;
  title: string;
  chosen: Placed[];
}

/**
 * Returns a page of one conversation. If the request names none, a search covers every conversation of the line, and so
 * does a landing, whose last conversation may be the least of its work.
 */
export async function conversation(
  device: Device,
  request: Request<"conversation"> & Locator,
  call: Call,
): Promise<ShownMessage[]> {
  const everywhere =
    (request.search ?? request.landing) !== undefined && request.subagent === undefined && request.from === undefined;
  return (await select(device, request, call, { everywhere })).chosen.map(shown);
}

/**
 * Renders the selected messages as Markdown, SpecStory or JSON. It includes a subagent if the tool call that started it
 * is selected, and every subagent if the whole conversation is.
 */
export async function exportConversation(
  device: Device,
  request: Request<"exportConversation">,
  call: Call,
): Promise<{ text: string }> {
  const { whole, title, chosen } = await select(device, request, call);
  if (!whole) {
    throw new WaymarkError(
      "no-conversation",
      "that point carries no conversation",
      "save after an agent has worked here, or use `waymark save --conversation FILE`",
    );
  }
  const { transcript } = whole;
  const messages = chosen.map(({ message }) => message);
  const calls = new Set(messages.flatMap(({ tools }) => tools.map(({ id }) => id)));
  const { since, from, subagent, search, offset, limit } = request;
  const isWhole = [since, from, subagent, search, offset, limit].every((given) => given === undefined);
  const subagents = transcript.subagents
    .filter(({ call: id }) => isWhole || (id !== null && calls.has(id)))
    .map((one) => ({ ...one, messages: visible(one.messages, request) }));
  if (request.format === "specstory") return { text: toSpecStory({ messages, subagents }, { title, thinking: true }) };
  if (request.format === "markdown")
    return {
      text: toMarkdown(
        { messages, subagents },
        { title, agent: isResumable(transcript.agent) ? titleOf(transcript.agent) : "Agent" },
      ),
    };
  const document = {
    title,
    agent: transcript.agent,
    messages: chosen.map(shown),
    subagents: subagents.map((one) => ({
      ...one,
      messages: one.messages.map((message, index) => shown({ ...whole, message, index })),
    })),
  };
  return { text: `${JSON.stringify(document)}\n` };
}

/** Reads the conversation that the request names. With `everywhere`, and no name, it reads each one of the line. */
async function select(
  device: Device,
  request: Request<"conversation">,
  call: Call,
  { everywhere = false } = {},
): Promise<Selection> {
  const { view, point, conversations, since } = await withReadView(device, request, call, async (view) => ({
    view,
    ...(await conversationsAt(view, request.ref, call)),
    since: request.since === undefined ? null : await resolveReadable(view, request.since),
  }));
  const { session } = view;
  const all = await conversations();
  const named = await chooseConversation(view, all, request.id);
  const ids =
    everywhere && request.id === undefined ? (await listOf(session, all, call)).map(({ id }) => id) : [named?.id];
  if (!everywhere && request.id === undefined && all.parts.size > (named ? 1 : 0))
    call.warn("this line has other conversations too; `waymark conversation --list` gives their ids");
  const earlier = since && (await conversationsOnLine(session, since, call));
  const found: Selection["chosen"] = [];
  for (const id of ids) {
    const part = id && all.parts.get(id);
    if (!id || !part) continue;
    const transcript = await transcriptIn(session, part);
    const unread = unreadReport(transcript.unread, "the saved transcript");
    if (unread) call.warn(unread);
    const isNew = earlier ? newSince(...(await earlierForms(session, earlier, id, part))) : () => true;
    const matches = matcher(request, transcript);
    const thread = visible(threadOf(transcript, request.subagent), request);
    const first = request.from === undefined ? 0 : positionIn(thread, request.from);
    for (const [index, message] of thread.entries())
      if (index >= first && isNew(message) && matches(message))
        found.push({ message, index, conversation: id, transcript });
  }
  if (!named && request.subagent !== undefined) threadOf(null, request.subagent);
  const title = point.kind === "checkpoint" ? point.checkpoint.title : session.header.name;
  const whole = named && { conversation: named.id, transcript: await transcriptIn(session, named.part) };
  return { whole, title, chosen: found.slice(request.offset).slice(0, request.limit) };
}

function positionIn(thread: Message[], id: string): number {
  const position = thread.findIndex((message) => message.id === id);
  if (position >= 0) return position;
  throw new WaymarkError(
    "unknown-message",
    `that conversation has no message "${id}" at that point`,
    "leave out --from to see its messages and their ids; the agent may have taken that one back",
  );
}

function threadOf(transcript: Transcript | null, subagent: string | undefined): Message[] {
  if (subagent === undefined) return transcript?.messages ?? [];
  const found = transcript?.subagents.find(({ id }) => id === subagent);
  if (found) return found.messages;
  throw new WaymarkError(
    "unknown-subagent",
    `that conversation has no subagent "${subagent}"`,
    "`waymark show` lists its subagents",
  );
}

/**
 * Returns the filter for `request.search`. A message also matches if a subagent that it started has a matching message.
 */
function matcher(request: Request<"conversation">, transcript: Transcript): (message: Message) => boolean {
  if (request.search === undefined) return () => true;
  const hasAll = hasWords(request.search);
  const says = ({ text, thinking, tools }: Message): boolean =>
    hasAll([
      text,
      thinking,
      ...tools.flatMap(({ name, input, result }) => [name, result?.text ?? "", ...stringsIn(input)]),
    ]);
  const calls = new Set(
    transcript.subagents.filter(({ messages }) => visible(messages, request).some(says)).map(({ call }) => call),
  );
  return (message) => says(message) || message.tools.some(({ id }) => calls.has(id));
}

export function shown({ message, index, conversation, transcript }: Placed): ShownMessage {
  return {
    index,
    conversation,
    ...message,
    time: message.time === null ? null : new Date(message.time).toISOString(),
    tools: message.tools.map((tool) => {
      const { id, name, input, result } = tool;
      const subagent = transcript.subagents.find(({ call }) => call === id)?.id ?? null;
      const edits = editsIn(transcript, tool);
      return { id, name, input, result, subagent, ...(edits.length > 0 && { edits }) };
    }),
  };
}
