import { resolve } from "node:path";
import { WaymarkError } from "../domain/errors.ts";
import { EARLIER, MAIN, type Parsed, SUBAGENTS } from "./contract/adapter.ts";
import { type Conversation, type Message, type Subagent, totalCost, totalTokens } from "./contract/conversation.ts";
import type { Stored } from "./conversation-files.ts";
import { markCopied } from "./copying/notes.ts";
import { within } from "./files/folders.ts";
import { linesOf, utf8Of } from "./files/jsonl.ts";
import { parsePlain } from "./formats/plain.ts";
import { parseSpecStory } from "./formats/specstory.ts";
import { adapterOf, type Format, isResumable } from "./registry.ts";

/** The transcript, joined to those that it was forked from. */
export function mainOf({ origin: { agent }, files }: Stored): Buffer {
  const main = files.find(({ name }) => name === MAIN);
  const earlier = files
    .filter(({ name }) => name.startsWith(EARLIER))
    .sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }))
    .map(({ bytes }) => utf8Of(bytes));
  const forks = isResumable(agent) ? adapterOf(agent).forks : undefined;
  if (main) return forks?.join(utf8Of(main.bytes), earlier) ?? utf8Of(main.bytes);
  throw new WaymarkError("damaged-conversation", "the saved conversation has no transcript", "run `waymark verify`");
}

export function parse(format: Format, bytes: Buffer): Parsed & { damagedLines: number[] } {
  const damagedLines: number[] = [];
  const lines = linesOf(bytes, (line) => damagedLines.push(line));
  if (format === "specstory") return { ...parseSpecStory(bytes), damagedLines };
  const parsed = format === "plain" ? parsePlain(lines) : adapterOf(format).parse(lines);
  markCopied(parsed.entries.map(({ message }) => message));
  return { ...parsed, damagedLines };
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

/** Reads a stored conversation into the neutral model. It skips damaged or half-written lines and unknown records. */
export function readConversation(stored: Stored): Conversation {
  const { agent, root, directory } = stored.origin;
  const messagesOf = ({ entries }: Parsed): Message[] => entries.map(({ message }) => message);
  const transcript = mainOf(stored);
  const main = parse(agent, transcript);
  const messages = messagesOf(main);
  const subagents = subagentFiles(stored, callsIn(messages)).map(({ bytes, ...subagent }) => ({
    ...subagent,
    messages: messagesOf(parse(agent, bytes)),
  }));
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
    damagedLines: main.damagedLines,
  };
}
