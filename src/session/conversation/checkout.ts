// Moves the files and the conversation together. The switch of conversation is in the move's own durable write, and
// the transcript is written afterwards: if that is cut short, `resume` writes it.
import { existsSync } from "node:fs";
import {
  type AgentName,
  type ConversationOnDisk,
  EARLIER,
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
import type { Change } from "../../database/database.ts";
import { explain } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { type Contents, sameContents } from "../../timeline/facts.ts";
import { type CheckoutPlan, type CheckoutResult, checkOut } from "../core/checkout.ts";
import { partOf } from "../core/context.ts";
import type { Point } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import { agentWorkspaceOf, type Departure, lastSwitch, liveConversation, switchTo } from "./current.ts";
import { type ContextNow, contextNow, redacts } from "./current-context.ts";
import { bookmarkRebuilt } from "./intake.ts";
import { loadPart, outlineOf, sameTurns } from "./stored.ts";

/** How to take up a conversation. */
export interface Resumption {
  agent: AgentName;
  title: string;
  command: string[];
  cwd: string;
}

export interface ConversationCheckout extends CheckoutResult {
  /** Null if there is no conversation here now that an agent can resume. */
  resume: Resumption | null;
  /** The conversation is another than before, which an agent that is running cannot know. */
  switched: boolean;
}

export type LeftContext = Pick<ContextNow, "context" | "part" | "found" | "isNew">;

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
  const place = agentWorkspaceOf(workspace);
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
async function keepTurns(
  workspace: Workspace,
  plan: CheckoutPlan,
  held: Contents,
  left: LeftContext,
): Promise<Change[]> {
  const { device, session, root } = workspace;
  const filesNeedOne = !sameContents(held, workspace.saved) && !sameContents(held, plan.contents);
  if (filesNeedOne) return [];
  const latest = await device.captures.latest(session.id, root);
  if (latest?.context === left.context && sameContents(latest.contents, held)) return [];
  return [device.captures.put(workspace.capture("auto", `Conversation before ${plan.action}`, held, left.context))];
}

export interface ConversationTarget {
  /** The conversation to go to: null for none, and undefined to stay in the present one. */
  part: Oid | null | undefined;
  /** A transcript on this disk that holds it already. */
  transcript?: string;
  /** What is being left, if that is known already. */
  left?: LeftContext;
  launch?: Launch;
  /** In place of the departures that `undo` knows of. */
  departures?: Departure[];
}

/** A capture that no hook took knows nothing of the conversation, so going there leaves that as it is. */
export async function conversationAt(session: Session, point: Point, call: Call): Promise<ConversationTarget["part"]> {
  if (point.kind === "capture" && point.context === null) return undefined;
  return partOf(session, point.context, "conversation", call);
}

/** `travel`, with the conversation. The transcript that is left is not touched. */
export async function checkOutWithConversation(
  workspace: Workspace,
  plan: CheckoutPlan,
  to: ConversationTarget,
): Promise<ConversationCheckout> {
  const { session, call } = workspace;
  const left = to.left ?? (await contextNow(workspace));
  const part = to.part === undefined ? left.part : to.part;
  const switched = !(await sameTurns(session.objects, left.part, part));
  if (plan.dryRun) return { ...(await checkOut(workspace, plan)), resume: null, switched };

  const from = left.found?.transcript ?? null;
  const transcript = (switched ? to.transcript : part && from) ?? null;
  const departure = { action: plan.action, context: left.context, transcript: from };
  const known = to.departures ?? (await lastSwitch(workspace))?.departures ?? [];
  const departures = switched && plan.undoable ? [...known, departure] : known;
  const unsaved = switched && left.isNew && existsSync(workspace.root);
  const held = plan.from ?? (unsaved ? (await workspace.snapshot()).contents : undefined);
  const changes = [
    ...(plan.changes ?? []),
    ...(unsaved && held ? await keepTurns(workspace, plan, held, left) : []),
    ...(await switchTo(workspace, from, { position: plan.position, part, transcript, departures })),
  ];
  const result = await checkOut(workspace, { ...plan, from: held, changes, context: async () => left.context });
  if (to.part === undefined || part === null) return { ...result, resume: null, switched };
  try {
    const live = transcript === null ? null : await liveConversation(workspace);
    return { ...result, resume: await resumeOrRebuild(workspace, live, part, to.launch), switched };
  } catch (error) {
    const { message } = explain(error);
    call.warn(`the files are in place, but the conversation is not: ${message}; \`waymark resume\` tries again`);
    return { ...result, resume: null, switched };
  }
}

/** The transcript that is on disk, as long as its directory is too, and otherwise a new one. */
export function resumeOrRebuild(
  workspace: Workspace,
  live: ConversationOnDisk | null,
  part: Oid,
  launch?: Launch,
): Promise<Resumption | null> {
  return live && existsSync(live.cwd) ? Promise.resolve(resumptionOf(live, launch)) : rebuild(workspace, part, launch);
}

/** `travel` for `undo`. If the step switched conversations, the one that it left is the workspace's again. */
export async function checkOutForUndo(
  workspace: Workspace,
  plan: CheckoutPlan,
  step: { action: string; context: Oid | null },
): Promise<ConversationCheckout> {
  const departures = (await lastSwitch(workspace))?.departures ?? [];
  const last = departures.at(-1);
  if (last?.action !== step.action || last.context !== step.context)
    return checkOutWithConversation(workspace, plan, { part: undefined });
  return checkOutWithConversation(workspace, plan, {
    part: await partOf(workspace.session, step.context, "conversation", workspace.call),
    transcript: last.transcript !== null && existsSync(last.transcript) ? last.transcript : undefined,
    departures: departures.slice(0, -1),
  });
}
