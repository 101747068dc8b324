// The two steps of a rewind: cutting a conversation, and adding a note. Each returns a new value and changes nothing.
import { join } from "node:path";
import { WaymarkError } from "../domain/errors.ts";
import { type Entry, MAIN, SIDE, SUBAGENTS } from "./contract/adapter.ts";
import type { Stored } from "./conversation-files.ts";
import { bufferOf, linesOf, withRecord } from "./files/jsonl.ts";
import { NOTE_HEADING } from "./parsing/entries.ts";
import { callsIn, mainOf, parse, subagentFiles } from "./read.ts";
import { adapterOf, type Format, isResumable } from "./registry.ts";

/** The conversation with another transcript, and with the side files that it or a subagent still refers to. */
function withMain({ origin, files }: Stored, bytes: Buffer): Stored {
  const subagents = files.filter(({ name }) => name.startsWith(SUBAGENTS));
  const transcripts = [bytes, ...subagents.map((file) => bufferOf(file.bytes))];
  const others = isResumable(origin.agent) ? adapterOf(origin.agent).otherFiles : undefined;
  const side = files.filter(({ name }) => name.startsWith(SIDE) && others?.isMentioned?.(name, transcripts));
  return { origin, files: [{ name: MAIN, bytes }, ...subagents, ...side] };
}

/** Finds the first entry that a cut removes: `target`, or an earlier one whose calls are answered only after it. */
function firstRemoved(entries: readonly Entry[], target: Entry): Entry {
  const earlier = entries.slice(0, entries.indexOf(target));
  return earlier.reduceRight((first, entry) => (entry.to > first.from ? entry : first), target);
}

/** A transcript without `first` and what follows it. */
function truncated(agent: Format, bytes: Buffer, entries: readonly Entry[], first: Entry): Buffer {
  const rewind = isResumable(agent) ? adapterOf(agent).rewind?.(first.message.id) : undefined;
  if (!rewind) return bytes.subarray(0, first.from);
  // A rewind record leaves the removed text in the file, so take the shortest file that parses to the wanted messages.
  const idsOf = (list: readonly Entry[]): string => list.map(({ message }) => message.id).join();
  const wanted = idsOf(entries.slice(0, entries.indexOf(first)));
  const mention = bytes.indexOf(JSON.stringify(first.message.id));
  const before = bytes.subarray(0, bytes.lastIndexOf("\n", mention) + 1);
  const through = withRecord(bytes.subarray(0, bytes.indexOf("\n", mention) + 1), rewind);
  return [before, through].find((cut) => idsOf(parse(agent, cut).entries) === wanted) ?? withRecord(bytes, rewind);
}

/** The subagents' files as they were at `time`, without those that the calls in `gone` started. */
function subagentsBefore(stored: Stored, gone: string[], time: number | null): Stored["files"] {
  const { agent } = stored.origin;
  let files = stored.files;
  for (const { id, call, bytes } of subagentFiles(stored, gone)) {
    const { entries } = parse(agent, bytes);
    const later = entries.find(({ message }) => time !== null && (message.time ?? time) > time);
    if ((call !== null && gone.includes(call)) || (later && later === entries[0])) {
      files = files.filter(({ name }) => !name.startsWith(`${SUBAGENTS}${id}.`));
    } else if (later) {
      const cut = {
        name: `${SUBAGENTS}${id}.jsonl`,
        bytes: truncated(agent, bytes, entries, firstRemoved(entries, later)),
      };
      files = files.map((file) => (file.name === cut.name ? cut : file));
    }
  }
  return files;
}

/**
 * The conversation as it was before the message or turn with this id, without what its subagents did since.
 * A cut that would part a tool call from its result moves back to before the call.
 */
export function cutBefore(stored: Stored, id: string): Stored {
  const { agent } = stored.origin;
  const bytes = mainOf(stored);
  const { entries } = parse(agent, bytes);
  const target = entries.find(({ message }) => message.id === id) ?? entries.find(({ message }) => message.turn === id);
  if (!target) {
    const hint = "`waymark conversation` lists the ids";
    throw new WaymarkError("unknown-message", `the conversation has no message or turn ${JSON.stringify(id)}`, hint);
  }
  const first = firstRemoved(entries, target);
  const gone = callsIn(entries.slice(entries.indexOf(first)).map(({ message }) => message));
  const files = subagentsBefore(stored, gone, first.message.time);
  return withMain({ ...stored, files }, truncated(agent, bytes, entries, first));
}

/** The conversation with `note` at its end, which the agent sends to its model when it resumes. */
export function withNote(stored: Stored, note: string, now: number): Stored {
  const { agent, id, root, directory } = stored.origin;
  const bytes = mainOf(stored);
  const text = NOTE_HEADING + note;
  const time = new Date(now).toISOString();
  if (agent === "specstory") return withMain(stored, Buffer.concat([bytes, Buffer.from(`\n_**User**_\n\n${text}\n`)]));
  const record = isResumable(agent)
    ? adapterOf(agent).note(linesOf(bytes), { text, time, id, cwd: join(root, directory) })
    : { role: "note", text: note, time };
  return withMain(stored, withRecord(bytes, record));
}
