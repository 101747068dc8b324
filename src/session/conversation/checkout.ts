// Checks out the files and the conversation together. The checkout's own durable write records the switch of
// conversation. The transcript is written afterwards, and if that is interrupted, `waymark resume` writes it.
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
import { mayReceive, unapprovedFor } from "../agent-settings/naming.ts";
import { type CheckoutPlan, type CheckoutResult, checkOut } from "../core/checkout.ts";
import type { Point } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import {
  type ChosenConversation,
  type Conversations,
  conversationsIn,
  currentPart,
  NO_CONVERSATIONS,
  sameConversations,
} from "./collection.ts";
import { agentWorkspaceOf, type Departure, lastSwitch, switchTo } from "./current.ts";
import { type ContextNow, contextNow, redacts } from "./current-context.ts";
import { bookmarkRebuilt } from "./intake.ts";
import { receiveMemory } from "./memory.ts";
import { recordTranscript, removeSpareTranscripts, reuseTranscript, withRebuiltTranscripts } from "./rebuilt.ts";
import { loadPart, outlineOf, sameTurns, turnsOf } from "./stored.ts";
import { liveConversation } from "./survey.ts";
import { noteRebuilt, transcriptHolding } from "./transcripts.ts";
import { replaceUnsaved, setCurrentTranscript } from "./unsaved.ts";

/** The command that resumes a conversation, and where to run it. */
export interface Resumption {
  agent: AgentName;
  title: string;
  command: string[];
  cwd: string;
}

export interface CheckedResumption extends Resumption {
  /** The settings files that another device wrote, which the user must approve before the command is run. */
  unapproved: string[];
}

export interface ConversationCheckout extends CheckoutResult {
  /** Null if the checkout leaves no conversation that an agent can resume. */
  resume: CheckedResumption | null;
  /** Whether the conversation changed. An agent that is running does not notice the change. */
  switched: boolean;
}

/** The workspace's context just before a checkout. */
type LeftContext = Pick<ContextNow, "context" | "part" | "found" | "isNew"> &
  Partial<Pick<ContextNow, "conversations">>;

export function resumptionOf(located: Located, launch?: Launch): Resumption | null {
  const { agent } = located.origin;
  if (!isResumable(agent)) return null;
  return { agent, title: titleOf(agent), command: resumeCommand(located, launch), cwd: located.cwd };
}

export function freshStart(agent: AgentName, cwd: string, launch?: Launch): Resumption {
  return { agent, title: titleOf(agent), command: startCommand(agent, launch), cwd };
}

/**
 * Writes a transcript for the conversation `id`, or reuses an untouched one. Returns null if no agent can resume its
 * format.
 */
async function rebuildTranscript(
  workspace: Workspace,
  { id, part, isCurrent }: ChosenConversation,
  launch?: Launch,
): Promise<Resumption | null> {
  const { device, session, root, position } = workspace;
  const outline = await outlineOf(session.objects, part);
  const { agent } = outline.origin;
  if (!isResumable(agent)) return null;
  await receiveMemory(workspace, agent);
  const stored = await loadPart(session.objects, part);
  const agentWorkspace = agentWorkspaceOf(workspace);
  const source = { turns: await turnsOf(session.objects, part), directory: outline.origin.directory };
  const rebuilt =
    (await reuseTranscript(workspace, source)) ??
    (await rebuildConversation(stored, agentWorkspace, device.clock.now()));
  if (!rebuilt) return freshStart(agent, root, launch);

  // Bookmark only the stored files that later turns can be appended to: those that do not continue an earlier file, and
  // that end with a complete line.
  for (const { name, bytes } of stored.files) {
    if (name.startsWith(EARLIER)) outline.files.delete(MAIN);
    if ((name === MAIN || name.endsWith(".jsonl")) && bytes.at(-1) !== 0x0a) outline.files.delete(name);
  }
  const found = findConversation(agentWorkspace, { agent, transcript: rebuilt.transcript });
  if (found) await bookmarkRebuilt(session, found, outline, redacts(workspace));
  await device.database.write([
    ...(found
      ? [await recordTranscript(workspace, found, source), noteRebuilt(workspace, found, id, source.turns)]
      : []),
    ...(isCurrent ? await switchTo(workspace, [], { position, part, transcript: rebuilt.transcript }) : []),
    ...(isCurrent ? await setCurrentTranscript(workspace, rebuilt.transcript) : []),
  ]);
  await removeSpareTranscripts(workspace);
  return resumptionOf(rebuilt, launch);
}

/**
 * Returns a capture of the turns that no checkpoint holds. Returns nothing if the checkout will capture unsaved files,
 * as that capture holds the turns too, or if the latest capture has them already.
 */
async function captureUnsavedTurns(
  workspace: Workspace,
  plan: CheckoutPlan,
  filesOnDisk: Contents,
  left: LeftContext,
): Promise<Change[]> {
  const { device, session, root } = workspace;
  const filesWillBeCaptured = !sameContents(filesOnDisk, workspace.saved) && !sameContents(filesOnDisk, plan.contents);
  if (filesWillBeCaptured) return [];
  const latest = await device.captures.latest(session.id, root);
  if (latest?.context === left.context && sameContents(latest.contents, filesOnDisk)) return [];
  return [
    device.captures.put(workspace.capture("auto", `Conversation before ${plan.action}`, filesOnDisk, left.context)),
  ];
}

interface ConversationTarget {
  /** The stored conversations to switch to, or undefined to keep the workspace's. Null is for no conversation. */
  part: Conversations | null | undefined;
  /** A transcript on this disk that holds the current one of those already. */
  transcript?: string;
  /** Set if only the current one of those goes back, and the agents in the others may carry on. */
  keepsOthers?: boolean;
  /** The context before the checkout, if the caller has read it already. */
  left?: LeftContext;
  launch?: Launch;
  /** Replaces the stored list of switches that `undo` can take back. */
  departures?: Departure[];
}

/**
 * Returns the conversations to switch to at `point`. A capture without a context did not record any, so for one of
 * those it returns undefined, which keeps the workspace's.
 */
export async function conversationAt(session: Session, point: Point, call: Call): Promise<ConversationTarget["part"]> {
  if (point.kind === "capture" && point.context === null) return undefined;
  return point.context === null ? null : conversationsToSwitchTo(session, point.context, call);
}

async function conversationsToSwitchTo(
  session: Session,
  context: Oid | null,
  call: Call,
): Promise<Conversations | null> {
  const held = await conversationsIn(session, context, call);
  return held.current === null ? null : held;
}

/** Runs `checkOut`, and switches to the conversations in `to`. It never changes the old transcript. */
export async function checkOutWithConversation(
  workspace: Workspace,
  plan: CheckoutPlan,
  to: ConversationTarget,
): Promise<ConversationCheckout> {
  const { session, call } = workspace;
  const left = to.left ?? (await contextNow(workspace));
  const before = left.conversations ?? NO_CONVERSATIONS;
  const after = to.part === undefined ? before : (to.part ?? NO_CONVERSATIONS);
  const part = currentPart(after);
  const switched = !(await sameTurns(session.objects, left.part, part));
  if (plan.dryRun) return { ...(await checkOut(workspace, plan)), resume: null, switched };

  const isChanged = switched || !(await sameConversations(session.objects, before, after));
  const last = await lastSwitch(workspace);
  const from = left.found?.transcript ?? null;
  const transcript = (switched ? to.transcript : part && from) ?? null;
  const departure = { action: plan.action, context: left.context, transcript: from };
  const known = to.departures ?? last?.departures ?? [];
  const departures = isChanged && plan.undoable ? [...known, departure] : known;
  const unsaved = isChanged && left.isNew && existsSync(workspace.root);
  const isAnother = to.keepsOthers && after.current !== null && after.current !== before.current;
  const leaving = isAnother
    ? [(await transcriptHolding(workspace, before, after.current))?.transcript]
    : [last?.transcript, from];
  const sparesOthers = to.keepsOthers || to.part === undefined;
  const filesOnDisk = plan.from ?? (unsaved ? (await workspace.snapshot()).contents : undefined);
  const changes = [
    ...(plan.changes ?? []),
    ...(unsaved && filesOnDisk ? await captureUnsavedTurns(workspace, plan, filesOnDisk, left) : []),
    ...(await switchTo(workspace, leaving, { position: plan.position, part, transcript, departures })),
    ...(await replaceUnsaved(workspace, after, { transcript, sparesOthers })),
  ];
  const result = await checkOut(workspace, { ...plan, from: filesOnDisk, changes, context: async () => left.context });
  if (to.part === undefined || part === null || after.current === null) return { ...result, resume: null, switched };
  try {
    const live = transcript === null ? null : await liveConversation(workspace);
    const resume = await resumeOrRebuild(workspace, live, { id: after.current, part, isCurrent: true }, to.launch);
    const unapproved = resume && (await mayReceive(workspace)) ? await unapprovedFor(workspace, resume.agent) : [];
    return { ...result, resume: resume && { ...resume, unapproved }, switched };
  } catch (error) {
    const { message } = explain(error);
    call.warn(`the files are in place, but the conversation is not: ${message}; \`waymark resume\` tries again`);
    return { ...result, resume: null, switched };
  }
}

/** Resumes the transcript on disk if its working directory still exists, and otherwise rebuilds one. */
export function resumeOrRebuild(
  workspace: Workspace,
  live: ConversationOnDisk | null,
  chosen: ChosenConversation,
  launch?: Launch,
): Promise<Resumption | null> {
  return live && existsSync(live.cwd)
    ? Promise.resolve(resumptionOf(live, launch))
    : withRebuiltTranscripts(workspace.device, () => rebuildTranscript(workspace, chosen, launch));
}

/** Checks out the files for `undo`. If the undone step switched conversations, it also switches back. */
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
    part: await conversationsToSwitchTo(workspace.session, step.context, workspace.call),
    transcript: last.transcript !== null && existsSync(last.transcript) ? last.transcript : undefined,
    departures: departures.slice(0, -1),
  });
}
