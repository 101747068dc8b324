import { cutBefore, type Message, readConversation, redactText, type Stored, withNote } from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CaptureId, CheckpointId, Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { planForAllFiles, planKeepingFiles, pointToRestore } from "../checkpoints/restore.ts";
import { type ConversationCheckout, checkOutWithConversation } from "../conversation/checkout.ts";
import { contextNow, redacts } from "../conversation/current-context.ts";
import { storeAltered } from "../conversation/intake.ts";
import { loadPart, outlineOf } from "../conversation/stored.ts";
import { auditFact } from "../core/audit-fact.ts";
import { partOf } from "../core/context.ts";
import type { Device } from "../core/device.ts";
import { type Point, resolveRef } from "../core/points.ts";
import type { Workspace } from "../core/workspace.ts";
import { filesBefore } from "./files-before.ts";

interface Rewound extends ConversationCheckout {
  checkpoint: CheckpointId | null;
  /** The checkpoint or capture that the files come from. */
  source: CheckpointId | CaptureId | null;
  /** The first message that was taken back. */
  before: Pick<Message, "id" | "role" | "text"> | null;
  dryRun: boolean;
}

interface RewindPlan {
  point: Point | null;
  part: Oid | null;
  /** The conversation after the cut. Null if nothing is cut from `part`. */
  stored: Stored | null;
  before: Message | null;
}

const SHORTEST_PREFIX = 4;

function messageWithId(messages: Message[], id: string): Message {
  const exact = messages.find((message) => message.id === id) ?? messages.find(({ turn }) => turn === id);
  const like = id.length < SHORTEST_PREFIX ? [] : messages.filter((message) => message.id.startsWith(id));
  const found = exact ?? (like.length === 1 ? like[0] : undefined);
  if (found) return found;
  throw new WaymarkError(
    "unknown-message",
    like.length > 1 ? `several messages' ids begin with ${id}` : `the conversation has no message or turn "${id}"`,
    "`waymark conversation` lists the ids; for a label use --label, and for a checkpoint `waymark restore`",
  );
}

function firstToRemove(messages: Message[], { before, turns = 1, time }: Request<"rewind">): Message | undefined {
  if (before !== undefined) return messageWithId(messages, before);
  if (time !== undefined) return messages.find((message) => (message.time ?? 0) > Date.parse(time));
  const prompts = messages.filter(({ role, midTurn }) => role === "user" && !midTurn);
  if (turns <= prompts.length) return prompts.at(-turns);
  const message = `the conversation has ${prompts.length} turn${prompts.length === 1 ? "" : "s"}, so it cannot go back ${turns}`;
  throw new WaymarkError("too-many-turns", message, "`waymark restore` goes back to any checkpoint");
}

async function planToLabel(workspace: Workspace, { label = "", only }: Request<"rewind">): Promise<RewindPlan> {
  const { session, call } = workspace;
  const point = await resolveRef({ session, workspace }, label);
  const part = only === "files" ? null : await partOf(session, point.context, "conversation", call);
  return { point, part, stored: null, before: null };
}

async function planToMessage(workspace: Workspace, request: Request<"rewind">, part: Oid | null): Promise<RewindPlan> {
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
  const cut = { kept: messages.filter(({ id }) => kept.has(id)), gone };
  const time = request.time === undefined ? null : Date.parse(request.time);
  const point = request.only === "conversation" ? null : await filesBefore(workspace, cut, time);
  return { point, part, stored: target ? stored : null, before: gone.find(({ role }) => role !== "system") ?? null };
}

async function storeRewoundConversation(
  workspace: Workspace,
  { part, stored }: RewindPlan,
  summary?: string,
): Promise<Oid | null> {
  const { device, session, call } = workspace;
  if (part === null && summary) call.warn("there is no conversation at that point to leave the summary in");
  if (part === null || (!stored && !summary)) return part;
  const cut = stored ?? (await loadPart(session.objects, part));
  const note = summary && redacts(workspace) ? await redactText(summary) : summary;
  return storeAltered(
    session,
    note ? withNote(cut, note, device.clock.now()) : cut,
    await outlineOf(session.objects, part),
  );
}

function checkRequest({ before, turns, time, label, only, summary, prompt }: Request<"rewind">): void {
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
  return device.workspaces.use(request.cwd, call, async (workspace) => {
    const left = await contextNow(workspace);
    const plan = await (request.label === undefined
      ? planToMessage(workspace, request, left.part)
      : planToLabel(workspace, request));
    const point =
      only === "conversation" ? null : plan.point && (await pointToRestore(workspace, plan.point, request.asSaved));
    const checkout = point ? planForAllFiles(workspace, point) : await planKeepingFiles(workspace);
    const facts = [auditFact(device, only ? `rewind-${only}` : "rewind", workspace.position, checkout.position)];
    const part = only === "files" ? undefined : await storeRewoundConversation(workspace, plan, summary);
    const result = await checkOutWithConversation(
      workspace,
      { ...checkout, action: "rewind", facts, dryRun },
      { part, left, launch: { prompt } },
    );
    if (prompt && !dryRun && !result.resume) call.warn("no agent can resume there, so the prompt was not given to any");
    const { before } = plan;
    return {
      ...result,
      checkpoint: checkout.position,
      source: point?.kind === "capture" ? point.capture.id : (point?.position ?? null),
      before: before && { id: before.id, role: before.role, text: before.text },
      dryRun,
    };
  });
}
