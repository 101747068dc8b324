// Moves the files and the conversation together. The switch of conversation is in the move's own durable write, and
// the transcript is written afterwards: if that is cut short, `resume` writes it.
import { existsSync } from "node:fs";
import {
  type AgentName,
  EARLIER,
  type Found,
  findConversation,
  isResumable,
  type Launch,
  type Located,
  MAIN,
  rebuildConversation,
  resumeCommand,
  startCommand,
  titleOf,
} from "../../agents/index.ts";
import type { Call } from "../../call.ts";
import { explain } from "../../errors.ts";
import type { Oid } from "../../ids.ts";
import type { Change } from "../../store/database.ts";
import { type Contents, sameContents } from "../../timeline/facts.ts";
import { partOf } from "../context.ts";
import type { Point } from "../points.ts";
import type { Session } from "../session.ts";
import { type Arrival, type Journey, travel } from "../travel.ts";
import type { Workspace } from "../workspace.ts";
import { type Departure, lastSwitch, liveConversation, placeOf, switchTo } from "./current.ts";
import { bookmarkRebuilt } from "./intake.ts";
import { type ContextNow, contextNow, redacts } from "./now.ts";
import { loadPart, outlineOf, sameTurns } from "./stored.ts";

/** How to take up a conversation. */
export interface Resumption {
  agent: AgentName;
  title: string;
  command: string[];
  cwd: string;
}

export interface Return extends Arrival {
  /** Null if there is no conversation here now that an agent can resume. */
  resume: Resumption | null;
  /** The conversation is another than before, which an agent that is running cannot know. */
  switched: boolean;
}

export type Left = Pick<ContextNow, "context" | "part" | "found" | "isNew">;

export function resumptionOf(located: Located, launch?: Launch): Resumption | null {
  const { agent } = located.origin;
  if (!isResumable(agent)) return null;
  return { agent, title: titleOf(agent), command: resumeCommand(located, launch), cwd: located.cwd };
}

export function freshStart(agent: AgentName, cwd: string, launch?: Launch): Resumption {
  return { agent, title: titleOf(agent), command: startCommand(agent, launch), cwd };
}

/** Writes a new transcript of `part`, and makes it the workspace's. Null if it is in no agent's own format. */
export async function rebuild(workspace: Workspace, part: Oid, launch?: Launch): Promise<Resumption | null> {
  const { device, session, root, position } = workspace;
  const outline = await outlineOf(session.objects, part);
  const { agent } = outline.origin;
  if (!isResumable(agent)) return null;
  const stored = await loadPart(session.objects, part);
  const place = placeOf(workspace);
  const rebuilt = await rebuildConversation(stored, place, device.clock.now());
  if (!rebuilt) return freshStart(agent, root, launch);

  // Later turns can be added to a stored file only if it is complete by itself, and ends where a line does.
  for (const { name, bytes } of stored.files) {
    if (name.startsWith(EARLIER)) outline.files.delete(MAIN);
    if ((name === MAIN || name.endsWith(".jsonl")) && bytes.at(-1) !== 0x0a) outline.files.delete(name);
  }
  const found = findConversation(place, { agent, transcript: rebuilt.transcript });
  if (found) await bookmarkRebuilt(session, found, outline, redacts(workspace));
  await device.database.write(await switchTo(workspace, null, { position, part, transcript: rebuilt.transcript }));
  return resumptionOf(rebuilt, launch);
}

/** Turns that no checkpoint holds get a capture even where the files need none. */
async function keepTurns(workspace: Workspace, journey: Journey, held: Contents, left: Left): Promise<Change[]> {
  const { device, session, root } = workspace;
  const filesNeedOne = !sameContents(held, workspace.saved) && !sameContents(held, journey.contents);
  if (filesNeedOne) return [];
  const latest = await device.captures.latest(session.id, root);
  if (latest?.context === left.context && sameContents(latest.contents, held)) return [];
  return [device.captures.put(workspace.capture("auto", `Conversation before ${journey.action}`, held, left.context))];
}

export interface Destination {
  /** The conversation to go to: null for none, and undefined to stay in the present one. */
  part: Oid | null | undefined;
  /** A transcript on this disk that holds it already. */
  transcript?: string;
  /** What is being left, if that is known already. */
  left?: Left;
  launch?: Launch;
  /** In place of the departures that `undo` knows of. */
  departures?: Departure[];
}

/** A capture that no hook took knows nothing of the conversation, so going there leaves that as it is. */
export async function conversationAt(session: Session, point: Point, call: Call): Promise<Destination["part"]> {
  if (point.kind === "capture" && point.context === null) return undefined;
  return partOf(session, point.context, "conversation", call);
}

/** `travel`, with the conversation. The transcript that is left is not touched. */
export async function travelWith(workspace: Workspace, journey: Journey, to: Destination): Promise<Return> {
  const { session, call } = workspace;
  const left = to.left ?? (await contextNow(workspace));
  const part = to.part === undefined ? left.part : to.part;
  const switched = !(await sameTurns(session.objects, left.part, part));
  if (journey.dryRun) return { ...(await travel(workspace, journey)), resume: null, switched };

  const from = left.found?.transcript ?? null;
  const transcript = (switched ? to.transcript : part && from) ?? null;
  const departure = { action: journey.action, context: left.context, transcript: from };
  const known = to.departures ?? (await lastSwitch(workspace))?.departures ?? [];
  const departures = switched && journey.undoable ? [...known, departure] : known;
  const unsaved = switched && left.isNew && existsSync(workspace.root);
  const held = journey.from ?? (unsaved ? (await workspace.snapshot()).contents : undefined);
  const changes = [
    ...(journey.changes ?? []),
    ...(unsaved && held ? await keepTurns(workspace, journey, held, left) : []),
    ...(await switchTo(workspace, from, { position: journey.position, part, transcript, departures })),
  ];
  const arrival = await travel(workspace, { ...journey, from: held, changes, context: async () => left.context });
  if (to.part === undefined || part === null) return { ...arrival, resume: null, switched };
  try {
    const live = transcript === null ? null : await liveConversation(workspace);
    return { ...arrival, resume: await takeUp(workspace, live, part, to.launch), switched };
  } catch (error) {
    const { message } = explain(error);
    call.warn(`the files are in place, but the conversation is not: ${message}; \`waymark resume\` tries again`);
    return { ...arrival, resume: null, switched };
  }
}

/** The transcript that is on disk, as long as its directory is too, and otherwise a new one. */
export function takeUp(
  workspace: Workspace,
  live: Found | null,
  part: Oid,
  launch?: Launch,
): Promise<Resumption | null> {
  return live && existsSync(live.cwd) ? Promise.resolve(resumptionOf(live, launch)) : rebuild(workspace, part, launch);
}

/** `travel` for `undo`. If the step switched conversations, the one that it left is the workspace's again. */
export async function travelBack(
  workspace: Workspace,
  journey: Journey,
  step: { action: string; context: Oid | null },
): Promise<Return> {
  const departures = (await lastSwitch(workspace))?.departures ?? [];
  const last = departures.at(-1);
  if (last?.action !== step.action || last.context !== step.context)
    return travelWith(workspace, journey, { part: undefined });
  return travelWith(workspace, journey, {
    part: await partOf(workspace.session, step.context, "conversation", workspace.call),
    transcript: last.transcript !== null && existsSync(last.transcript) ? last.transcript : undefined,
    departures: departures.slice(0, -1),
  });
}
