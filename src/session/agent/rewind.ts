import { existsSync } from "node:fs";
import { join, relative } from "node:path";
import {
  closingNoteAfterCut,
  cutBefore,
  type Message,
  readConversation,
  redactText,
  type Stored,
  withNote,
} from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import { explain, WaymarkError } from "../../domain/errors.ts";
import type { CaptureId, CheckpointId } from "../../domain/ids.ts";
import { toRepoPath } from "../../git/objects/path.ts";
import type { Call } from "../../runtime/call.ts";
import type { Contents } from "../../timeline/facts.ts";
import { sameContents } from "../../timeline/facts.ts";
import { planForAllFiles, planKeepingFiles, pointToRestore } from "../checkpoints/restore.ts";
import { saveIn } from "../checkpoints/save.ts";
import { type ConversationCheckout, checkOutWithConversation } from "../conversation/checkout.ts";
import { type Conversations, conversationsIn, currentPart, NO_CONVERSATIONS } from "../conversation/collection.ts";
import { takeUpCopy } from "../conversation/copies.ts";
import { contextNow, redacts } from "../conversation/current-context.ts";
import { storeAltered } from "../conversation/intake.ts";
import { hasNewMessages } from "../conversation/new-messages.ts";
import { loadPart, outlineOf } from "../conversation/stored.ts";
import { auditFact } from "../core/audit-fact.ts";
import type { CheckoutPlan } from "../core/checkout.ts";
import type { Device } from "../core/device.ts";
import { type Point, resolveRef } from "../core/points.ts";
import type { Workspace } from "../core/workspace.ts";
import { noSessionIn } from "../core/workspaces.ts";
import { isGitBusy } from "../following/follow.ts";
import { parkedRecords } from "../following/parked.ts";
import { chooseConversation, listOf } from "../reading/conversations.ts";
import { transcriptIn } from "../reading/transcript.ts";
import { pauseAutosave } from "../sessions/autosave-guard.ts";
import { startProvisional } from "../sessions/provisional.ts";
import { turnStarts } from "../sessions/turn-starts.ts";
import { realPath } from "../state/paths.ts";
import { filesAcrossBranches, filesOfNewWorktree } from "./across-branches.ts";
import { cutInOriginal } from "./copied-turns.ts";
import { filesBefore, startOf, warnOfEditsBetweenTurns } from "./files-before.ts";
import { keepingOtherConversations, othersAtWork } from "./others-work.ts";
import { promptsIn } from "./standing-prompts.ts";

interface Rewound extends ConversationCheckout {
  checkpoint: CheckpointId | null;
  /** The checkpoint or capture that the files come from. */
  source: CheckpointId | CaptureId | null;
  /** The first message that was taken back. */
  before: Pick<Message, "id" | "role" | "text"> | null;
  /** The id of the conversation that was rewound. */
  conversation: string | null;
  dryRun: boolean;
}

interface RewindPlan {
  point: Point | null;
  /** The conversations afterwards, apart from the cut. The current one is the one that is rewound. */
  conversations: Conversations;
  /** The conversation after the cut. Null if nothing is cut from it. */
  stored: Stored | null;
  /** The messages that it loses, and then the originals of those that were copied. */
  gone: Message[];
  /** The files come from a session in another space. */
  isFromOutside?: boolean;
}

const SHORTEST_PREFIX = 4;

function messagesWithId(messages: Message[], id: string): Message[] {
  const exact = messages.find((message) => message.id === id) ?? messages.find(({ turn }) => turn === id);
  if (exact) return [exact];
  return id.length < SHORTEST_PREFIX ? [] : messages.filter((message) => message.id.startsWith(id));
}

function messageWithId(messages: Message[], id: string): Message {
  const like = messagesWithId(messages, id);
  if (like[0] && like.length === 1) return like[0];
  throw new WaymarkError(
    "unknown-message",
    like.length > 1 ? `several messages' ids begin with ${id}` : `the conversation has no message or turn "${id}"`,
    "`waymark conversation` lists the ids; for a label use --label, and for a checkpoint `waymark restore`",
  );
}

function firstToRemove(messages: Message[], { before, turns = 1, time }: Request<"rewind">): Message | undefined {
  if (before !== undefined) return messageWithId(messages, before);
  if (time !== undefined) return messages.find((message) => (message.time ?? 0) > Date.parse(time));
  const { standing, justRewound } = promptsIn(messages);
  const prompts = justRewound ? [...standing, justRewound] : standing;
  if (turns <= prompts.length) return prompts.at(-turns);
  const message = `the conversation has ${prompts.length} turn${prompts.length === 1 ? "" : "s"}, so it cannot go back ${turns}`;
  throw new WaymarkError(
    "too-many-turns",
    message,
    "`waymark restore` goes back to any checkpoint, and `waymark rewind --conversation ID` in another conversation",
  );
}

async function planToLabel(workspace: Workspace, { label = "", only }: Request<"rewind">): Promise<RewindPlan> {
  const { session, call } = workspace;
  const point = await resolveRef({ session, workspace }, label);
  const conversations = only === "files" ? NO_CONVERSATIONS : await conversationsIn(session, point.context, call);
  return { point, conversations, stored: null, gone: [] };
}

/**
 * Chooses the conversation to rewind: the one that is named, else the one that has the message, else the last to get a
 * prompt that still has a turn.
 */
async function conversationToRewind(
  workspace: Workspace,
  { conversation, before }: Request<"rewind">,
  all: Conversations,
): Promise<string | null> {
  const { session, call } = workspace;
  if (conversation !== undefined)
    return (await chooseConversation({ session, workspace }, all, conversation))?.id ?? null;
  const current = currentPart(all);
  if (all.parts.size < 2 || !current) return all.current;
  if (before === undefined) {
    if ((await transcriptIn(session, current)).messages.some(({ role }) => role === "user")) return all.current;
    return (await listOf(session, all, call)).findLast(({ turns }) => turns > 0)?.id ?? all.current;
  }
  for (const { id } of (await listOf(session, all, call)).reverse()) {
    const part = all.parts.get(id);
    if (part && messagesWithId((await transcriptIn(session, part)).messages, before).length > 0) return id;
  }
  return all.current;
}

async function planToMessage(
  workspace: Workspace,
  request: Request<"rewind">,
  all: Conversations,
): Promise<RewindPlan> {
  const conversations = { ...all, current: await conversationToRewind(workspace, request, all) };
  const part = currentPart(conversations);
  if (part === null && request.time === undefined) {
    const hint = "rewind by --time or --label, or use `waymark restore`";
    throw new WaymarkError("no-conversation", "this workspace has no conversation to go back in", hint);
  }
  const whole = part && (await loadPart(workspace.session.objects, part));
  const messages = whole ? readConversation(whole).messages : [];
  const target = firstToRemove(messages, request);
  const stored = whole && target ? cutBefore(whole, target.id) : whole;
  const kept = new Set(stored ? readConversation(stored).messages.map(({ id }) => id) : []);
  const gone = messages.filter(({ id }) => !kept.has(id));
  const own = { id: conversations.current, kept: messages.filter(({ id }) => kept.has(id)), gone };
  const { cut, originals } = await cutInOriginal(workspace, conversations, own);
  const time = request.time === undefined ? null : Date.parse(request.time);
  // The copied turns that stay still need the note that explains them.
  const closing = own.kept.some(({ role }) => role !== "system") && closingNoteAfterCut(gone);
  const rewound = stored && closing ? withNote(stored, closing, workspace.device.clock.now()) : stored;
  const plan = { conversations, stored: target ? rewound : null, gone: [...gone, ...originals] };
  if (request.only === "conversation") return { ...plan, point: null };
  const start = time === null ? await startOf(workspace, cut) : undefined;
  const crossing = start
    ? await filesAcrossBranches(workspace, start)
    : time === null && (await filesOfNewWorktree(workspace, cut.gone));
  return { ...plan, ...(crossing || { point: await filesBefore(workspace, cut, time, start) }) };
}

async function storeRewoundConversation(
  workspace: Workspace,
  { conversations, stored }: RewindPlan,
  summary?: string,
): Promise<Conversations> {
  const { device, session, call } = workspace;
  const { current } = conversations;
  const part = currentPart(conversations);
  if (part === null && summary) call.warn("there is no conversation at that point to leave the summary in");
  if (current === null || part === null || (!stored && !summary)) return conversations;
  const cut = stored ?? (await loadPart(session.objects, part));
  const note = summary && redacts(workspace) ? await redactText(summary) : summary;
  const altered = await storeAltered(
    session,
    note ? withNote(cut, note, device.clock.now()) : cut,
    await outlineOf(session.objects, part),
  );
  return { current, parts: new Map(conversations.parts).set(current, altered) };
}

/**
 * Plans the files. A label or a time names a moment of the whole workspace, so everything goes back to it, unless a
 * conversation is named too. Otherwise what other conversations have done since stays.
 */
async function planFiles(
  workspace: Workspace,
  request: Request<"rewind">,
  point: Point,
  { conversations, gone }: RewindPlan,
): Promise<CheckoutPlan> {
  const plan = planForAllFiles(workspace, await pointToRestore(workspace, point, request.asSaved));
  if (request.asSaved || request.label !== undefined || conversations.current === null) return plan;
  const rewinding = { point, conversations, id: conversations.current, gone };
  const others = await othersAtWork(workspace, rewinding);
  const isNamed = request.conversation !== undefined;
  if (isNamed || (others.length > 0 && request.time === undefined))
    return keepingOtherConversations(workspace, plan, rewinding, others);
  if (others.length > 0)
    workspace.call.warn(
      "the files that other conversations changed since then go back too; `--conversation ID` takes back only one's",
    );
  return plan;
}

/** Saves what a rewind arrived at, if turns are autosaved and no checkpoint holds it. Other devices then get it too. */
async function autosaveResult(workspace: Workspace, contents: Contents): Promise<void> {
  const { device, session, record, call } = workspace;
  if (
    device.settings.orDefaults(null).agents.autosave !== "turn" ||
    session.isProvisional ||
    record.merging ||
    isGitBusy(workspace)
  )
    return;
  try {
    const now = await contextNow(workspace);
    // Before the first turn there is a conversation with no message in it, which is not worth a checkpoint.
    const hasOtherTurns = now.isNew && (now.before !== null || (await hasNewMessages(workspace, now)));
    if (sameContents(contents, workspace.saved) && !hasOtherTurns) return;
    await saveIn(workspace, { title: "After a rewind", auto: {}, sharing: "if-tied" });
  } catch (error) {
    call.warn(`the rewind is done, but other devices will not get it until you save: ${explain(error).message}`);
  }
}

/** Starts a session on a branch that has none, if the directory has had turns on the branches that git has left. */
async function sessionForTurns(device: Device, root: string, call: Call): Promise<Workspace> {
  const hasHadTurns = existsSync(join(root, ".git")) && (await turnStarts(device, root)).length > 0;
  if (!hasHadTurns || !(await parkedRecords(device)).some((record) => record.root === root))
    throw await noSessionIn(device, root);
  return startProvisional(device, root, call);
}

function checkRequest({ before, turns, time, label, conversation, only, summary, prompt }: Request<"rewind">): void {
  if (label !== undefined && conversation !== undefined)
    throw new WaymarkError("usage", "a label takes every conversation back", "leave out --label or --conversation");
  if ([before, turns, time, label].filter((given) => given !== undefined).length > 1)
    throw new WaymarkError(
      "usage",
      "there is more than one point to go back to",
      "give an id, --turns, --time or --label",
    );
  if (only === "files" && (summary || prompt))
    throw new WaymarkError(
      "usage",
      "a summary or a prompt needs the conversation to go back",
      "leave out `--only files`",
    );
}

/**
 * Takes the files and the conversation back to before a message. The removed turns stay in the old transcript and in a
 * checkpoint or a capture.
 */
export function rewind(device: Device, request: Request<"rewind">, call: Call): Promise<Rewound> {
  checkRequest(request);
  const { only, summary, prompt, dryRun = false } = request;
  const root = device.workspaces.rootOf(request.cwd);
  return device.workspaces.withLock(root, call, async (open) => {
    const workspace = open ?? (await sessionForTurns(device, root, call));
    workspace.callerDirectory = toRepoPath(relative(root, realPath(request.cwd)));
    if (request.conversation !== undefined && !dryRun) await takeUpCopy(workspace, request.conversation);
    const [left, from] = [await contextNow(workspace), workspace.position];
    const plan = await (request.label === undefined
      ? planToMessage(workspace, request, left.conversations)
      : planToLabel(workspace, request));
    const point = only === "conversation" ? null : plan.point;
    const checkout = point ? await planFiles(workspace, request, point, plan) : await planKeepingFiles(workspace);
    const detail = {
      turns: plan.gone.filter(({ role, midTurn }) => role === "user" && !midTurn).length,
      unsaved: point !== null && (point.kind === "capture" || point.position !== checkout.position),
    };
    const facts = [auditFact(device, only ? `rewind-${only}` : "rewind", from, checkout.position, detail)];
    const part = only === "files" ? undefined : await storeRewoundConversation(workspace, plan, summary);
    // The user has not chosen to share what the other session's files hold.
    const { space, isProvisional } = workspace.session;
    const pauses = plan.isFromOutside && (space.sharedWith !== null || isProvisional);
    const changes = [...(checkout.changes ?? []), ...(pauses ? [pauseAutosave(workspace)] : [])];
    const result = await checkOutWithConversation(
      workspace,
      { ...checkout, action: "rewind", facts, changes, dryRun },
      { part, left, launch: { prompt }, keepsOthers: request.label === undefined },
    );
    if (prompt && !dryRun && !result.resume) call.warn("no agent can resume there, so the prompt was not given to any");
    if (point && request.time === undefined) warnOfEditsBetweenTurns(workspace, point, from, plan.gone, result.changes);
    if (!dryRun) await autosaveResult(workspace, checkout.contents);
    const before = plan.gone.find(({ role }) => role !== "system");
    return {
      ...result,
      checkpoint: checkout.position,
      source: point?.kind === "capture" ? (point.isCopy ? null : point.capture.id) : (point?.position ?? null),
      before: before ? { id: before.id, role: before.role, text: before.text } : null,
      conversation: plan.conversations.current,
      dryRun,
    };
  });
}
