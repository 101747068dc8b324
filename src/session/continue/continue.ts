import { AgentName, agentNamed } from "../../agents/index.ts";
import type { Output, Request } from "../../api/operations.ts";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { ancestry } from "../../timeline/ancestry.ts";
import { resume } from "../agent/resume.ts";
import { unapprovedFor } from "../agent-settings/naming.ts";
import { merge } from "../checkpoints/merge.ts";
import { open } from "../checkpoints/open.ts";
import { save } from "../checkpoints/save.ts";
import { freshStart } from "../conversation/checkout.ts";
import { auditFact } from "../core/audit-fact.ts";
import type { Device } from "../core/device.ts";
import type { Session } from "../core/session.ts";
import { findSession } from "../sessions/find.ts";
import { bothMovedOn, canMerge, choicesIn, deviceOf } from "./choices.ts";
import { continueImported } from "./imported.ts";
import { isUnsaved, localWork } from "./local-work.ts";
import { planForCheckpoint } from "./named-checkpoint.ts";
import { type Destination, type Divergence, planContinuation } from "./plan.ts";
import { CHOICE, isOwnIn, type Step, stepsIn } from "./steps.ts";

type Continued = Output<"continue">;
type Arrival = Pick<Continued, "path" | "from" | "wip" | "changes"> & {
  session: Session;
  checkpoint: CheckpointId | null;
};
type AgentCommand = Pick<Continued, "command" | "cwd" | "agent" | "title" | "unapproved">;

/** Syncs, goes to the user's newest work, and returns the command that starts its agent. */
export async function continueWork(device: Device, request: Request<"continue">, call: Call): Promise<Continued> {
  if (request.agent !== undefined) agentNamed(request.agent);
  await syncIfPossible(device, call);
  const imported = await continueImported(device, request, call);
  if (imported) return imported;
  const plan = await (request.at === undefined ? planFor : planForCheckpoint)(device, request, call);
  const { session, ...arrival } = await (plan.kind === "diverged"
    ? settle(device, plan, request.take, call)
    : goTo(device, plan, call));
  warnOfLaterWork(session, arrival.checkpoint, call);
  const command = await agentCommand(session, arrival.path, request, call);
  return { ...arrival, ...command, session: session.id, name: session.header.name };
}

export async function continueChoices(
  device: Device,
  request: Request<"continueChoices">,
  call: Call,
): Promise<Output<"continueChoices">> {
  const plan = await planFor(device, request, call);
  return plan.kind === "diverged" ? choicesIn(plan) : [];
}

/** Pushes and pulls every space. A store that is out of reach gives a warning, since the work may be here already. */
async function syncIfPossible({ spaces }: Device, call: Call): Promise<void> {
  for (const { message } of (await Promise.all(spaces.all().map((space) => space.sync.round(call)))).flat())
    call.warn(`going by what this device already has: ${message}`);
}

async function planFor(
  device: Device,
  { cwd, session }: Request<"continueChoices">,
  call: Call,
): Promise<Destination | Divergence> {
  const named = session === undefined ? null : await findSession(device, { cwd, session }, call);
  return planContinuation(device, cwd, named?.session ?? null, call);
}

async function goTo(device: Device, destination: Destination, call: Call): Promise<Arrival> {
  if (destination.kind === "stay") {
    const { session, position, root, lacksCommits, unsavedFiles, unsavedTurns } = destination.local;
    if (lacksCommits && !unsavedFiles && !unsavedTurns)
      return goTo(device, { kind: "open", cwd: root, session, checkpoint: position, step: null }, call);
    return { session, checkpoint: position, path: root, from: null, wip: null, changes: [] };
  }
  const { cwd, session, step } = destination;
  const elsewhere = `\`waymark open ${short(session.id)} DIR\` opens it in a new directory`;
  const opened = await open(device, { cwd, session: session.id, ref: destination.checkpoint ?? "base" }, call).catch(
    (error: unknown) => {
      // The hint of `open` names arguments that `continue` does not have.
      if (codeOf(error) !== "wrong-directory") throw error;
      throw new WaymarkError("wrong-directory", messageOf(error), `run this in a clone of that project; ${elsewhere}`);
    },
  );
  if ("incomplete" in opened)
    throw new WaymarkError(
      "session-incomplete",
      `only the files that "${session.header.name}" changed could be written to ${opened.path}, so no agent was started`,
      "run this in a clone that has the project's history",
    );
  const from = step && step.stamp.device !== device.identity.id ? deviceOf(step) : null;
  if (step && from) await recordChoice(step, step.checkpoint);
  if (step?.undone && from)
    call.warn(
      `${from} took back the work up to ${short(step.undone)}; \`waymark restore ${short(step.undone)}\` brings it back`,
    );
  const { checkpoint, path, wip, changes } = opened;
  return { session, checkpoint, path, from, wip, changes };
}

/**
 * Records in the audit log that this device has met a step, and what it took: the step's own checkpoint, or one in its
 * place. The entry syncs, so that neither machine asks about the same work again.
 */
function recordChoice({ session, checkpoint }: Step, taken: CheckpointId | null): Promise<void> {
  if (session.space.isRevoked) return Promise.resolve();
  return session.record({ facts: [auditFact(session.device, CHOICE, checkpoint, taken)] });
}

async function settle(
  device: Device,
  plan: Divergence,
  take: Request<"continue">["take"],
  call: Call,
): Promise<Arrival> {
  const { mine, theirs } = plan;
  if (take === undefined || (take === "both" && !canMerge(plan))) throw bothMovedOn(plan);
  if (take === "both") return mergeBoth(device, plan, call);
  const arrival = await goTo(device, plan[take], call);
  const isOneSession = arrival.session.id === theirs.session.id;
  // Work in another session has no rival in its own timeline, so it is only marked as seen.
  if (take === "here") await recordChoice(theirs, isOneSession ? arrival.checkpoint : theirs.checkpoint);
  else if (mine?.session.id === theirs.session.id) await recordChoice(mine, theirs.checkpoint);
  return arrival;
}

/** Saves the work here, merges the other machine's into it, and saves that. Throws if conflicts await the user. */
async function mergeBoth(device: Device, { here, theirs }: Divergence, call: Call): Promise<Arrival> {
  const { path: cwd, session } = await goTo(device, here, call);
  const from = deviceOf(theirs);
  const local = await localWork(device, cwd, call);
  // A title with nothing new to save would give a warning.
  await save(device, { cwd, title: local && isUnsaved(local) ? "Work before a merge" : undefined }, call);
  const { conflicts, changes, wip } = await merge(device, { cwd, ref: theirs.checkpoint ?? "base" }, call);
  if (conflicts.length > 0)
    throw new WaymarkError(
      "conflicts",
      `the work of ${from} is merged in, with conflicts in ${conflicts.map(({ path }) => path).join(", ")}`,
      "resolve them, and run `waymark save` and `waymark continue`; or `waymark undo` takes the merge back",
    );
  const { id } = await save(device, { cwd, title: "Merge the work of two machines" }, call);
  return { session, checkpoint: id, path: cwd, from, wip, changes };
}

/** Names the work in the session that the position lacks and that the user may not know of. */
function warnOfLaterWork(session: Session, position: CheckpointId | null, call: Call): void {
  const { timeline, device } = session;
  const had = ancestry(timeline, position ? [position] : []);
  const heads = stepsIn(session).filter(({ isHead }) => isHead);
  for (const head of heads) {
    if (head.checkpoint === null || had.has(head.checkpoint) || head.stamp.device === device.identity.id) continue;
    call.warn(
      `${deviceOf(head)} has other work in this session; \`waymark merge ${short(head.checkpoint)}\` brings it in`,
    );
  }
  const latest = timeline.latest();
  if (latest && !had.has(latest.id) && !isOwnIn(session)(latest.device))
    call.warn(
      `${session.authorOf(latest.device)} has saved later work in this session; \`waymark restore ${short(latest.id)}\` goes there`,
    );
}

/** Resumes the conversation. With none, as after a rewind of the first turn, the session's agent starts afresh. */
async function agentCommand(
  { device, timeline }: Session,
  cwd: string,
  { agent: name, id, args, brief }: Request<"continue">,
  call: Call,
): Promise<AgentCommand> {
  try {
    return await resume(device, { cwd, agent: name, id, args, brief }, call);
  } catch (error) {
    if (codeOf(error) !== "no-conversation" && codeOf(error) !== "not-resumable") throw error;
    const agent = codeOf(error) === "no-conversation" && AgentName.safeParse(timeline.latest()?.agent).data;
    if (!agent) return { command: [], cwd, agent: null, title: null, unapproved: [] };
    if (brief) return resume(device, { cwd, agent, args, brief }, call);
    const unapproved = await device.workspaces.use(cwd, call, (workspace) => unapprovedFor(workspace, agent));
    return { ...freshStart(agent, cwd, { args }), unapproved };
  }
}
