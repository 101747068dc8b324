import { resolve } from "node:path";
import { WaymarkError } from "../domain/errors.ts";
import { EARLIER, MAIN, type Parsed, SUBAGENTS } from "./contract/adapter.ts";
import {
  type Conversation,
  type Message,
  type Subagent,
  totalCost,
  totalTokens,
  type UnreadLine,
} from "./contract/conversation.ts";
import type { Stored } from "./conversation-files.ts";
import { markCopied } from "./copying/notes.ts";
import { within } from "./files/folders.ts";
import { linesOf, utf8Of } from "./files/jsonl.ts";
import { plainRecords } from "./formats/documents.ts";
import { parsePlain } from "./formats/plain.ts";
import { parseSpecStory } from "./formats/specstory.ts";
import { adapterOf, type Format, isResumable } from "./registry.ts";
import { parseChecked } from "./unread.ts";

/** The transcript, joined to those that it was forked from. A JSON document is turned into one record a line. */
export function mainOf({ origin: { agent }, files }: Stored): Buffer {
  const main = files.find(({ name }) => name === MAIN);
  const earlier = files
    .filter(({ name }) => name.startsWith(EARLIER))
    .sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }))
    .map(({ bytes }) => utf8Of(bytes));
  const forks = isResumable(agent) ? adapterOf(agent).forks : undefined;
  if (main && agent === "plain") return plainRecords(utf8Of(main.bytes)).lines;
  if (main) return forks?.join(utf8Of(main.bytes), earlier) ?? utf8Of(main.bytes);
  throw new WaymarkError("damaged-conversation", "the saved conversation has no transcript", "run `waymark verify`");
}

export function parse(format: Format, bytes: Buffer): Parsed {
  return isResumable(format) ? withCopiedMarked(adapterOf(format).parse(linesOf(bytes))) : parseWhole(format, bytes);
}

function withCopiedMarked<Result extends Parsed>(parsed: Result): Result {
  markCopied(parsed.entries.map(({ message }) => message));
  return parsed;
}

/** Parses a whole transcript, and lists the lines that it could not read. */
function parseWhole(format: Format, bytes: Buffer): Parsed & { unread: UnreadLine[] } {
  if (isResumable(format)) return withCopiedMarked(parseChecked(adapterOf(format), bytes));
  const parsed = format === "plain" ? parsePlain(bytes) : parseSpecStory(bytes);
  return { ...parsed, unread: parsed.unread.sort((a, b) => a.line - b.line) };
}

/** The messages in any stretch of a transcript. */
export function messagesIn(format: Format, bytes: Buffer): Message[] {
  return parse(format, bytes).entries.map(({ message }) => message);
}

export const callsIn = (messages: readonly Message[]): string[] =>
  messages.flatMap(({ tools }) => tools.map(({ id }) => id));

/** Each subagent's transcript, and the one of `calls` that started it. */
export function subagentFiles(
  stored: Stored,
  calls: readonly string[],
): (Omit<Subagent, "messages"> & { bytes: Buffer })[] {
  const { agent } = stored.origin;
  return stored.files
    .filter(({ name }) => name.startsWith(SUBAGENTS) && name.endsWith(".jsonl"))
    .map(({ name, bytes }) => {
      const id = name.slice(SUBAGENTS.length, -".jsonl".length);
      const call = isResumable(agent) ? adapterOf(agent).callOf?.(id, stored.files, calls) : null;
      return { id, call: call ?? null, bytes: utf8Of(bytes) };
    });
}

/** Reads a stored conversation into the neutral model. It skips what it cannot read, and lists that in `unread`. */
export function readConversation(stored: Stored): Conversation {
  const { agent, root, directory } = stored.origin;
  const messagesOf = ({ entries }: Parsed): Message[] => entries.map(({ message }) => message);
  // The lines of a JSON document are counted as the file has them.
  const written = agent === "plain" ? stored.files.find(({ name }) => name === MAIN) : undefined;
  const main = parseWhole(agent, written ? utf8Of(written.bytes) : mainOf(stored));
  const messages = messagesOf(main);
  const unread = [...main.unread];
  const subagents = subagentFiles(stored, callsIn(messages))
    .map(({ bytes, ...subagent }) => {
      const parsed = parseWhole(agent, bytes);
      for (const line of parsed.unread) unread.push({ ...line, subagent: subagent.id });
      return { ...subagent, messages: messagesOf(parsed) };
    })
    .concat(main.subagents ?? []);
  const all = [...messages, ...subagents.flatMap((subagent) => subagent.messages)];
  for (const write of all.flatMap(({ tools }) => tools.flatMap(({ writes }) => writes))) {
    const path = resolve("/", root, directory, write.path);
    write.path = within(resolve("/", root), path) ?? path;
  }
  return {
    messages,
    subagents,
    tokens: totalTokens(all),
    cost: main.cost ?? totalCost(all),
    damagedLines: main.unread.filter(({ reason }) => reason.startsWith("damaged")).map(({ line }) => line),
    unread,
  };
}
