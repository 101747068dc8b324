// SpecStory's Markdown, which it writes for Cursor, Copilot and terminal agents into .specstory/history.
import { decodeText } from "../../text/text-file.ts";
import type { Parsed } from "../contract/adapter.ts";
import type { Conversation, Message, ToolCall, UnreadLine } from "../contract/conversation.ts";
import { Entries, joined, NOTE_HEADING } from "../parsing/entries.ts";
import { instantOf } from "../parsing/values.ts";
import { sectionsOf } from "./speakers.ts";

export const SPECSTORY_FOLDER = ".specstory/history";

const TIME = /\d{4}-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?( ?(?:Z|UTC|GMT|[+-]\d\d:?\d\d)\b)?/;
const CLOCK = /\b\d\d?:\d\d(:\d\d)?( ?[AP]M)?|\d{4}-\d\d-\d\d/gi;
const MESSAGE_ID = /^<!-- message-id: (\S+) -->/;
const THINKING = /<think><details>\s*<summary>.*?<\/summary>([\s\S]*?)<\/details><\/think>/g;
const TOOL = /<tool-use [^>]*?data-tool-name="([^"]*)"[^>]*>([\s\S]*?)<\/tool-use>/g;
const WRAPPING = /^\s*<details>\s*(<summary>.*?<\/summary>)?|<\/details>\s*$/g;

/** Whether a file's start has SpecStory's comment, or names the user as a speaker. */
export function isSpecStory(head: Uint8Array): boolean {
  const text = decodeText(head);
  if (/^\s*(\{|\[\s*[{[])/.test(text)) return false;
  const { sections, isGenerated } = sectionsOf(text);
  const roles = new Set(sections.map(({ speaker }) => speaker.role));
  const isVague = sections.every(({ speaker }) => speaker.isVague || speaker.style === "label");
  return isGenerated || (roles.has("user") && (!isVague || roles.has("assistant")));
}

function addReply(entries: Entries, from: number, said: Pick<Message, "id" | "text" | "time" | "model">): void {
  const { id, text: body } = said;
  const entry = entries.add(from, {
    ...said,
    role: "assistant",
    text: body.replace(THINKING, "").replace(TOOL, "").trim(),
    thinking: joined([...body.matchAll(THINKING)].map(([, thought]) => thought?.trim())),
  });
  for (const [index, [, name = "", shown = ""]] of [...body.matchAll(TOOL)].entries()) {
    entries.call(entry, `${id}-${index}`, name, null);
    entries.result(`${id}-${index}`, shown.replace(WRAPPING, "").trim(), false, from);
  }
}

/** Reads the messages of SpecStory Markdown. The entries' offsets are into the UTF-8 bytes. */
export function parseSpecStory(bytes: Buffer): Parsed & { unread: UnreadLine[] } {
  const { sections, unread } = sectionsOf(bytes.toString());
  const entries = new Entries();
  for (const [position, { speaker, from, lines }] of sections.entries()) {
    const { role, details, isSidechain } = speaker;
    const id = MESSAGE_ID.exec(lines[0] ?? "")?.[1] ?? `message-${position + 1}`;
    const text = lines
      .join("")
      .replace(/^\\(?=_\*\*)/gm, "")
      .replace(MESSAGE_ID, "")
      .trim()
      .replace(/(^|\n)(---|\*\*\*|___)$/, "")
      .trim();
    // A time with no zone is that of a device which is not known.
    const [written, zone] = TIME.exec(details) ?? [];
    const time = zone ? instantOf(written) : null;
    const rest = details.replace(TIME, "").replace(CLOCK, "");
    const model = rest.replace(/^[\s,·|-]+|[\s,·|-]+$/g, "") || null;
    if (role === "assistant") {
      // The file's title may be the agent's name.
      if (position > 0 || text !== "" || speaker.style !== 1) addReply(entries, from, { id, text, time, model });
    } else if (role === "tool") {
      entries.call(entries.add(from, { id, role: "assistant", time }), `${id}-0`, model ?? "tool", null);
      entries.result(`${id}-0`, text, false, from);
    } else {
      entries.add(from, { id, role: isSidechain ? "system" : role, text, time });
    }
  }
  return { entries: entries.all, unread };
}

/** Keeps text from being read as a speaker, or as one of the format's own tags. */
const escaped = (text: string): string =>
  text.replace(/^_\*\*/gm, "\\$&").replace(/<(?=\/?(think|tool-use|details|summary)\b)/g, "&lt;");
const label = (text: string): string => text.replace(/[^\w .:/@-]/g, "_");

function fenced(text: string): string {
  const longest = (text.match(/`+/g) ?? []).reduce((most, run) => Math.max(most, run.length), 2);
  const fence = "`".repeat(longest + 1);
  return `${fence}\n${escaped(text)}\n${fence}`;
}

function toolUse({ name, input, result }: ToolCall): string {
  const given = input === null ? [] : [typeof input === "string" ? input : JSON.stringify(input, null, 2)];
  const shown = [...given, ...(result ? [result.text] : [])].map(fenced).join("\n\n");
  const opening = `<tool-use data-tool-type="generic" data-tool-name="${label(name)}"><details>`;
  return `${opening}\n<summary>Tool use: **${label(name)}**</summary>\n\n${shown}\n</details></tool-use>`;
}

function section(message: Message, thinking: boolean, suffix: string): string {
  const time = message.time === null ? "" : `${new Date(message.time).toISOString().slice(0, 19).replace("T", " ")}Z`;
  const details = [label(message.model ?? ""), time].filter(Boolean).join(" ");
  const thought = `<think><details><summary>Thought Process</summary>\n${escaped(message.thinking)}\n</details></think>`;
  const parts = [
    `_**${message.role === "assistant" ? "Agent" : "User"}${suffix}${details && ` (${details})`}**_`,
    thinking && message.thinking && thought,
    (message.role === "note" ? NOTE_HEADING : "") + escaped(message.text),
    ...message.tools.map(toolUse),
  ];
  return parts.filter(Boolean).join("\n\n");
}

/** Writes any conversation as SpecStory Markdown, without `system` messages. Subagents come last, as sidechains. */
export function toSpecStory(
  { messages, subagents }: Pick<Conversation, "messages" | "subagents">,
  { title, thinking = false }: { title: string; thinking?: boolean },
): string {
  const sections = (shown: readonly Message[], suffix: string): string[] =>
    shown.filter(({ role }) => role !== "system").map((message) => section(message, thinking, suffix));
  const all = [...sections(messages, ""), ...subagents.flatMap((agent) => sections(agent.messages, " - sidechain"))];
  const heading = `<!-- Generated by SpecStory, Markdown v2.1.0 -->\n\n# ${title.replace(/\s+/g, " ")}`;
  return `${heading}\n\n${all.join("\n\n---\n\n")}\n`;
}
