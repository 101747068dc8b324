// A context's `handoff` part: one JSON file, `note`.

import * as z from "zod";
import { redactText } from "../../agents/index.ts";
import { defineTable } from "../../database/table.ts";
import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { FILE } from "../../git/objects/tree-format.ts";
import type { Call } from "../../runtime/call.ts";
import { decodeJson, encodeJson } from "../../text/json.ts";
import { partOf } from "../core/context.ts";
import type { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import { refuseNewer } from "./version.ts";

const VERSION = 1;
const MOST_REMARKS = 50;

const Remarks = z.array(z.string());
const Plan = z.object({ step: z.int(), of: z.int() });
const Handoff = z.object({
  summary: z.string(),
  learnings: Remarks,
  failed: Remarks,
  next: Remarks,
  plan: Plan.nullable(),
  /** The git branch that was checked out when the note last changed. */
  branch: z.string().nullable(),
});
export type Handoff = z.infer<typeof Handoff>;

const NoteAddition = z
  .object({ summary: z.string(), learnings: Remarks, failed: Remarks, next: Remarks, plan: Plan })
  .partial();
/** What is to be added to the note. */
export type NoteAddition = z.infer<typeof NoteAddition>;

const BLANK: Handoff = { summary: "", learnings: [], failed: [], next: [], plan: null, branch: null };

export const saysAnything = (addition: NoteAddition): boolean =>
  Object.values(addition).some((value) => value !== undefined);

/**
 * Combines two additions. Learnings and failed approaches accumulate. The other fields describe the current state, so
 * the later value replaces the earlier.
 */
export function combine(earlier: NoteAddition, later: NoteAddition): NoteAddition {
  const both = (a?: string[], b?: string[]): string[] | undefined =>
    a && b ? [...new Set([...a, ...b])].slice(-MOST_REMARKS) : (a ?? b);
  return {
    summary: later.summary ?? earlier.summary,
    learnings: both(earlier.learnings, later.learnings),
    failed: both(earlier.failed, later.failed),
    next: later.next ?? earlier.next,
    plan: later.plan ?? earlier.plan,
  };
}

export function amended(note: Handoff | null, addition: NoteAddition): Handoff {
  const { plan: before, ...rest } = note ?? BLANK;
  const { summary = "", learnings = [], failed = [], next = [], plan = before } = combine(rest, addition);
  return { summary, learnings, failed, next, plan, branch: rest.branch };
}

/**
 * Combines the notes of two lines that parted with the note `base`. What only one line changed takes that line's value.
 * Where both did, it keeps both summaries, the next steps of both, and the plan position of `ours`.
 */
export function mergeNotes(base: Handoff | null, ours: Handoff | null, theirs: Handoff | null): Handoff | null {
  if (!ours || !theirs) return ours ?? theirs;
  const old = base ?? BLANK;
  const { learnings = [], failed = [] } = combine({ ...ours, plan: undefined }, { ...theirs, plan: undefined });
  const summaries = [...new Set([ours.summary, theirs.summary])].filter((text) => text !== old.summary);
  const isDone = (step: string): boolean =>
    old.next.includes(step) && !(ours.next.includes(step) && theirs.next.includes(step));
  return {
    summary: summaries.length > 0 ? summaries.filter(Boolean).join("\n\n") : old.summary,
    learnings,
    failed,
    next: [...new Set([...ours.next, ...theirs.next])].filter((step) => !isDone(step)),
    plan: JSON.stringify(ours.plan) === JSON.stringify(old.plan) ? theirs.plan : ours.plan,
    branch: ours.branch,
  };
}

/** The additions that wait for each workspace's next save, keyed by `waitingKey`. */
export const WAITING_NOTES = defineTable({
  name: "handoff",
  owner: "conversation",
  scope: "session",
  row: NoteAddition,
  rootOf: ([key]) => key.slice(key.indexOf("/") + 1),
  movedTo: ([key, note], root) => [key.slice(0, key.indexOf("/") + 1) + root, note],
});

export const waitingKey = ({ session, root }: Pick<Workspace, "session" | "root">): string => `${session.id}/${root}`;

export async function redactNote({ summary, learnings, failed, next, plan }: NoteAddition): Promise<NoteAddition> {
  const each = async (remarks?: string[]): Promise<string[] | undefined> =>
    remarks && Promise.all(remarks.map(redactText));
  return {
    summary: summary && (await redactText(summary)),
    learnings: await each(learnings),
    failed: await each(failed),
    next: await each(next),
    plan,
  };
}

export async function writeHandoff(objects: ObjectStore, note: Handoff): Promise<Oid> {
  const writer = new ObjectWriter(objects);
  const oid = await writer.add("blob", encodeJson({ version: VERSION, ...note }));
  const part = await writer.addTree(new Map([["note", { mode: FILE, oid }]]));
  await writer.flush();
  return part;
}

/**
 * Reads the hand-off note in a context, and fetches it if needed. A checkpoint that adds nothing has its parent's note.
 */
export async function readHandoff(session: Session, context: Oid | null, call: Call): Promise<Handoff | null> {
  const part = await partOf(session, context, "handoff", call);
  const entry = part && (await session.objects.tree(part)).get("note");
  if (!entry) return null;
  const bytes = await session.objects.read(entry.oid, "blob");
  refuseNewer("the hand-off note", bytes, VERSION);
  const note = decodeJson(Handoff, bytes);
  if (!note) call.warn("the hand-off note cannot be read");
  return note;
}
