// Finds and reports the lines of a conversation that are stored, but that Waymark could not read in full.
import type { Adapter, Line, Parsed } from "./contract/adapter.ts";
import type { Message, UnreadLine } from "./contract/conversation.ts";
import { linesOf, parseJson, spansOf } from "./files/jsonl.ts";
import { speechIn } from "./formats/message.ts";
import { type Part, partsOf } from "./formats/parts.ts";
import { NOTE_HEADING } from "./parsing/entries.ts";
import { fieldOf } from "./parsing/records.ts";

const MOST_LISTED = 20;
/** A message is recognised by this many of its first characters. */
const START = 32;
/** Codex's events `user_message` and `agent_message` only repeat its items, and do not match. */
const SPEAKER = /^(user|assistant|human|ai|model|gemini)(\.message)?$/i;

const messagesOf = ({ entries, subagents = [] }: Parsed): Message[] => [
  ...entries.map(({ message }) => message),
  ...subagents.flatMap(({ messages }) => messages),
];

/** Returns the parts of a record that names the user or the model as its speaker, whatever its agent. */
function partsSpokenIn(record: unknown): Part[] {
  const holders = [record, fieldOf(record, "message"), fieldOf(record, "payload"), fieldOf(record, "data")];
  const names = [fieldOf(record, "type"), ...holders.map((holder) => fieldOf(holder, "role"))];
  if (!names.some((name) => typeof name === "string" && SPEAKER.test(name))) return [];
  // This runs for every record, and nearly all have one of these fields, which is much cheaper than a full reading.
  const content = holders.map((holder) => fieldOf(holder, "content") ?? fieldOf(holder, "parts")).find(Boolean);
  return content ? partsOf(content) : (speechIn(record)?.parts ?? []);
}

/** Returns the start of the text that is said in a record, or null if it has none. */
function spokenIn(record: unknown): string | null {
  const parts = partsSpokenIn(record);
  // Agents add their own remarks to a tool's result.
  if (parts.some(({ kind }) => kind === "result")) return null;
  for (const part of parts) {
    if (part.kind === "text" && part.text.trim()) return part.text.replace(NOTE_HEADING, "").slice(0, START);
    if (part.kind === "unread" && part.holdsText) return part.reason;
  }
  return null;
}

/**
 * Parses an agent's transcript, and lists its damaged lines and the records that plainly hold a message which the
 * adapter cannot read. A message that is missing only because the user took it back is not among them.
 */
export function parseChecked(
  { parse, withoutInstructions }: Adapter,
  bytes: Buffer,
): Parsed & { unread: UnreadLine[] } {
  const damaged = new Set<number>();
  const spoken = new Map<number, string>();
  function* noting(): Generator<Line> {
    for (const line of linesOf(bytes, (number) => damaged.add(number))) {
      const start = spokenIn(line.value);
      if (start !== null) spoken.set(line.end, start);
      yield line;
    }
  }
  const parsed = parse(noting());
  const read = new Set(messagesOf(parsed).map(({ text }) => text.slice(0, START)));
  // The logs of an agent's requests repeat its messages, and the adapter knows those as instructions.
  const isKnown = (alone: Line): boolean =>
    withoutInstructions(alone.value) === null || messagesOf(parse([alone])).some(({ text }) => text !== "");
  const unread: UnreadLine[] = [];
  let line = 0;
  for (const [start, end] of spansOf(bytes)) {
    line++;
    const said = spoken.get(end);
    if (!damaged.has(line) && (said === undefined || read.has(said))) continue;
    const value = parseJson(bytes.toString("utf8", start, end));
    if (damaged.has(line)) unread.push({ line, reason: `damaged: not ${value === undefined ? "JSON" : "UTF-8"}` });
    else if (!isKnown({ value, end })) unread.push({ line, reason: "a message in an unknown shape" });
  }
  return { ...parsed, unread };
}

/** Says in one sentence which lines of `file` were not understood, and why. Null if there are none. */
export function unreadReport(unread: readonly UnreadLine[], file: string): string | null {
  const lines = new Map<string, Set<string>>();
  for (const { line, reason, subagent } of unread) {
    const place = `line ${line}${subagent === undefined ? "" : ` of the subagent ${subagent}`}`;
    lines.set(place, (lines.get(place) ?? new Set<string>()).add(reason));
  }
  if (lines.size === 0) return null;
  const listed = [...lines]
    .slice(0, MOST_LISTED)
    .map(([place, why]) => `${place} (${[...why].slice(0, 3).join("; ")})`);
  const more = lines.size > MOST_LISTED ? `, and ${lines.size - MOST_LISTED} more` : "";
  const count = lines.size === 1 ? `1 line of ${file} is` : `${lines.size} lines of ${file} are`;
  return `${count} kept, but not fully understood: ${listed.join(", ")}${more}`;
}
