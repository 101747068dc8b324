import { existsSync } from "node:fs";
import { join } from "node:path";
import { agentNamed, type HookEvent, parseHookPayload, reportsStop, titleOf } from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CaptureId, CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { sameContents } from "../../timeline/facts.ts";
import { countMatchingMarks } from "../../workspace/fingerprint.ts";
import { saveIn } from "../checkpoints/save.ts";
import type { TranscriptHint } from "../conversation/current.ts";
import { type ContextNow, contextNow } from "../conversation/current-context.ts";
import { hasNewMessages } from "../conversation/new-messages.ts";
import type { Device } from "../core/device.ts";
import type { Workspace } from "../core/workspace.ts";
import { isGitBusy } from "../following/follow.ts";
import { checkAutosave } from "../sessions/autosave-guard.ts";
import { hookState, type OpenTurn, storeHookState } from "../sessions/hook-state.ts";
import { ensureOrdinary, hasSameRepository, startProvisional } from "../sessions/provisional.ts";
import { noteTurnStart } from "../sessions/turn-starts.ts";
import type { Capture } from "../state/captures.ts";
import { outerRoot } from "./agents-root.ts";
import { failureNotice, failureOf, syncNotice } from "./notices.ts";
import { promptInPayload, promptInTranscript } from "./prompts.ts";

interface Kept {
  capture: CaptureId | null;
  checkpoint: CheckpointId | null;
}

interface HookResult extends Kept {
  /** What the agent should show its user. */
  notice: string | null;
}

/** What a hook keeps: the moment of its event, or the end of a turn that was stopped before its turn hook could run. */
interface Moment {
  kind: HookEvent | "stopped";
  /** The prompt that it belongs to, if a hook was given that. */
  prompt: string | null;
  saves: boolean;
}

type CaptureDraft = Pick<Capture, "title" | "prompt" | "contents" | "time">;

const NOTHING: Kept = { capture: null, checkpoint: null };
const TITLE_PREFIXES: Record<Moment["kind"], string> = {
  prompt: "Before a prompt to",
  turn: "After a turn of",
  stopped: "After a stopped turn of",
  exit: "On leaving",
};
/** An agent that crashes runs no further hook, so its turn stays open. */
const MOST_OPEN_TURNS = 20;

/** Takes an `auto` capture, unless those are turned off or the newest capture or checkpoint holds the same. */
async function capture(
  workspace: Workspace,
  { title, prompt, contents, time }: CaptureDraft,
  now: ContextNow,
): Promise<CaptureId | null> {
  const { device, session, root, position } = workspace;
  if (!device.settings.orDefaults(root).captures.auto) return null;
  const last = await device.captures.latest(session.id, root);
  if (last?.parent === position && last.context === now.context && sameContents(last.contents, contents)) return null;
  // `rewind` takes the newest point that fits, so an equal checkpoint can replace this capture only if no capture is
  // newer than that checkpoint.
  const saved = position && session.timeline.checkpoint(position);
  if (saved && saved.time >= (last?.time ?? 0) && !now.isNew && sameContents(contents, workspace.saved)) return null;
  const taken = {
    ...workspace.capture("auto", prompt ? `${title}: ${prompt}` : title, contents, now.context),
    prompt,
    time,
  };
  await device.database.write([device.captures.put(taken)]);
  device.emit({ type: "timeline", space: session.space.id, session: session.id, source: "here" });
  return taken.id;
}

/** Finds the prompt of a moment whose hook was given none. An exit belongs to one only if it has turns to save. */
async function promptOf(
  workspace: Workspace,
  { kind }: Moment,
  hinted: TranscriptHint,
  now: ContextNow,
): Promise<string | undefined> {
  const isAttached = now.attached !== null && now.attached.transcript === hinted.transcript;
  if (!isAttached) return undefined;
  if (kind === "exit" && !(await hasNewMessages(workspace, now))) return undefined;
  return (await promptInTranscript(hinted, kind === "prompt" ? "waiting" : "answered")) ?? undefined;
}

async function saveOrCapture(
  workspace: Workspace,
  moment: Moment,
  hinted: TranscriptHint,
  isReplaced: boolean,
): Promise<Kept> {
  const title = `${TITLE_PREFIXES[moment.kind]} ${titleOf(hinted.agent)}`;
  const { contents } = await workspace.snapshot();
  // Note the time first: reading a long transcript can take seconds, while the agent goes on working.
  const time = workspace.device.clock.now();
  // A save reads the conversations itself, so they are read here only if something depends on them.
  let reading: Promise<ContextNow> | undefined;
  const now = (): Promise<ContextNow> => (reading ??= contextNow(workspace, { hinted }));
  const prompt = moment.prompt ?? (await promptOf(workspace, moment, hinted, await now()));
  const draft = { title, prompt, contents, time };
  const hasTurns = async (): Promise<boolean> => (await now()).hasOtherTurns || hasNewMessages(workspace, await now());
  // Saving would finish a merge that the user has yet to look at.
  const due =
    moment.saves &&
    !workspace.record.merging &&
    !isGitBusy(workspace) &&
    (!sameContents(contents, workspace.saved) || (await hasTurns()));
  if (!due) return { ...NOTHING, capture: await capture(workspace, draft, await now()) };
  // A team gets a prompt only with its conversation, which may belong to another project.
  const mayQuote = workspace.session.space.record.personal || (await now()).attached?.transcript === hinted.transcript;
  try {
    await checkAutosave(workspace, contents, isReplaced);
    const auto = { prompt: mayQuote ? prompt : undefined };
    return { ...NOTHING, checkpoint: (await saveIn(workspace, { title, hinted, auto })).id };
  } catch (error) {
    await capture(workspace, draft, await now());
    throw error;
  }
}

/** Whether the user has gone back since a turn began. The files are then no longer that turn's. */
function wasLeft({ device, session }: Workspace, { time }: OpenTurn): boolean {
  return session.timeline
    .facts("audit")
    .some(
      (fact) =>
        fact.stamp.device === device.identity.id && fact.time >= time && /^(restore|rewind|undo)/.test(fact.action),
    );
}

/**
 * Returns the workspace that a hook works in, and starts its session if need be. With autosave on that is an ordinary
 * one, in a team space only if the project is tied to it. Otherwise it is provisional.
 */
async function workspaceFor(
  device: Device,
  root: string,
  open: Workspace | null,
  { begins, isReplaced }: { begins: "ordinary" | "provisional" | null; isReplaced: boolean },
  call: Call,
): Promise<Workspace | null> {
  if (begins === "ordinary") return ensureOrdinary(device, root, open, { sharing: "if-tied" }, call);
  const isStale = open?.session.isProvisional && isReplaced && !(await hasSameRepository(open));
  return begins && (!open || isStale) ? startProvisional(device, root, call) : open;
}

/**
 * Handles an agent's hook: captures the files and the conversation, or saves them if `agents.autosave` says so. With
 * `notify`, a failure is not thrown, and a turn hook returns a notice once it has been repeated. `stoppedBy` is
 * for the daemon, which has seen that the user stopped a turn that began by that time.
 */
export async function hook(
  device: Device,
  request: Request<"hook">,
  caller: Call,
  stoppedBy?: number,
): Promise<HookResult> {
  const given = parseHookPayload(request.payload);
  if (!given)
    throw new WaymarkError("usage", "the hook was not given a directory", "run `waymark agents install` again");
  const hinted = { agent: agentNamed(request.agent), transcript: given.transcript };
  const at = async (cwd: string): Promise<HookResult> =>
    hookIn(device, device.workspaces.rootOf(cwd), { ...request, hinted, stoppedBy }, caller);
  const outer = outerRoot(device, given.cwd, hinted);
  if (outer === null || !existsSync(given.cwd)) return at(outer ?? given.cwd);
  // The inner repository keeps its files too, since the outer one may ignore it.
  const [own, inner] = await Promise.allSettled([at(outer), at(given.cwd)]);
  if (own.status === "rejected") throw own.reason;
  if (inner.status === "rejected") throw inner.reason;
  return { ...own.value, notice: [own.value.notice, inner.value.notice].filter(Boolean).join("\n") || null };
}

function hookIn(
  device: Device,
  root: string,
  { event, payload, notify, hinted, stoppedBy }: Request<"hook"> & { hinted: TranscriptHint; stoppedBy?: number },
  caller: Call,
): Promise<HookResult> {
  const conversation = `${hinted.agent} ${hinted.transcript}`;
  // Ignore the caller's signal: the hook's process exits early so as not to delay the agent, and the work must finish.
  const call = { ...caller, signal: undefined };
  const { autosave } = device.settings.orDefaults(null).agents;
  const capturesTurn = event !== "exit" && device.settings.orDefaults(root).captures.auto;
  const wanted = autosave !== "off" ? "ordinary" : capturesTurn ? "provisional" : null;
  const begins = existsSync(join(root, ".git")) ? wanted : null;
  const record = device.workspaces.get(root);
  if (!begins && !record) return Promise.resolve({ ...NOTHING, notice: null });
  // Look before taking the lock, which renews the record's fingerprint.
  const isReplaced = record?.fingerprint !== undefined && countMatchingMarks(root, record.fingerprint) === 0;

  return device.workspaces.withLock(root, call, async (open) => {
    const known = await hookState(device, root, open);
    const begun = known.openTurns.find((turn) => turn.conversation === conversation);
    const turn = begun && !(open && wasLeft(open, begun)) ? begun : undefined;
    if (stoppedBy !== undefined && !(turn && turn.time <= stoppedBy)) return { ...NOTHING, notice: null };
    const prompt = event === "prompt" ? await promptInPayload(payload) : null;
    // No hook runs when the user stops a turn, so the conversation's next prompt or its exit finds that turn still open.
    const isStopped = event === "turn" ? stoppedBy !== undefined || reportsStop(payload) : turn !== undefined;
    const kind = isStopped ? "stopped" : event;
    const saves = autosave === "turn" ? kind !== "prompt" : autosave === "exit" && event === "exit";
    const moment = { kind, prompt: turn ? turn.prompt : prompt, saves } as const;

    const openTurns = known.openTurns.filter((other) => other !== begun).slice(1 - MOST_OPEN_TURNS);
    const time = device.clock.now();
    if (event === "prompt") openTurns.push({ conversation, prompt, time });
    let workspace = open;
    const keep = async (): Promise<Kept> => {
      workspace = await workspaceFor(device, root, open, { begins, isReplaced }, call);
      return workspace ? saveOrCapture(workspace, moment, hinted, isReplaced) : NOTHING;
    };
    const [outcome] = await Promise.allSettled([keep()]);
    // A capture that works does not show that the next autosave will.
    const lasting = known.failure?.saving && !saves && autosave !== "off" ? known.failure : null;
    const failure = outcome.status === "rejected" ? failureOf(known, workspace, outcome.reason, saves) : lasting;

    // Every agent shows what a turn hook says, unless it has stopped waiting for the hook.
    const notices: (string | null)[] = [];
    if (notify && kind === "turn" && !caller.signal?.aborted) {
      notices.push(failureNotice(failure));
      if (workspace && !workspace.session.isProvisional)
        notices.push(await syncNotice(workspace, workspace.session.space));
    }
    const hasStarted = event === "prompt" && capturesTurn && outcome.status === "fulfilled";
    await storeHookState(
      device,
      root,
      { session: workspace?.session.id ?? null, openTurns: workspace ? openTurns : [], failure },
      hasStarted && workspace && hinted.transcript ? [await noteTurnStart(workspace, hinted.transcript, time)] : [],
    );
    if (outcome.status === "rejected" && !notify) throw outcome.reason;
    const notice = notices.filter(Boolean).join("\n") || null;
    return { ...(outcome.status === "fulfilled" ? outcome.value : NOTHING), notice };
  });
}
