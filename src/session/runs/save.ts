import type { Request } from "../../api/operations.ts";
import { messageOf, WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import type { RunStep } from "../../domain/run-step.ts";
import type { Call } from "../../runtime/call.ts";
import { auditFact } from "../core/audit-fact.ts";
import { describeCheckpoint } from "../core/checkpoint.ts";
import { withParts } from "../core/context.ts";
import type { Device } from "../core/device.ts";
import { withoutSecrets } from "../core/wording.ts";
import type { Workspace } from "../core/workspace.ts";
import { outgoingFrom, warnOfFiles } from "../outgoing/outgoing.ts";
import { refuseMarkers } from "../repository/save-checks.ts";
import { ensureOrdinary } from "../sessions/provisional.ts";
import { announceToolCall } from "./announce.ts";
import type { RunLocks } from "./history.ts";
import { type History, isUnfinished, type SessionRuns, type Step, takenOver } from "./history.ts";
import { writePart } from "./part.ts";
import { checkOutStep, expiryFrom, partOfStep } from "./resume.ts";
import { storedName } from "./stored-name.ts";
import { type RunSummary, summarize } from "./summary.ts";

interface RunSaved {
  run: RunSummary;
  checkpoint: string | null;
  capture: string | null;
}

/** Saves a run's state with the files. It makes the space and the session if there are none. */
export async function runSave(
  device: Device,
  request: Request<"runSave">,
  call: Call,
  locks: RunLocks,
): Promise<RunSaved> {
  const root = device.workspaces.rootOf(request.cwd);
  const { session, step } = await device.workspaces.withLock(root, call, async (open) => {
    const workspace = await ensureOrdinary(device, root, open, {}, call);
    const { session } = workspace;
    return { session, step: await locks.use(session, (sessionRuns) => addStep(workspace, sessionRuns, request)) };
  });
  if (step.shared && step.phase === "during-tool") await announceToolCall(session, step, call, locks);
  return { run: summarize(session, step), checkpoint: step.checkpoint, capture: step.capture?.id ?? null };
}

function nextStep(request: Request<"runSave">, head: Step | undefined, time: number): RunStep {
  const { step: id, kind, name, phase, after } = request;
  if (after === null && head && isUnfinished(head, time))
    throw new WaymarkError("run-exists", `the run "${name}" is unfinished`, "resume it, or discard it first");
  if (after !== null && (head?.id !== after || head.phase === "end")) throw takenOver(request);
  const previous = after === null ? undefined : head;
  const attempt = previous?.attempt ?? (head?.attempt ?? 0) + 1;
  return {
    id,
    kind,
    name,
    attempt,
    since: previous?.since ?? attempt,
    sequence: (previous?.sequence ?? 0) + 1,
    phase,
    // An error while the run awaits approval is no decision, so the run still awaits one.
    awaitsApproval: phase === "awaiting-approval" || (phase === "error" && previous?.awaitsApproval === true),
    calls: request.calls.map((call) => ({ id: call.id, name: call.name })),
    saved: true,
    checkpoint: null,
    time,
    expires: expiryFrom(time, request.expiresAfterMs),
  };
}

async function addStep(workspace: Workspace, sessionRuns: SessionRuns, request: Request<"runSave">): Promise<Step> {
  const { device, session, call } = workspace;
  const history: History | [] = (await sessionRuns.history(request)) ?? [];
  const [head] = history;
  // A client repeats its request if the daemon died before it answered.
  if (head?.id === request.step) return head;
  const redact = (what: string, text: string): Promise<string> => withoutSecrets(device, call, what, text);
  const name = head?.name ?? storedName(request.name, await redact("the run's name", request.name));
  const calls = await Promise.all(
    request.calls.map(async ({ id, name }) => ({ id, name: await redact("a tool's name", name) })),
  );
  const next = nextStep({ ...request, name, calls }, head, device.clock.now());
  // Once a run is shared, all its later steps are, so that other devices learn of its end.
  const shared = request.sync || request.shared || (request.after !== null && head?.shared === true);

  const stepOf = (wanted: string): Step | undefined => history.find(({ id }) => id === wanted);
  const { appendTo, filesOf, rewoundTurns: turns } = request;
  const earlier = appendTo === undefined ? null : await partOfStep({ session, workspace }, stepOf(appendTo), call);
  const part = await writePart(session.objects, request, earlier);
  if (filesOf !== undefined) {
    const { wip } = await checkOutStep(workspace, stepOf(filesOf), "rewind", turns);
    if (wip) call.warn(`unsaved work is kept as the capture ${wip}`);
  }

  workspace.settings();
  const { contents, skipped } = await workspace.snapshot();
  for (const { path, reason } of skipped) call.warn(`${path} is not saved: ${reason}`);
  const title = await redact("the title", request.title ?? `Run ${name}: ${request.phase}`);
  const record = (step: Step): ReturnType<SessionRuns["add"]> => {
    const { capture, shared: _, local: __, ...fields } = step;
    const added = sessionRuns.add(fields, capture, shared);
    // A rewind of the files has its audit event from the checkout.
    if (turns !== undefined && filesOf === undefined)
      added.facts.push(auditFact(device, "rewind-conversation", workspace.position, workspace.position, { turns }));
    const keep = request.keepEarlier && step.phase !== "end";
    // The cleanup comes last, because at the end of a run it removes the state from this step's own capture.
    return { ...added, changes: [...added.changes, ...(keep ? [] : sessionRuns.cleanupChanges([step, ...history]))] };
  };

  const { context, agent } = await contextWith(workspace, part);
  if (!request.sync) {
    if (workspace.unrecorded) await workspace.update({});
    const capture = workspace.capture("auto", title, contents, context);
    const step = { ...next, capture, shared, local: true };
    await sessionRuns.write(record(step));
    return step;
  }
  await refuseMarkers(workspace, contents);
  const { position: parent, anchor } = workspace;
  const location = { parent, anchor, mergedFrom: workspace.record.merging?.source };
  const forms = await outgoingFrom(workspace, contents);
  const { id, edit, changes: kept } = describeCheckpoint(session, location, { forms, title, context, agent });
  const step = { ...next, checkpoint: id, capture: null, shared, local: false };
  const { facts, changes } = record(step);
  await workspace.update({ position: id, merging: null }, [...changes, ...kept], {
    ...edit,
    facts: [...(edit.facts ?? []), ...facts],
  });
  workspace.accountForObjects();
  warnOfFiles(session, forms, call);
  return step;
}

/**
 * Returns the position's context with this run's part added, so that the conversation and the hand-off note are kept.
 */
async function contextWith(
  { session, position, call }: Workspace,
  run: Oid,
): Promise<{ context: Oid | null; agent: string | null }> {
  const { context = null, agent = null } = (position && session.timeline.checkpoint(position)) || {};
  try {
    if (context) await session.fetch([context], call);
  } catch (error) {
    call.signal?.throwIfAborted();
    call.warn(`the last checkpoint's conversation and note are not carried over: ${messageOf(error)}`);
    return { context: await withParts(session.objects, null, { run }), agent: null };
  }
  return { context: await withParts(session.objects, context, { run }), agent };
}
