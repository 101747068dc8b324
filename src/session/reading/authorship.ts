// Who wrote a line is read off the conversation: it is the agent's if one of its tool calls spelled it out.
import { basename } from "node:path/posix";
import type { Message, ToolCall } from "../../agents/index.ts";
import type { Call } from "../../call.ts";
import { lineOrigins } from "../../git/hunks.ts";
import type { ObjectStore } from "../../git/objects.ts";
import type { FileStat } from "../../git/patch.ts";
import { toRepoPath } from "../../git/path.ts";
import { GITLINK } from "../../git/tree-format.ts";
import { leafAt } from "../../git/trees.ts";
import type { Oid } from "../../ids.ts";
import type { Session } from "../session.ts";
import { stringsIn } from "./messages.ts";
import { type Transcript, transcriptOf, withSubagents } from "./transcript.ts";

export const LARGEST_TEXT = 16 * 2 ** 20;
/** Less than this, found within a longer text, is more likely chance. */
const SHORTEST_FRAGMENT = 4;
const MOST_FRAGMENTS = 2000;
const SHELL = /bash|shell|exec|terminal|command/i;

/** A file's lines without their ends, or null if it is binary or too large. */
export async function linesIn(objects: ObjectStore, blob: Oid): Promise<string[] | null> {
  if (((await objects.info(blob))?.size ?? 0) > LARGEST_TEXT) return null;
  const bytes = await objects.read(blob, "blob");
  if (bytes.subarray(0, 8000).includes(0)) return null;
  return bytes.length === 0
    ? []
    : new TextDecoder()
        .decode(bytes)
        .replace(/\r?\n$/, "")
        .split(/\r?\n/);
}

/** A tool call that succeeded, and the prompt that it answered. */
export interface Deed {
  tool: ToolCall;
  prompt: Message | null;
}

const succeeded = ({ result }: ToolCall): boolean => result !== null && !result.failed;

function deedsIn(transcript: Transcript | null): Deed[] {
  const deeds: Deed[] = [];
  const prompts = new Map<string | null, Message | null>();
  let prompt: Message | null = null;
  for (const message of transcript?.messages ?? []) {
    if (message.role === "user") prompt = message;
    for (const tool of message.tools) prompts.set(tool.id, prompt);
    for (const tool of message.tools.filter(succeeded)) deeds.push({ tool, prompt });
  }
  for (const { call, messages } of transcript?.subagents ?? []) {
    for (const tool of messages.flatMap(({ tools }) => tools)) {
      prompts.set(tool.id, prompts.get(call) ?? null);
      if (succeeded(tool)) deeds.push({ tool, prompt: prompts.get(call) ?? null });
    }
  }
  return deeds;
}

/** The tool calls that finished between two contexts. */
export async function deedsBetween(session: Session, from: Oid | null, to: Oid | null, call: Call): Promise<Deed[]> {
  if (from === to) return [];
  const earlier = await transcriptOf(session, from, call);
  const keyOf = ({ id, input, writes }: ToolCall): string => JSON.stringify([id, input, writes]);
  const known = new Set(
    (earlier ? withSubagents(earlier) : []).flatMap(({ tools }) => tools.filter(succeeded).map(keyOf)),
  );
  return deedsIn(await transcriptOf(session, to, call)).filter(({ tool }) => !known.has(keyOf(tool)));
}

/** The shell command of a call, if it names the file. */
function commandOn({ name, input }: ToolCall, path: string): string | null {
  const command = SHELL.test(name) ? stringsIn(input).join("\n") : "";
  return command.includes(basename(path)) ? command : null;
}

/** For each of a file's new lines, the deed that wrote it, or null. A line that was written once accounts for one. */
export function writersOf(lines: string[], paths: string[], deeds: Deed[]): (Deed | null)[] {
  const written = new Map<string, Deed[]>();
  const commands: { command: string; deed: Deed }[] = [];
  const note = (line: string, deed: Deed): void => {
    const writers = written.get(line.trim());
    if (writers) writers.push(deed);
    else written.set(line.trim(), [deed]);
  };
  for (const deed of deeds) {
    for (const write of deed.tool.writes)
      if (paths.includes(write.path)) for (const line of write.lines) note(line, deed);
    const command = paths.map((path) => commandOn(deed.tool, path)).find((found) => found !== null);
    if (command === undefined) continue;
    commands.push({ command, deed });
    for (const line of command.split("\n")) note(line, deed);
  }
  const whole = lines.map((line) => written.get(line.trim())?.pop() ?? null);

  // An edit may replace a part of a line, and a command may hold a line among its arguments.
  const fragments = deeds
    .filter(({ tool }) => /edit|replace/i.test(tool.name))
    .flatMap((deed) =>
      deed.tool.writes
        .filter(({ path }) => paths.includes(path))
        .flatMap((write) => write.lines.map((line) => ({ text: line.trim(), deed }))),
    )
    .filter(({ text }) => text.length >= SHORTEST_FRAGMENT && written.get(text)?.length)
    .slice(-MOST_FRAGMENTS);
  return lines.map((line, at) => {
    const text = line.trim();
    if (whole[at] || text.length < SHORTEST_FRAGMENT) return whole[at] ?? null;
    const found =
      fragments.findLast((fragment) => text.includes(fragment.text)) ??
      commands.findLast(({ command }) => command.includes(text));
    return found?.deed ?? null;
  });
}

/** How many of the lines that were added between two trees the agent wrote, and how many it did not. */
export async function linesByAuthor(
  objects: ObjectStore,
  [from, to]: [Oid, Oid],
  files: FileStat[],
  deeds: Deed[],
): Promise<{ agent: number; person: number }> {
  const blobAt = async (tree: Oid, path: string): Promise<Oid | null> => {
    const entry = await leafAt(objects, tree, toRepoPath(path));
    return entry && entry.mode !== GITLINK ? entry.oid : null;
  };
  const edited = new Set(deeds.flatMap(({ tool }) => tool.writes.map(({ path }) => path)));
  const commands = deeds.flatMap(({ tool }) => (SHELL.test(tool.name) ? stringsIn(tool.input) : [])).join("\n");
  const counts = { agent: 0, person: 0 };
  for (const { path, from: oldPath, insertions } of files) {
    if (!insertions) continue;
    const paths = oldPath === null ? [path] : [path, oldPath];
    const touched = paths.some((one) => edited.has(one) || commands.includes(basename(one)));
    const after = touched ? await blobAt(to, path) : null;
    let agent = 0;
    if (after) {
      const origin = await lineOrigins(objects, await blobAt(from, oldPath ?? path), after);
      const added = ((await linesIn(objects, after)) ?? []).filter((_, line) => origin(line) === null);
      agent = Math.min(insertions, writersOf(added, paths, deeds).filter(Boolean).length);
    }
    counts.agent += agent;
    counts.person += insertions - agent;
  }
  return counts;
}
