// The form that any agent can write. docs/agents.md specifies it.
import * as z from "zod";
import { newerFormat } from "../../domain/errors.ts";
import type { Entry, Parsed } from "../contract/adapter.ts";
import type { ToolCall, UnreadLine } from "../contract/conversation.ts";
import { Entries } from "../parsing/entries.ts";
import { writesOf } from "../parsing/writes.ts";
import { plainRecords } from "./documents.ts";
import { quoted } from "./fields.ts";
import { detailsOf, type Speech, speechIn } from "./message.ts";
import { type Part, type Result, textIn } from "./parts.ts";

const VERSION = 1;
const Header = z.object({ format: z.literal("waymark-conversation"), version: z.coerce.number() });
const Lines = z.union([z.array(z.string()), z.string().transform((text) => text.replace(/\r?\n$/, "").split(/\r?\n/))]);
const Write = z.object({ path: z.string(), lines: Lines });

type Report = (reason: string) => void;

/** Whether this is the form's header. Refuses a newer version. */
function isHeader(record: unknown): boolean {
  const version = Header.safeParse(record).data?.version;
  if (version !== undefined && version > VERSION) throw newerFormat("the conversation", version);
  return version !== undefined;
}

/** Whether a record is the form's header, or a message of a known role. */
export const isPlain = (record: unknown): boolean => isHeader(record) || Boolean(speechIn(record)?.role);

/** Whether a whole file holds such a record, as a JSON document may. */
export const holdsPlain = (bytes: Buffer): boolean => plainRecords(bytes).records.some(({ value }) => isPlain(value));

function complete(call: ToolCall, result: Result): void {
  call.result = result;
  if (result.failed) call.writes = [];
  else if (call.writes.length === 0) call.writes = writesOf(call.name, call.input);
}

/** Collects the messages, and gives each result to its call. Not every API gives a call an id. */
class PlainMessages {
  readonly entries = new Entries();
  /** The calls of this turn that have no result yet, oldest first. */
  #waiting: { call: ToolCall; entry: Entry }[] = [];
  readonly #byId = new Map<string, { call: ToolCall; entry: Entry }>();

  add(speech: Speech, from: number, report: Report): void {
    const { fields, role, speaker, parts } = speech;
    if (role === null) report(`the unknown role ${quoted(speaker)}, which is shown as a system message`);
    for (const part of parts) if (part.kind === "unread") report(part.reason);
    const [text, thinking] = [textIn(parts, "text"), textIn(parts, "thinking")];
    const said = { text, thinking, ...detailsOf(speech, report) };
    const hasCall = parts.some(({ kind }) => kind === "call");
    const isOnlyResults = parts.some(({ kind }) => kind === "result") && !text && !thinking && !hasCall;
    const id = fields.text("id", "uuid", "messageid") ?? this.#nextId();
    const shown = role === null || role === "tool" ? "system" : role;
    const entry = isOnlyResults ? null : this.entries.add(from, { ...said, id, role: shown });
    for (const part of parts) {
      if (part.kind === "call" && entry) this.#call(entry, part, report);
      if (part.kind === "result") this.#result(part, from);
    }
    if (entry && role === "user") this.#waiting = [];
  }

  #nextId(): string {
    return `message-${this.entries.all.length + 1}`;
  }

  #call(entry: Entry, part: Extract<Part, { kind: "call" }>, report: Report): void {
    const { tools, id } = entry.message;
    if (part.id !== undefined && tools.some((known) => known.id === part.id)) return;
    const written = [part.writes ?? []].flat().map((write) => Write.safeParse(write).data);
    if (written.includes(undefined)) report("a write that lacks its path or its lines");
    const writes = written.filter((write) => write !== undefined);
    const call = {
      id: part.id ?? `${id}-${tools.length}`,
      name: part.name,
      input: part.input ?? null,
      result: null,
      writes,
    };
    tools.push(call);
    if (part.result) complete(call, part.result);
    else this.#waiting.push({ call, entry });
    this.#byId.set(call.id, { call, entry });
  }

  #result({ id, name, result }: Extract<Part, { kind: "result" }>, from: number): void {
    this.#waiting = this.#waiting.filter(({ call }) => call.result === null);
    const named = this.#waiting.find(({ call }) => call.name === name);
    const known = id === undefined ? (named ?? this.#waiting[0]) : (this.#byId.get(id) ?? named);
    if (known?.call.result === null) {
      complete(known.call, result);
      known.entry.to = from + 1;
      return;
    }
    // A result whose call is not in the file is shown as a call of its own.
    const entry = this.entries.add(from, { id: this.#nextId(), role: "assistant" });
    entry.message.tools.push({
      id: id ?? `${entry.message.id}-0`,
      name: name ?? "tool",
      input: null,
      result,
      writes: [],
    });
  }
}

/** Reads the messages. The entries' offsets are into the `lines` of `plainRecords`. */
export function parsePlain(bytes: Buffer): Parsed & { unread: UnreadLine[] } {
  const { records, damaged } = plainRecords(bytes);
  const messages = new PlainMessages();
  const unread = [...damaged];
  for (const { value, line, from } of records) {
    if (isHeader(value)) continue;
    const speech = speechIn(value);
    if (speech) messages.add(speech, from, (reason) => unread.push({ line, reason }));
    else unread.push({ line, reason: "no role" });
  }
  return { entries: messages.entries.all, unread };
}
