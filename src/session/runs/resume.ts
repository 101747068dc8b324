import type { Request } from "../../api/operations.ts";
import { randomHex } from "../../crypto/sodium.ts";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { type Phase, RunStep, type ToolCall } from "../../domain/run-step.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { planForAllFiles } from "../checkpoints/restore.ts";
import { checkOutWithConversation } from "../conversation/checkout.ts";
import { auditFact } from "../core/audit-fact.ts";
import type { CheckoutResult } from "../core/checkout.ts";
import { partOf } from "../core/context.ts";
import type { Device } from "../core/device.ts";
import {
  fetchPoint,
  followsGit,
  type Point,
  pointAsSaved,
  pointAt,
  pointOfCapture,
  type View,
  withView,
} from "../core/points.ts";
import type { Workspace } from "../core/workspace.ts";
import { damagedRunState } from "./chunks.ts";
import type { RunLocks } from "./history.ts";
import { type History, isExpired, type RunKey, type SessionRuns, type Step, takenOver } from "./history.ts";
import { readPart } from "./part.ts";
import { type RunSummary, summarize } from "./summary.ts";

/**
 * The error codes that make a step unusable for good, so that `runRead` tries an earlier one. Any other error, such as
 * an unreachable store, may be temporary, and is thrown.
 */
const DAMAGE_CODES = ["bad-run-state", "bad-tree", "object-missing", "incomplete-checkpoint", "run-state-lost"];

export function expiryFrom(now: number, ms: number | null): number | null {
  return ms === null ? null : Math.min(now + ms, 8.64e15);
}

function unknownRun(name: string): WaymarkError {
  const hint = "see `waymark runs --all`; a run is found in the workspace where its session is open";
  return new WaymarkError("unknown-run", `this session has no unfinished run "${name}"`, hint);
}

/** Returns the steps of the unfinished run with this name, without those of earlier runs. Throws if there is none. */
async function unfinishedHistory(sessionRuns: SessionRuns, key: RunKey): Promise<History> {
  const [head, ...earlier] = (await sessionRuns.history(key)) ?? [];
  if (!head || head.phase === "end") throw unknownRun(key.name);
  if (isExpired(head, sessionRuns.session.device.clock.now())) {
    const hint = "start it again, with a longer `expiresAfterMs`; its files are in `waymark log --all`";
    throw new WaymarkError("run-expired", `the run "${key.name}" has expired`, hint);
  }
  return [head, ...earlier.filter(({ attempt }) => attempt >= head.since)];
}

function pointOfStep(view: View, step: Step | undefined): Point {
  if (step?.capture) return pointOfCapture(view, step.capture);
  if (step?.checkpoint && !view.session.timeline.isDropped(step.checkpoint)) return pointAt(view, step.checkpoint);
  if (step?.checkpoint) {
    const message = `the checkpoint ${short(step.checkpoint)} was dropped`;
    throw new WaymarkError("run-state-lost", message, "take the drop back with `waymark undo`, or use another step");
  }
  const message = "that step was not synced, and is not on this device";
  throw new WaymarkError("run-state-lost", message, "use the device that saved it, or another step");
}

export async function partOfStep(view: View, step: Step | undefined, call: Call): Promise<Oid> {
  const part = await partOf(view.session, pointOfStep(view, step).context, "run", call);
  if (part) return part;
  throw damagedRunState("its checkpoint holds none");
}

/**
 * Checks out the files of a step, with an audit event, and leaves an agent's conversation as it is. Unsaved work is
 * captured first.
 */
export async function checkOutStep(
  workspace: Workspace,
  step: Step | undefined,
  action: "rewind" | "resume",
  turns?: number,
): Promise<CheckoutResult> {
  const { device, session, call } = workspace;
  const view = { session, workspace };
  const found = pointOfStep(view, step);
  const point = followsGit(view) ? pointAsSaved(view, found) : found;
  await fetchPoint(session, point, call);
  const plan = planForAllFiles(workspace, point);
  const detail = { turns, unsaved: point.kind === "capture" };
  const facts = [auditFact(device, action, workspace.position, plan.position, detail)];
  const { wip, changes } = await checkOutWithConversation(workspace, { ...plan, action, facts }, { part: undefined });
  return { wip, changes };
}

/**
 * Lists the tool calls that began at the step with this index or later. That step's state has none of their outcomes.
 */
function callsSince(history: History, index: number): RunStep["calls"] {
  const calls = history.slice(0, index + 1).flatMap((step) => step.calls.toReversed());
  return [...new Map(calls.toReversed().map((call) => [call.id, call])).values()];
}

interface RunRead {
  run: RunSummary;
  skipped: { step: string; phase: Phase; reason: string }[];
  found: {
    step: string;
    phase: Phase;
    awaitsApproval: boolean;
    state: unknown;
    messages: unknown[];
    inFlight: ToolCall[];
  } | null;
}

/** Reads the newest readable state, or the newest that is older than the step `before`. It changes nothing. */
export function runRead(device: Device, request: Request<"runRead">, call: Call, locks: RunLocks): Promise<RunRead> {
  return withView(device, request, call, (view) =>
    locks.use(view.session, async (sessionRuns) => {
      const history = await unfinishedHistory(sessionRuns, request);
      const after = history.findIndex(({ id }) => id === request.before);
      if (request.before !== undefined && after < 0) throw takenOver(request);
      const run = summarize(view.session, history[0]);
      const skipped: RunRead["skipped"] = [];
      for (const [index, step] of history.entries()) {
        if (index <= after || !step.saved) continue;
        const { id, phase, awaitsApproval } = step;
        try {
          const { calls, ...contents } = await readPart(view.session.objects, await partOfStep(view, step, call));
          const inFlight = callsSince(history, index).map((begun) => calls.find((one) => one.id === begun.id) ?? begun);
          return { run, skipped, found: { step: id, phase, awaitsApproval, ...contents, inFlight } };
        } catch (error) {
          if (!DAMAGE_CODES.includes(codeOf(error) ?? "")) throw error;
          skipped.push({ step: id, phase, reason: messageOf(error) });
        }
      }
      return { run, skipped, found: null };
    }),
  );
}

/** Goes back to the step `from` and takes the run over, so that the process that held it can no longer save. */
export function runResume(
  device: Device,
  request: Request<"runResume">,
  call: Call,
  locks: RunLocks,
): Promise<{ run: RunSummary } & CheckoutResult> {
  return device.workspaces.use(request.cwd, call, (workspace) =>
    locks.use(workspace.session, async (sessionRuns) => {
      const history = await unfinishedHistory(sessionRuns, request);
      const [head] = history;
      const index = history.findIndex(({ id }) => id === request.from);
      const from = history[index];
      if (head.id !== request.after || !from) throw takenOver(request);
      const awaitsApproval = head.awaitsApproval || from.awaitsApproval;
      if (request.automatic && awaitsApproval) {
        const hint = "once they have decided, resume it on request with `resumeRun`, or discard it";
        throw new WaymarkError("run-awaits-approval", `the run "${head.name}" awaits a person's approval`, hint);
      }
      const result = request.restoreFiles ? await checkOutStep(workspace, from, "resume") : { wip: null, changes: [] };
      const time = device.clock.now();
      const step = RunStep.parse({
        ...head,
        id: request.step,
        attempt: head.attempt + 1,
        sequence: head.sequence + 1,
        phase: awaitsApproval ? "awaiting-approval" : from.phase,
        awaitsApproval,
        calls: callsSince(history, index),
        saved: false,
        checkpoint: null,
        time,
        expires: expiryFrom(time, request.expiresAfterMs),
      });
      await sessionRuns.write(sessionRuns.add(step, null, head.shared));
      return { run: summarize(workspace.session, { ...step, shared: head.shared }), ...result };
    }),
  );
}

/** Ends a run where it stands, and clears its state. The files stay as they are. */
export function runDiscard(
  device: Device,
  request: Request<"runDiscard">,
  call: Call,
  locks: RunLocks,
): Promise<{ name: string }> {
  return withView(device, request, call, ({ session }) =>
    locks.use(session, async (sessionRuns) => {
      const history = await sessionRuns.history(request);
      if (!history || history[0].phase === "end") throw unknownRun(request.name);
      const [head] = history;
      const step = RunStep.parse({
        ...head,
        id: randomHex(32),
        // A higher attempt outranks any step that the run's holder is saving meanwhile on another device.
        attempt: head.attempt + 1,
        phase: "end",
        awaitsApproval: false,
        calls: [],
        saved: false,
        checkpoint: null,
        time: device.clock.now(),
      });
      const { facts, changes } = sessionRuns.add(step, null, head.shared);
      const ended: Step = { ...step, capture: null, shared: head.shared, local: false };
      await sessionRuns.write({ facts, changes: [...sessionRuns.cleanupChanges([ended, ...history]), ...changes] });
      return { name: head.name };
    }),
  );
}
