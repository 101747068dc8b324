// Decides from the conversation who wrote a line: it is the agent's if one of the agent's tool calls contains its text.
import { basename } from "node:path/posix";
import type { ToolCall } from "../../agents/index.ts";
import type { Oid } from "../../domain/ids.ts";
import { lineOrigins } from "../../git/diff/hunks.ts";
import type { FileStat } from "../../git/diff/patch.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { toRepoPath } from "../../git/objects/path.ts";
import { GITLINK } from "../../git/objects/tree-format.ts";
import { leafAt } from "../../git/objects/trees.ts";
import type { Call } from "../../runtime/call.ts";
import { stringsIn } from "../../text/json-strings.ts";
import { conversationsIn } from "../conversation/collection.ts";
import type { Session } from "../core/session.ts";
import { type AnsweredToolCall, succeeded, workBetween } from "./turn-work.ts";

const LARGEST_TEXT = 16 * 2 ** 20;
/** A shorter text that matches inside a longer one probably does so by chance. */
const SHORTEST_FRAGMENT = 4;
const MOST_FRAGMENTS = 2000;
const SHELL = /bash|shell|exec|terminal|command/i;

/** Returns a file's lines without their line ends, or null if the file is binary or too large. */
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

/** Lists the successful tool calls, of any conversation, that the context `to` has and the context `from` lacks. */
export async function toolCallsBetween(
  session: Session,
  from: Oid | null,
  to: Oid | null,
  call: Call,
): Promise<AnsweredToolCall[]> {
  if (from === to) return [];
  const works = await workBetween(
    session,
    await conversationsIn(session, from, call),
    await conversationsIn(session, to, call),
  );
  return works.flatMap(({ toolCalls }) => toolCalls.filter(({ tool }) => succeeded(tool)));
}

/** Returns a tool call's shell command if it names the file, and otherwise null. */
function commandOn({ name, input }: ToolCall, path: string): string | null {
  const command = SHELL.test(name) ? stringsIn(input).join("\n") : "";
  return command.includes(basename(path)) ? command : null;
}

/**
 * Finds the tool call that wrote each of a file's new lines, or null. When whole lines are matched, a line that a tool
 * wrote once accounts for only one of several equal lines.
 */
export function writersOf(
  lines: string[],
  paths: string[],
  toolCalls: AnsweredToolCall[],
): (AnsweredToolCall | null)[] {
  const written = new Map<string, AnsweredToolCall[]>();
  const commands: { command: string; toolCall: AnsweredToolCall }[] = [];
  const note = (line: string, toolCall: AnsweredToolCall): void => {
    const writers = written.get(line.trim());
    if (writers) writers.push(toolCall);
    else written.set(line.trim(), [toolCall]);
  };
  for (const toolCall of toolCalls) {
    for (const write of toolCall.tool.writes)
      if (paths.includes(write.path)) for (const line of write.lines) note(line, toolCall);
    const command = paths.map((path) => commandOn(toolCall.tool, path)).find((found) => found !== null);
    if (command === undefined) continue;
    commands.push({ command, toolCall });
    for (const line of command.split("\n")) note(line, toolCall);
  }
  const whole = lines.map((line) => written.get(line.trim())?.pop() ?? null);

  // An edit may replace a part of a line, and a command may hold a line among its arguments.
  const fragments = toolCalls
    .filter(({ tool }) => /edit|replace/i.test(tool.name))
    .flatMap((toolCall) =>
      toolCall.tool.writes
        .filter(({ path }) => paths.includes(path))
        .flatMap((write) => write.lines.map((line) => ({ text: line.trim(), toolCall }))),
    )
    .filter(({ text }) => text.length >= SHORTEST_FRAGMENT && written.get(text)?.length)
    .slice(-MOST_FRAGMENTS);
  return lines.map((line, at) => {
    const text = line.trim();
    if (whole[at] || text.length < SHORTEST_FRAGMENT) return whole[at] ?? null;
    const found =
      fragments.findLast((fragment) => text.includes(fragment.text)) ??
      commands.findLast(({ command }) => command.includes(text));
    return found?.toolCall ?? null;
  });
}

/** Counts the lines added between two trees: those that the agent wrote, and the rest. */
export async function linesByAuthor(
  objects: ObjectStore,
  [from, to]: [Oid, Oid],
  files: FileStat[],
  toolCalls: AnsweredToolCall[],
): Promise<{ agent: number; person: number }> {
  const blobAt = async (tree: Oid, path: string): Promise<Oid | null> => {
    const entry = await leafAt(objects, tree, toRepoPath(path));
    return entry && entry.mode !== GITLINK ? entry.oid : null;
  };
  const edited = new Set(toolCalls.flatMap(({ tool }) => tool.writes.map(({ path }) => path)));
  const commands = toolCalls.flatMap(({ tool }) => (SHELL.test(tool.name) ? stringsIn(tool.input) : [])).join("\n");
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
      agent = Math.min(insertions, writersOf(added, paths, toolCalls).filter(Boolean).length);
    }
    counts.agent += agent;
    counts.person += insertions - agent;
  }
  return counts;
}
