// Copies a conversation of any format into a transcript of another agent.
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { MAIN, type PlainMessage, SIDE } from "./contract/adapter.ts";
import type { Stored } from "./conversation-files.ts";
import { exchangesOf } from "./copying/exchanges.ts";
import { closingNote, NOTED } from "./copying/notes.ts";
import { type Shortening, shortened } from "./copying/shorten.ts";
import { withoutMiddle } from "./copying/tool-records.ts";
import { utf8Of } from "./files/jsonl.ts";
import { replaceIdAndPaths, replaceInSideFile } from "./id-and-paths.ts";
import { NOTE_HEADING } from "./parsing/entries.ts";
import { readConversation } from "./read.ts";
import { type AgentName, adapterOf, isResumable, titleOf } from "./registry.ts";
import { isStopNote } from "./stopped.ts";
import { withoutInstructions } from "./strip.ts";

const LONGEST_HANDOFF = 20_000;

export interface Copy extends Shortening {
  /** The new conversation, for `rebuildConversation`. */
  stored: Stored;
  messages: PlainMessage[];
}

/** The conversation without its agent's instructions, and with the paths of the workspace at `root`. */
function forWorkspace({ origin, files }: Stored, root: string): Stored {
  const replacements = {
    id: { from: origin.id, to: origin.id },
    root: { from: origin.root, to: root },
    cwd: { from: null, to: root },
    fields: {},
    renames: [],
  };
  const replace = origin.agent === "specstory" ? replaceInSideFile : replaceIdAndPaths;
  return {
    origin: { ...origin, root },
    files: files
      .filter(({ name }) => !name.startsWith(SIDE))
      .map(({ name, bytes }) => ({
        name,
        bytes: replace(withoutInstructions(origin.agent, utf8Of(bytes)), replacements),
      })),
  };
}

/** Gives each message its own time if that is known and in order, and otherwise that of its neighbour. */
function inOrder(said: (Omit<PlainMessage, "time"> & { time: number | null })[], now: number): PlainMessage[] {
  let latest = Math.min(now, said.find(({ time }) => time !== null)?.time ?? now);
  return said.map(({ role, text, time }) => {
    latest = Math.min(now, Math.max(latest, time ?? latest));
    // Providers refuse half of a surrogate pair, which a tool's output that was cut short may end in.
    return { role, text: text.replace(/[\0\p{Cs}]/gu, "\ufffd"), time: new Date(latest).toISOString() };
  });
}

/**
 * Makes a conversation for `agent`, in the workspace at the real path `root`, that begins with the messages of `source`.
 * `handoff` is more for the model to know. Returns null if there is no message to copy.
 */
export function copyConversation(
  source: Stored,
  agent: AgentName,
  { root, now, handoff }: { root: string; now: number; handoff?: string },
): Copy | null {
  const { write } = adapterOf(agent);
  const format = source.origin.agent;
  const title = isResumable(format) ? titleOf(format) : "another agent";
  const exchanges = exchangesOf(readConversation(forWorkspace(source, root)), title, isStopNote);
  if (exchanges.length === 0) return null;
  const { kept, shortening } = shortened(exchanges);
  const note = closingNote({
    source: title,
    isShortened: shortening.isClipped || shortening.turnsLeftOut > 0,
    handoff: handoff && withoutMiddle(handoff, LONGEST_HANDOFF),
  });
  const closing = { prompt: NOTE_HEADING + note, time: now, reply: NOTED, replyTime: now };
  const messages = inOrder(
    [...kept, closing].flatMap(({ prompt, time, reply, replyTime }) => [
      { role: "user" as const, text: prompt, time },
      { role: "assistant" as const, text: reply, time: replyTime },
    ]),
    now,
  );
  const origin = { agent, id: randomUUID(), root, directory: source.origin.directory };
  const records = write(messages, {
    id: origin.id,
    cwd: join(root, origin.directory),
    time: new Date(now).toISOString(),
  });
  const bytes = Buffer.from(records.map((record) => `${JSON.stringify(record)}\n`).join(""));
  return { stored: { origin, files: [{ name: MAIN, bytes }] }, messages, ...shortening };
}
