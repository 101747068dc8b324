// The hand-off brief: what a person, or another agent, needs in order to go on.

import { type Message, readConversation, titleOf } from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import type { CheckpointId, SessionId } from "../../domain/ids.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { changesBetween, type FileChange } from "../../workspace/changes.ts";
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
import { loadConversation } from "../conversation/stored.ts";
import type { Device } from "../core/device.ts";
import { fetchLayout, pointAt, resolveRef, type View, withView } from "../core/points.ts";
import { branchFor } from "../repository/open-target.ts";

const TURNS = 3;
const LONGEST_TEXT = 2000;
const MOST_FILES = 100;
/** A brief is one argument of a command, and Linux allows that 128 KiB. */
const LONGEST_BRIEF = 40_000;

interface Brief {
  session: SessionId;
  checkpoint: CheckpointId | null;
  agent: string | null;
  note: Handoff | null;
  /** The files changed since the base. */
  changes: FileChange[];
  turns: { prompt: string; answer: string }[];
  /** Set if the branch that is checked out is not the one that the work was done on. */
  otherBranch: { expected: string; current: string } | null;
  /** The whole brief as Markdown. */
  text: string;
}

const clipped = (text: string, longest: number): string =>
  text.length > longest ? `${text.slice(0, longest)}…` : text;
const quoted = (text: string): string => text.trim().replace(/^/gm, "> ");

function lastTurns(messages: Message[], count: number): Brief["turns"] {
  const turns: Brief["turns"] = [];
  for (const { role, text } of messages) {
    const last = turns.at(-1);
    if (role === "user" || role === "note") turns.push({ prompt: clipped(text, LONGEST_TEXT), answer: "" });
    else if (role === "assistant" && last && text) last.answer = clipped(text, LONGEST_TEXT);
  }
  return turns.slice(Math.max(0, turns.length - count));
}

function markdown(heading: string, { note, changes, turns, otherBranch }: Omit<Brief, "text">): string {
  const section = (title: string, lines: string[] = []): string[] =>
    lines.length > 0 ? [`## ${title}`, lines.join("\n")] : [];
  const list = (items: string[] = []): string[] => items.map((item) => `- ${item.replaceAll("\n", "\n  ")}`);
  const files = changes.slice(0, MOST_FILES).map(({ path, status }) => `${path} (${status})`);
  if (changes.length > MOST_FILES) files.push(`and ${changes.length - MOST_FILES} more`);
  const said = turns.flatMap(({ prompt, answer }) => [
    `User:\n${quoted(prompt)}`,
    ...(answer ? [`Agent:\n${quoted(answer)}`] : []),
  ]);
  return [
    heading,
    ...(otherBranch ? [`Warning: ${branchWarning(otherBranch)}.`] : []),
    ...section("Summary", note?.summary ? [note.summary] : []),
    ...section("Plan", note?.plan ? [`Step ${note.plan.step} of ${note.plan.of}.`] : []),
    ...section("Next steps", list(note?.next)),
    ...section("Failed approaches", list(note?.failed)),
    ...section("Learnings", list(note?.learnings)),
    ...section("Files changed since the base", list(files)),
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

export async function briefOf(view: View, { ref, turns = TURNS }: Request<"handoff">, call: Call): Promise<Brief> {
  const { session } = view;
  const here = ref === undefined ? view.workspace : null;
  const point = await resolveRef(view, ref ?? "@");
  const context = here ? (await contextNow(here)).context : point.context;
  const files = here ? here.layout((await here.snapshot()).contents) : await fetchLayout(view, point, call);
  const base = await fetchLayout(view, pointAt(view, null, point.anchor), call);
  const stored = await loadConversation(session, context, call);
  const saved = await readHandoff(session, context, call);
  const waiting = here && (await here.device.table(WAITING_NOTES).get(waitingKey(here)));
  const note = waiting ? amended(saved, waiting) : saved;
  const brief = {
    session: session.id,
    checkpoint: point.position,
    agent: stored?.origin.agent ?? null,
    note,
    changes: await changesBetween(session.objects, base, files),
    turns: stored ? lastTurns(readConversation(stored).messages, turns) : [],
    otherBranch: await branchesDiffer(view, note),
  };
  if (brief.otherBranch) call.warn(branchWarning(brief.otherBranch));
  const about = [
    `# Hand-off: ${session.header.name}\n`,
    point.kind === "checkpoint" &&
      `${here ? "Last checkpoint" : "Checkpoint"}: ${short(point.checkpoint.id)} ${point.checkpoint.title}`,
    stored && `Conversation so far: ${titleOf(stored.origin.agent)}`,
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
  return withView(device, request, call, (view) => briefOf(view, request, call));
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
