import type { Conversation, Message, ToolCall } from "../../agents/index.ts";

const SPEAKERS = { user: "User", system: "Context", compaction: "Summary of earlier turns", note: "Note" };

/** Puts text on one line and escapes its Markdown, for a heading or a label. */
const inline = (text: string): string => text.replace(/\s+/g, " ").replace(/[\\`*_[\]<>&#!]/g, "\\$&");

function fenced(text: string): string {
  let fence = "```";
  for (const [run] of text.matchAll(/`{3,}/g)) if (run.length >= fence.length) fence = `${run}\``;
  return `${fence}\n${text}\n${fence}`;
}

const entities = (text: string): string => text.replace(/[&<[\\*_]/g, (char) => `&#${char.charCodeAt(0)};`);

/**
 * Keeps a message's Markdown, but escapes HTML and images, which a viewer would run or fetch. Fenced code stays as it
 * is. An opening fence moves to the start of its line, where every context reads it as a fence, and an unclosed fence
 * is closed.
 */
function prose(text: string): string {
  let fence: string | null = null;
  const lines = text.split(/\r\n?|\n/).map((line) => {
    if (fence !== null) {
      if (/^ {0,3}(`+|~+)[ \t]*$/.exec(line)?.[1]?.startsWith(fence)) fence = null;
      return line;
    }
    fence = /^ {0,3}(`{3,}(?=[^`]*$)|~{3,})/.exec(line)?.[1] ?? null;
    if (fence !== null) return line.trimStart();
    return line.replace(/`([^`]*)`|<|(?<=!)\[/g, (found: string, code?: string) => {
      if (code === undefined) return entities(found);
      return /<|!\[/.test(code) ? `<code>${entities(code)}</code>` : found;
    });
  });
  return [...lines, ...(fence === null ? [] : [fence])].join("\n");
}

function toolCall({ name, input, result }: ToolCall): string[] {
  const outcome = result === null ? " (no result)" : result.failed ? " (failed)" : "";
  return [
    `**Tool: ${inline(name)}**${outcome}`,
    ...(input === null ? [] : [fenced(typeof input === "string" ? input : JSON.stringify(input, null, 2))]),
    ...(result?.text ? [fenced(result.text)] : []),
  ];
}

function section({ role, time, text, thinking, tools }: Message, agent: string, heading: string): string[] {
  const when = time === null ? "" : ` (${new Date(time).toISOString().slice(0, 19).replace("T", " ")} UTC)`;
  return [
    `${heading} ${role === "assistant" ? agent : SPEAKERS[role]}${when}`,
    ...(thinking ? ["**Thinking**", fenced(thinking)] : []),
    ...(text ? [prose(text)] : []),
    ...tools.flatMap(toolCall),
  ];
}

export function toMarkdown(
  { messages, subagents }: Pick<Conversation, "messages" | "subagents">,
  { title, agent }: { title: string; agent: string },
): string {
  const blocks = [
    `# ${inline(title)}`,
    ...messages.flatMap((message) => section(message, agent, "##")),
    ...subagents.flatMap((subagent) => [
      `## Subagent ${inline(subagent.id)}`,
      ...subagent.messages.flatMap((message) => section(message, agent, "###")),
    ]),
  ];
  return `${blocks.join("\n\n")}\n`;
}
