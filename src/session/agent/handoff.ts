// The hand-off brief: what a person, or another agent, needs in order to go on.

import { isClosingNote, titleOf } from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import type { CheckpointId, SessionId } from "../../domain/ids.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { changesBetween, type FileChange } from "../../workspace/changes.ts";
import { type Conversations, conversationsOnLine } from "../conversation/collection.ts";
import { contextNow, redacts } from "../conversation/current-context.ts";
import {
  amended,
  combine,
  type Handoff,
  type NoteAddition,
  readHandoff,
  redactNote,
  saysAnything,
  WAITING_NOTES,
  waitingKey,
} from "../conversation/handoff-note.ts";
import { withMergedNote } from "../conversation/merged-line.ts";
import type { Device } from "../core/device.ts";
import { fetchLayout, pointAt, resolveRef, type View } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { chooseConversation, type ListedConversation, listOf } from "../reading/conversations.ts";
import { keyOf, transcriptIn } from "../reading/transcript.ts";
import { branchFor } from "../repository/open-target.ts";
import { withReadView } from "../sessions/landing.ts";

const TURNS = 3;
const LONGEST_TEXT = 2000;
const MOST_FILES = 100;
const MOST_CONVERSATIONS = 20;
/** A brief is one argument of a command, and Linux allows that 128 KiB. */
const LONGEST_BRIEF = 40_000;

interface Brief {
  session: SessionId;
  checkpoint: CheckpointId | null;
  agent: string | null;
  note: Handoff | null;
  /** The files changed since the base. */
  changes: FileChange[];
  /** The conversations of the whole line, the current one last. */
  conversations: ListedConversation[];
  turns: { prompt: string; answer: string }[];
  /** Set if the branch that is checked out is not the one that the work was done on. */
  otherBranch: { expected: string; current: string } | null;
  /** The whole brief as Markdown. */
  text: string;
}

const clipped = (text: string, longest: number): string =>
  text.length > longest ? `${text.slice(0, longest)}…` : text;
const quoted = (text: string): string => text.trim().replace(/^/gm, "> ");

/** Returns the last turns of these conversations, which are in order. A turn that a fork repeats counts once. */
async function lastTurns(
  session: Session,
  { parts }: Conversations,
  ids: string[],
  count: number,
): Promise<Brief["turns"]> {
  let turns: Brief["turns"] = [];
  const seen = new Set<string>();
  for (const id of ids.toReversed()) {
    const part = parts.get(id);
    if (!part || turns.length >= count) break;
    const own: (Brief["turns"][number] & { key: string })[] = [];
    for (const message of (await transcriptIn(session, part)).messages) {
      const { role, text, copied } = message;
      // Copied turns are quoted from their own conversation, if that is among these.
      if (copied && (ids.length > 1 || isClosingNote(message))) continue;
      const last = own.at(-1);
      if (role === "user" || role === "note")
        own.push({ prompt: clipped(text, LONGEST_TEXT), answer: "", key: keyOf(message) });
      else if (role === "assistant" && last && text && !(copied && last.answer))
        last.answer = clipped(text, LONGEST_TEXT);
    }
    turns = [...own.filter(({ key }) => !seen.has(key)).map(({ prompt, answer }) => ({ prompt, answer })), ...turns];
    for (const { key } of own) seen.add(key);
  }
  return turns.slice(Math.max(0, turns.length - count));
}

function conversationLines(conversations: ListedConversation[]): string[] {
  if (conversations.length < 2) return [];
  const lines = conversations.slice(-MOST_CONVERSATIONS).map(({ id, agent, title, turns, current }) => {
    const about = `${titleOf(agent)}, ${turns} turn${turns === 1 ? "" : "s"}${current ? ", current" : ""}`;
    return `${short(id)} (${about}): ${title}`;
  });
  const earlier = conversations.length - lines.length;
  return earlier > 0 ? [`${earlier} earlier`, ...lines] : lines;
}

const section = (title: string, lines: string[] = []): string[] =>
  lines.length > 0 ? [`## ${title}`, lines.join("\n")] : [];
const list = (items: string[] = []): string[] => items.map((item) => `- ${item.replaceAll("\n", "\n  ")}`);

/** The hand-off note as Markdown, with the warning of another branch. It is empty if there is neither. */
export const noteText = ({ note, otherBranch }: Pick<Brief, "note" | "otherBranch">): string =>
  [
    ...(otherBranch ? [`Warning: ${branchWarning(otherBranch)}.`] : []),
    ...section("Summary", note?.summary ? [note.summary] : []),
    ...section("Plan", note?.plan ? [`Step ${note.plan.step} of ${note.plan.of}.`] : []),
    ...section("Next steps", list(note?.next)),
    ...section("Failed approaches", list(note?.failed)),
    ...section("Learnings", list(note?.learnings)),
  ].join("\n\n");

function markdown(heading: string, brief: Omit<Brief, "text">): string {
  const { changes, conversations, turns } = brief;
  const files = changes.slice(0, MOST_FILES).map(({ path, status }) => `${path} (${status})`);
  if (changes.length > MOST_FILES) files.push(`and ${changes.length - MOST_FILES} more`);
  const said = turns.flatMap(({ prompt, answer }) => [
    `User:\n${quoted(prompt)}`,
    ...(answer ? [`Agent:\n${quoted(answer)}`] : []),
  ]);
  return [
    heading,
    ...[noteText(brief)].filter(Boolean),
    ...section("Files changed since the base", list(files)),
    ...section("Conversations (`waymark conversation --id ID` shows one)", list(conversationLines(conversations))),
    ...section("Last turns", said.length > 0 ? [said.join("\n\n")] : []),
  ].join("\n\n");
}

const branchWarning = ({ expected, current }: NonNullable<Brief["otherBranch"]>): string =>
  `this work was done on the branch ${expected}, but ${current} is checked out`;

async function branchesDiffer({ session, workspace }: View, note: Handoff | null): Promise<Brief["otherBranch"]> {
  const expected = note?.branch ?? workspace?.record.branch;
  const current = workspace && (await (await Repository.at(session.device.git, workspace.root))?.branch());
  // `open` checks out a branch of its own for the same work.
  return expected && current && current !== expected && current !== branchFor(session) ? { expected, current } : null;
}

export async function briefOf(view: View, { ref, id, turns = TURNS }: Request<"handoff">, call: Call): Promise<Brief> {
  const { session } = view;
  const here = ref === undefined ? view.workspace : null;
  const point = await resolveRef(view, ref ?? "@");
  const { context } = here ? await contextNow(here) : point;
  const files = here ? here.layout((await here.snapshot()).contents) : await fetchLayout(view, point, call);
  const base = await fetchLayout(view, pointAt(view, null, point.anchor), call);
  const all = await conversationsOnLine(session, { context, position: point.position }, call);
  const conversations = await listOf(session, all, call);
  const chosen = await chooseConversation(view, all, id);
  const agent = conversations.find((one) => one.id === chosen?.id)?.agent ?? null;
  const quotedFrom = chosen && id !== undefined ? [chosen.id] : conversations.map((one) => one.id);
  const stored = await readHandoff(session, context, call);
  const saved = here ? await withMergedNote(here, stored) : stored;
  const waiting = here && (await here.device.table(WAITING_NOTES).get(waitingKey(here)));
  const note = waiting ? amended(saved, waiting) : saved;
  const brief = {
    session: session.id,
    checkpoint: point.position,
    agent,
    note,
    changes: await changesBetween(session.objects, base, files),
    conversations,
    turns: await lastTurns(session, all, quotedFrom, turns),
    otherBranch: await branchesDiffer(view, note),
  };
  if (brief.otherBranch) call.warn(branchWarning(brief.otherBranch));
  const about = [
    `# Hand-off: ${session.header.name}\n`,
    point.kind === "checkpoint" &&
      `${here ? "Last checkpoint" : "Checkpoint"}: ${short(point.checkpoint.id)} ${point.checkpoint.title}`,
    agent && `Conversation so far: ${titleOf(agent)}`,
  ];
  return { ...brief, text: markdown(about.filter(Boolean).join("\n").trim(), brief) };
}

/** Builds the first prompt for an agent that takes over. */
export function openingPrompt({ text }: Brief): string {
  const opening =
    "You are taking over work in this directory, whose files are already as described. Go on from this brief.";
  return `${opening}\n\n${clipped(text, LONGEST_BRIEF).replaceAll("\0", "")}`;
}

export function handoff(device: Device, request: Request<"handoff">, call: Call): Promise<Brief> {
  return withReadView(device, request, call, (view) => briefOf(view, request, call));
}

/** Adds to the hand-off note of the next save, and returns all the additions that wait for that save. */
export function noteHandoff(
  device: Device,
  { cwd, ...given }: Request<"noteHandoff">,
  call: Call,
): Promise<NoteAddition> {
  return device.workspaces.use(cwd, call, async (workspace) => {
    const [table, key] = [workspace.device.table(WAITING_NOTES), waitingKey(workspace)];
    const waiting = combine((await table.get(key)) ?? {}, redacts(workspace) ? await redactNote(given) : given);
    if (saysAnything(waiting)) await device.database.write([table.put(key, waiting)]);
    return waiting;
  });
}
