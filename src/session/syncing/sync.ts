import { codeOf, explain, type WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, SpaceId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { describeLocation } from "../../store/location.ts";
import { isDamage } from "../../sync/log-entry.ts";
import type { Timeline } from "../../timeline/timeline.ts";
import type { Device } from "../core/device.ts";
import { pointAt } from "../core/points.ts";
import { Session } from "../core/session.ts";
import type { Space } from "../core/space.ts";
import { makeIndependent } from "./independence.ts";

export interface SyncStatus {
  store: string;
  /** The store is the default folder, on the same disk as the work. */
  localOnly: boolean;
  lastSynced: string | null;
  problems: { code: string; message: string; hint: string }[];
}

interface SpaceSummary extends SyncStatus {
  id: SpaceId;
  name: string;
  personal: boolean;
  /** New sessions go here. */
  default: boolean;
  secrets: Space["shells"]["secrets"];
}

export function syncStatus({ location, record, sync }: Space, more?: WaymarkError): SyncStatus {
  const { lastSynced } = sync.state;
  const problems = [...sync.state.problems, ...(more ? [more] : [])];
  return {
    store: describeLocation(location),
    localOnly: record.location === null,
    lastSynced: lastSynced === null ? null : new Date(lastSynced).toISOString(),
    problems: problems.map(({ code, message, hint }) => ({ code, message, hint })),
  };
}

export function spaces(device: Device): SpaceSummary[] {
  return device.spaces.all().map((space) => ({
    id: space.id,
    name: space.name,
    personal: space.record.personal,
    default: space === device.spaces.default,
    secrets: space.shells.secrets,
    ...syncStatus(space),
  }));
}

/** Pushes and pulls every space now. All are tried before the first problem is thrown. */
export async function sync(device: Device, call: Call): Promise<{ spaces: SpaceSummary[] }> {
  const problems = (await Promise.all(device.spaces.all().map((space) => syncSpace(device, space, call)))).flat();
  for (const problem of problems.slice(1)) call.warn(problem.message);
  if (problems[0]) throw problems[0];
  return { spaces: spaces(device) };
}

async function syncSpace(device: Device, space: Space, call: Call): Promise<WaymarkError[]> {
  const problems = await space.sync.round(call, { thorough: true });
  device.emit({ type: "sync", space: space.id });
  for (const { message, hint } of (await space.sync.erasures.kept()).values()) call.warn(`${message}; ${hint}`);
  const isReachable = problems.every(isDamage);
  for (const record of device.workspaces.all().filter((workspace) => workspace.space === space.id && isReachable)) {
    const session = await Session.at(device, record);
    if (session) await prefetch(session, call).catch((error: unknown) => problems.push(explain(error)));
  }
  if (problems.length > 0) return problems;
  // This comes after the saves, so that they are in the store even if the user does not wait for it.
  const { failures } = await makeIndependent(device, space, call);
  for (const failure of failures) {
    if (failure.code.startsWith("store-")) problems.push(failure);
    else call.warn(`a session still depends on its git remote: ${failure.message}`);
  }
  // Look in the outbox, since a pass in the background may have recorded the parcels.
  const isUnsent = (await space.replica.outbox()).some(({ lane }) => lane === "delivery");
  return isUnsent ? [...problems, ...(await space.sync.round(call))] : problems;
}

const BAD_CONTENT = ["bad-pack", "bad-tree", "too-large-to-receive", "incomplete-checkpoint"];
/** Checkpoints whose contents were refused. They would be refused again, so `prefetch` skips them. */
const refusals = new WeakMap<Timeline, Set<CheckpointId>>();

/**
 * Fetches a session's newest checkpoints and the end of each line, so that they can be restored offline. A bad
 * checkpoint does not stop the others: the first failure is thrown at the end.
 */
export async function prefetch(session: Session, call: Call): Promise<void> {
  if (session.space.membership.chain.erased.has(session.id)) return;
  const refused = refusals.get(session.timeline) ?? new Set();
  refusals.set(session.timeline, refused);
  const failures: unknown[] = [];
  const { timeline } = session;
  const newest = timeline.newest(32).map(({ id }) => id);
  for (const id of new Set([...timeline.ends().filter((end) => !newest.includes(end)), ...newest])) {
    if (refused.has(id)) continue;
    try {
      const { anchor, contents, context } = pointAt({ session, workspace: null }, id);
      // Getting a new anchor may mean contacting a git remote that another device named: only the user starts that.
      if (await session.localObjects.holds([anchor.tree])) await session.fetchContents(contents, anchor, call);
      if (context) await session.fetch([context], call);
    } catch (error) {
      if (BAD_CONTENT.includes(codeOf(error) ?? "")) refused.add(id);
      else if (!isDamage(error) && codeOf(error)?.startsWith("store-")) throw error;
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
}

/** Pulls the spaces, and only warns of problems. It is for commands that can go on with what this device has. */
export async function pullIfPossible(spaces: Space[], call: Call): Promise<WaymarkError[]> {
  const problems = (await Promise.all(spaces.map((space) => space.sync.round(call, { push: false })))).flat();
  for (const { message } of problems) call.warn(`going by what this device already has: ${message}`);
  return problems;
}
