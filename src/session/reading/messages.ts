import { isResumable, type Message, type Tokens, type ToolCall, titleOf, toSpecStory } from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { withView } from "../core/points.ts";
import { resolveReadable } from "../proposals/proposal.ts";
import { toMarkdown } from "./markdown.ts";
import { newSince, type Transcript, transcriptOf } from "./transcript.ts";
import { hasWords } from "./words.ts";

interface ShownMessage extends Omit<Message, "time" | "tools"> {
  index: number;
  time: string | null;
  tokens: Tokens | null;
  tools: (Omit<ToolCall, "writes"> & { subagent: string | null })[];
}

interface Selection {
  transcript: Transcript | null;
  title: string;
  /** The requested messages, each with its index among all the visible ones. */
  chosen: { message: Message; index: number }[];
}

export async function conversation(
  device: Device,
  request: Request<"conversation">,
  call: Call,
): Promise<ShownMessage[]> {
  const { transcript, chosen } = await select(device, request, call);
  return chosen.map(({ message, index }) => shown(message, index, transcript));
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
  const { transcript, title, chosen } = await select(device, request, call);
  if (!transcript) {
    throw new WaymarkError(
      "no-conversation",
      "that point carries no conversation",
      "save after an agent has worked here, or use `waymark save --conversation FILE`",
    );
  }
  const messages = chosen.map(({ message }) => message);
  const calls = new Set(messages.flatMap(({ tools }) => tools.map(({ id }) => id)));
  const { since, subagent, search, offset, limit } = request;
  const isWhole = [since, subagent, search, offset, limit].every((given) => given === undefined);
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
    messages: chosen.map(({ message, index }) => shown(message, index, transcript)),
    subagents: subagents.map((one) => ({
      ...one,
      messages: one.messages.map((message, index) => shown(message, index, transcript)),
    })),
  };
  return { text: `${JSON.stringify(document)}\n` };
}

async function select(device: Device, request: Request<"conversation">, call: Call): Promise<Selection> {
  // Only resolving the refs needs the workspace's lock, so reading a long conversation delays no save.
  const { session, point, since } = await withView(device, request, call, async (view) => ({
    session: view.session,
    point: await resolveReadable(view, request.ref ?? "@"),
    since: request.since === undefined ? null : await resolveReadable(view, request.since),
  }));
  const transcript = await transcriptOf(session, point.context, call);
  const damaged = transcript?.damagedLines.length ?? 0;
  if (damaged > 0) call.warn(`${damaged} damaged line${damaged === 1 ? "" : "s"} of the transcript cannot be shown`);

  const isNew = newSince(since && (await transcriptOf(session, since.context, call)));
  const matches = matcher(request, transcript);
  const found = visible(threadOf(transcript, request.subagent), request)
    .map((message, index) => ({ message, index }))
    .filter(({ message }) => isNew(message) && matches(message));
  const title = point.kind === "checkpoint" ? point.checkpoint.title : session.header.name;
  return { transcript, title, chosen: found.slice(request.offset).slice(0, request.limit) };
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

export function visible(messages: Message[], { thinking, system }: Request<"conversation">): Message[] {
  return messages
    .map((message) => (thinking || message.thinking === "" ? message : { ...message, thinking: "" }))
    .filter(({ role }) => system || role !== "system")
    .filter(({ role, text, thinking, tools }) => role !== "assistant" || text || thinking || tools.length > 0);
}

/** Collects the strings in a tool's arguments, without JSON's escapes. */
export function stringsIn(input: unknown): string[] {
  const found: string[] = [];
  for (const waiting = [input]; waiting.length > 0; ) {
    const value = waiting.pop();
    if (typeof value === "string") found.push(value);
    else if (typeof value === "object" && value !== null) for (const inner of Object.values(value)) waiting.push(inner);
  }
  return found;
}

/**
 * Returns the filter for `request.search`. A message also matches if a subagent that it started has a matching message.
 */
function matcher(request: Request<"conversation">, transcript: Transcript | null): (message: Message) => boolean {
  if (request.search === undefined) return () => true;
  const hasAll = hasWords(request.search);
  const says = ({ text, thinking, tools }: Message): boolean =>
    hasAll([
      text,
      thinking,
      ...tools.flatMap(({ name, input, result }) => [name, result?.text ?? "", ...stringsIn(input)]),
    ]);
  const calls = new Set(
    transcript?.subagents.filter(({ messages }) => visible(messages, request).some(says)).map(({ call }) => call),
  );
  return (message) => says(message) || message.tools.some(({ id }) => calls.has(id));
}

function shown(message: Message, index: number, transcript: Transcript | null): ShownMessage {
  return {
    index,
    ...message,
    time: message.time === null ? null : new Date(message.time).toISOString(),
    tools: message.tools.map(({ id, name, input, result }) => ({
      id,
      name,
      input,
      result,
      subagent: transcript?.subagents.find(({ call }) => call === id)?.id ?? null,
    })),
  };
}
