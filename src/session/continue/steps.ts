import type { CheckpointId, DeviceId } from "../../domain/ids.ts";
import { ancestry } from "../../timeline/ancestry.ts";
import { compareStamps, type Stamp } from "../../timeline/document.ts";
import type { Session } from "../core/session.ts";

/** The audit action that records a choice between two machines' work: from what was left, to what was taken. */
export const CHOICE = "continue";
/** The audit actions that put a workspace somewhere else in the timeline. */
const MOVES = ["restore", "restore-files", "rewind", "rewind-files", "undo"];

export interface Step {
  session: Session;
  /** Null for the base. */
  checkpoint: CheckpointId | null;
  /** The checkpoint that the step went back from, whose work it therefore does not have. */
  undone: CheckpointId | null;
  time: number;
  stamp: Stamp;
}

export const newestFirst = (a: { time: number }, b: { time: number }): number => b.time - a.time;

/** Tells which devices of a space are this user's. A device has one id in all spaces, and the id comes from its keys. */
export function isOwnIn({ device, space }: Session): (id: DeviceId) => boolean {
  const [{ spaces, identity }, { record, membership }] = [device, space];
  if (record.personal) return () => true;
  const personal = spaces.all().filter((one) => one.record.personal);
  const known = [identity.id, ...personal.flatMap((one) => [...one.membership.chain.members.keys()])];
  return (id) => known.some((own) => membership.chain.isSamePerson(own, id));
}

function hasWorkOf({ timeline }: Session, position: CheckpointId | null, id: CheckpointId | null): boolean {
  return id === null || id === position || (position !== null && ancestry(timeline, [position]).has(id));
}

/** Whether a position has what the step arrived at, and lacks what the step took back. */
export function includes(position: CheckpointId | null, { session, checkpoint, undone }: Step): boolean {
  return hasWorkOf(session, position, checkpoint) && !(undone !== null && hasWorkOf(session, position, undone));
}

/** The moves and choices that were recorded after a step. */
function actsAfter(step: Step) {
  return step.session.timeline
    .facts("audit")
    .filter((fact) => (MOVES.includes(fact.action) || fact.action === CHOICE) && compareStamps(fact, step) > 0);
}

/** Whether this device has been at the step since, or has chosen other work over it. */
export function isKnownHere(step: Step): boolean {
  const self = step.session.device.identity.id;
  return actsAfter(step).some(
    ({ stamp, from, to }) => stamp.device === self && (includes(from, step) || includes(to, step)),
  );
}

/** The last step of each own device that has saved in the session, or has moved within the user's own work there. */
function lastSteps(session: Session, isOwn: (id: DeviceId) => boolean): Step[] {
  const { timeline } = session;
  const saves = timeline.facts("checkpoint").filter(({ id, stamp }) => isOwn(stamp.device) && !timeline.isDropped(id));
  if (saves.length === 0) return [];
  const last = new Map<DeviceId, Step>();
  for (const { id, time, stamp } of saves)
    last.set(stamp.device, { session, checkpoint: id, undone: null, time, stamp });
  const ownWork = ancestry(
    timeline,
    saves.map(({ id }) => id),
  );
  const moved = new Set<DeviceId>();
  for (const fact of timeline.facts("audit").reverse()) {
    const { action, from, to, time, stamp } = fact;
    if (!MOVES.includes(action) || from === to || !isOwn(stamp.device) || moved.has(stamp.device)) continue;
    const [checkpoint, saved] = [timeline.surviving(to), last.get(stamp.device)];
    // Going to look at a teammate's checkpoint does not make it the user's work.
    if ((saved && compareStamps(saved, fact) > 0) || (checkpoint !== null && !ownWork.has(checkpoint))) continue;
    moved.add(stamp.device);
    last.set(stamp.device, {
      session,
      checkpoint,
      undone: hasWorkOf(session, checkpoint, from) ? null : from,
      time,
      stamp,
    });
  }
  return [...last.values()];
}

/** Whether the user has built on the step at another device, has gone back from it there, or has chosen other work. */
function isLeft(step: Step, others: Step[], isOwn: (id: DeviceId) => boolean): boolean {
  if (others.some((other) => compareStamps(other, step) > 0 && includes(other.checkpoint, step))) return true;
  return actsAfter(step).some(
    ({ action, stamp, from, to }) =>
      isOwn(stamp.device) &&
      (action === CHOICE || stamp.device !== step.stamp.device) &&
      includes(from, step) &&
      !includes(to, step),
  );
}

export type RankedStep = Step & { isHead: boolean };

/**
 * Returns a session's steps: the heads first, and then the newest first. It is empty if the user has saved nothing
 * there. There is no head while the work that they chose is still unsaved.
 */
export function stepsIn(session: Session): RankedStep[] {
  const isOwn = isOwnIn(session);
  const steps = lastSteps(session, isOwn);
  return steps
    .map((step) => ({ ...step, isHead: !isLeft(step, steps, isOwn) }))
    .sort((a, b) => Number(b.isHead) - Number(a.isHead) || newestFirst(a, b));
}
