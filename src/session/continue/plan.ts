import { existsSync } from "node:fs";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { sameContents } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import type { Session } from "../core/session.ts";
import { projectTest } from "../sessions/same-project.ts";
import { isUnsaved, type LocalWork, localWork } from "./local-work.ts";
import { activeSessions } from "./recent-work.ts";
import { includes, isKnownHere, newestFirst, type RankedStep, type Step, stepsIn } from "./steps.ts";

/** Either a workspace that is right as it is, or a point to open around `cwd`. */
export type Destination =
  | { kind: "stay"; local: LocalWork }
  | { kind: "open"; cwd: string; session: Session; checkpoint: CheckpointId | null; step: Step | null };

export interface Divergence {
  kind: "diverged";
  here: Destination;
  other: Extract<Destination, { kind: "open" }>;
  /** This device's saved work that the other machine lacks, if any. */
  mine: Step | null;
  theirs: Step;
}

/** How many of the user's own sessions in a project can hold the work that they left off. */
const RECENT_SESSIONS = 20;

interface Search {
  device: Device;
  /** The top of the caller's project, or the caller's directory outside any. */
  root: string;
  call: Call;
}

/** Whether the workspace has unsaved work that the step lacks. Files that came here through git too are not such work. */
function hasMoreThan(local: LocalWork, { session, checkpoint }: Step): boolean {
  const files = local.unsavedFiles;
  if (!files || local.unsavedTurns || checkpoint === null) return isUnsaved(local);
  return !session.timeline.revisions(checkpoint).some(({ contents }) => sameContents(contents, files));
}

/**
 * Chooses the directory for a session: where it is open already, or else the caller's project, or else another
 * workspace of its project. Failing those it is the caller's directory, where `open` makes a clone.
 */
export async function rootFor({ device, root }: Search, session: Session): Promise<string> {
  if (device.workspaces.get(root)?.session === session.id) return root;
  const others = device.workspaces.all().filter((record) => existsSync(record.root));
  const open = others.find((record) => record.session === session.id);
  if (open) return open.root;
  const isOfProject = await projectTest(device, root);
  if (await isOfProject?.(session)) return root;
  for (const other of others) if (await (await projectTest(device, other.root))?.(session)) return other.root;
  return root;
}

/** Returns the way to a step. A workspace of its session stays as it is if it has the step, or has unsaved work. */
async function wayTo(search: Search, step: RankedStep): Promise<Destination> {
  const { session, checkpoint } = step;
  const cwd = await rootFor(search, session);
  const local = await localWork(search.device, cwd, search.call);
  if (local?.session.id === session.id && (!step.isHead || isUnsaved(local) || includes(local.position, step)))
    return { kind: "stay", local };
  return { kind: "open", cwd, session, checkpoint, step };
}

/** Returns the plan for another device's head. Null if that head is no news here. */
async function planForNews(
  search: Search,
  theirs: Step,
  heads: RankedStep[],
): Promise<Destination | Divergence | null> {
  const { device, call } = search;
  const { session, checkpoint } = theirs;
  if (isKnownHere(theirs)) return null;
  const cwd = await rootFor(search, session);
  const local = await localWork(device, cwd, call);
  if (local?.session.id === session.id && includes(local.position, theirs)) return null;
  const other = { kind: "open", cwd, session, checkpoint, step: theirs } as const;
  // Older work in another session is no rival: it stays whole where it is.
  const mine = heads.find(
    (head) =>
      head.stamp.device === device.identity.id &&
      (head.session.id === session.id ? !includes(checkpoint, head) : head.time > theirs.time),
  );
  const both = { kind: "diverged", other, mine: mine ?? null, theirs } as const;
  if (local && hasMoreThan(local, theirs)) return { ...both, here: { kind: "stay", local } };
  return mine ? { ...both, here: await wayTo(search, mine) } : other;
}

async function sessionsOfProject({ device, root }: Search): Promise<Session[]> {
  const isOfProject = await projectTest(device, root);
  if (!isOfProject)
    throw new WaymarkError(
      "session-needed",
      `${root} is in no project`,
      "run this in a clone, or name a session from `waymark sessions`",
    );
  const sessions: Session[] = [];
  let own = 0;
  for await (const session of activeSessions(device)) {
    if (!(await isOfProject(session))) continue;
    sessions.push(session);
    if (stepsIn(session).length > 0 && ++own >= RECENT_SESSIONS) break;
  }
  return sessions;
}

function noOwnWork({ root }: Search, sessions: Session[]): WaymarkError {
  const others = sessions.flatMap((session) => {
    const latest = session.timeline.latest();
    return latest ? [`"${session.header.name}" by ${session.authorOf(latest.device)}`] : [];
  });
  return new WaymarkError(
    "session-needed",
    `none of your devices has saved work on ${root}${others.length > 0 ? `; teammates have: ${others.slice(0, 5).join(", ")}` : ""}`,
    others.length > 0
      ? "to take one up, name it: `waymark continue SESSION`"
      : "see `waymark sessions`; work arrives once `waymark setup` has given both machines one store",
  );
}

/** Decides where to continue: in the session `named`, or in any session of the project around `cwd`. */
export async function planContinuation(
  device: Device,
  cwd: string,
  named: Session | null,
  call: Call,
): Promise<Destination | Divergence> {
  const search = { device, root: device.workspaces.rootOf(cwd), call };
  const sessions = named ? [named] : await sessionsOfProject(search);
  const bySession = sessions.map(stepsIn);
  const steps = bySession.flat().sort(newestFirst);
  const heads = steps.filter(({ isHead }) => isHead);
  const leading = bySession.flatMap((some) => some.slice(0, 1)).sort(newestFirst);
  // Only the session in which another device last worked can have news. Its older sessions are not what it left off.
  const isTheirs = ({ stamp }: Step): boolean => stamp.device !== device.identity.id;
  const lastElsewhere = steps.find(isTheirs)?.session;
  const theirs = heads.find((head) => isTheirs(head) && head.session === lastElsewhere);
  const forNews = theirs && (await planForNews(search, theirs, heads));
  if (forNews) return forNews;

  const [newest] = leading;
  const local = await localWork(device, named ? await rootFor(search, named) : search.root, call);
  const isWanted = local !== null && (!named || local.session.id === named.id);
  if (isWanted && isUnsaved(local)) return { kind: "stay", local };
  if (newest) return wayTo(search, newest);
  if (named) {
    const checkpoint = named.timeline.latest()?.id ?? null;
    return { kind: "open", cwd: await rootFor(search, named), session: named, checkpoint, step: null };
  }
  if (isWanted && local.position !== null) return { kind: "stay", local };
  throw noOwnWork(search, sessions);
}
