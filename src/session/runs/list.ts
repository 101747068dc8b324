import type { Call } from "../../call.ts";
import { Phase, type RunKind } from "../../run-step.ts";
import type { Device } from "../device.ts";
import type { Locator } from "../points.ts";
import { Session } from "../session.ts";
import { pullIfPossible } from "../sync.ts";
import { isUnfinished, Ledger } from "./ledger.ts";
import { type RunSummary, summarize } from "./summary.ts";

export interface RunsRequest extends Locator {
  kind: RunKind;
  prefix?: string;
  all?: boolean;
  pull?: boolean;
}

async function sessionsOf(device: Device, { cwd, session, all }: RunsRequest): Promise<Session[]> {
  if (session !== undefined) return [await Session.find(device, session)];
  if (!all && cwd !== undefined) {
    const record = device.workspaces.get(device.workspaces.rootOf(cwd));
    const open = record && (await device.workspaces.sessionAt(record));
    return open ? [open] : [];
  }
  const sessions: Session[] = [];
  for (const space of device.spaces.all())
    for (const header of (await space.replica.catalogue()).sessions())
      sessions.push(await Session.load(device, space, header));
  return sessions;
}

/** The unfinished runs, the most recently active first, and how many stand at each phase. */
export async function listRuns(
  device: Device,
  request: RunsRequest,
  call: Call,
): Promise<{ runs: RunSummary[]; counts: Record<string, number> }> {
  const { kind, prefix = "" } = request;
  if (request.pull) {
    const here = request.all || request.session !== undefined ? null : await sessionsOf(device, request);
    await pullIfPossible(here?.map(({ space }) => space) ?? device.spaces.all(), call);
  }
  const runs: RunSummary[] = [];
  for (const session of await sessionsOf(device, request)) {
    for (const [head] of await Ledger.use(session, (ledger) => ledger.histories())) {
      if (head.kind === kind && head.name.startsWith(prefix) && isUnfinished(head, device.clock.now()))
        runs.push(summarize(session, head));
    }
  }
  const counts = Phase.exclude(["end"]).options.map((phase) => [
    phase,
    runs.filter((run) => run.phase === phase).length,
  ]);
  return { runs: runs.sort((a, b) => b.updated.localeCompare(a.updated)), counts: Object.fromEntries(counts) };
}
