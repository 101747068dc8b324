// Writes tool calls as text. A call in the agent's own form would name a tool that the next agent lacks.
import type { ToolCall } from "../contract/conversation.ts";
import { isFields } from "../parsing/records.ts";

/** Context that an agent slips into a prompt or a tool's result, such as a folder's instruction file. */
const REMINDERS = /\n{0,2}<system-reminder>.*?<\/system-reminder>/gs;

export const withoutReminders = (text: string): string =>
  text.includes("</system-reminder>") ? text.split(REMINDERS).join("") : text;

/** Quotes every line, so that nothing in a tool's output can pass for the agent's words or for a note. */
export const quoted = (text: string): string => text.trimEnd().replace(/^/gm, "> ");

/** Removes the middle of a text that is longer than `most` bytes, at line ends where it has some, and says so there. */
export function withoutMiddle(text: string, most: number): string {
  if (Buffer.byteLength(text) <= most) return text;
  const [bytes, half] = [Buffer.from(text), Math.floor(most / 2)];
  const [start, end] = [bytes.toString("utf8", 0, half), bytes.toString("utf8", bytes.length - half)];
  const [lastEnd, firstEnd] = [start.lastIndexOf("\n"), end.indexOf("\n")];
  const head = lastEnd > start.length / 2 ? start.slice(0, lastEnd) : start.replace(/\ufffd+$/, "");
  const tail = firstEnd >= 0 && firstEnd < end.length / 2 ? end.slice(firstEnd + 1) : end.replace(/^\ufffd+/, "");
  const missing = bytes.length - Buffer.byteLength(head + tail);
  // The mark shares a line with the rest of a line that was cut, so that it stays quoted if that line was.
  return `${head}${head.length === lastEnd ? "\n" : " "}[… ${missing} bytes left out …]${tail.length === end.length - firstEnd - 1 ? "\n" : " "}${tail}`;
}

function inputText(input: unknown): string {
  const shown = (value: unknown): string => (typeof value === "string" ? value : JSON.stringify(value));
  if (!isFields(input)) return input === null ? "" : shown(input);
  return Object.entries(input)
    .map(([name, value]) => `${name}:${shown(value).includes("\n") ? "\n" : " "}${shown(value)}`)
    .join("\n");
}

/** A tool call as text that has yet to be shortened. */
export interface ToolRecord {
  sections: { heading: string; body: string }[];
}

/** `reports` are the last words of the subagents that the call started. */
export function toolRecord({ name, input, result }: ToolCall, agent: string, reports: string[]): ToolRecord {
  const output = withoutReminders(result?.text ?? "");
  const outcome = !result ? "It did not finish" : result.failed ? "It failed" : output ? "Its result" : "No output";
  return {
    sections: [
      {
        heading: `Earlier tool call in ${agent}: ${name.replace(/[\s\]]+/g, " ").slice(0, 200)}`,
        body: inputText(input),
      },
      { heading: outcome, body: output },
      // A subagent that ran in the background reports after its call has returned.
      ...reports
        .filter((report) => !output.includes(report))
        .map((body) => ({ heading: "Its subagent's report", body })),
    ],
  };
}

export const toolRecordText = ({ sections }: ToolRecord, most: number): string =>
  sections
    .map(({ heading, body }) => `[${heading}]${body.trim() ? `\n${quoted(withoutMiddle(body, most))}` : ""}`)
    .join("\n\n");
