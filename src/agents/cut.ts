// Rewinding: both changes make a new value, and leave the stored conversation as it is.
import { join } from "node:path";
import { WaymarkError } from "../errors.ts";
import { type Entry, MAIN, type Stored, SUBAGENTS } from "./adapter.ts";
import { adapters, isResumable } from "./adapters.ts";
import { NOTE_HEADING } from "./entries.ts";
import { linesOf, withRecord } from "./jsonl.ts";
import { callsIn, mainOf, parse, subagentFiles } from "./read.ts";

function withMain({ origin, files }: Stored, bytes: Buffer): Stored {
  return { origin, files: [{ name: MAIN, bytes }, ...files.filter(({ name }) => name.startsWith(SUBAGENTS))] };
}

/** The first entry to go: `target`, or an earlier one whose calls are answered only after it. */
function firstToGo(entries: readonly Entry[], target: Entry): Entry {
  const earlier = entries.slice(0, entries.indexOf(target));
  return earlier.reduceRight((first, entry) => (entry.to > first.from ? entry : first), target);
}

/**
 * The conversation as it was before the message or turn with this id, without the subagents started since.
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
  const first = firstToGo(entries, target);
  const gone = callsIn(entries.slice(entries.indexOf(first)).map(({ message }) => message));
  const started = subagentFiles(stored, gone).filter(({ call }) => call !== null && gone.includes(call));
  const files = stored.files.filter(({ name }) => !started.some(({ id }) => name.startsWith(`${SUBAGENTS}${id}.`)));
  const rewind = isResumable(agent) ? adapters[agent].rewind?.(first.message.id) : undefined;
  return withMain({ ...stored, files }, rewind ? withRecord(bytes, rewind) : bytes.subarray(0, first.from));
}

/** The conversation with `note` at its end, which the agent sends to its model when it resumes. */
export function withNote(stored: Stored, note: string, now: number): Stored {
  const { agent, id, root, directory } = stored.origin;
  const bytes = mainOf(stored);
  const text = NOTE_HEADING + note;
  const time = new Date(now).toISOString();
  if (agent === "specstory") return withMain(stored, Buffer.concat([bytes, Buffer.from(`\n_**User**_\n\n${text}\n`)]));
  const record = isResumable(agent)
    ? adapters[agent].note(linesOf(bytes), { text, time, id, cwd: join(root, directory) })
    : { role: "note", text: note, time };
  return withMain(stored, withRecord(bytes, record));
}
