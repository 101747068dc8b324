import type { Request } from "../../api/operations.ts";
import { Phase } from "../../domain/run-step.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import { redacted } from "../core/wording.ts";
import { pullIfPossible } from "../syncing/sync.ts";
import type { RunLocks } from "./history.ts";
import { isUnfinished } from "./history.ts";
import { storedName } from "./stored-name.ts";
import { type RunSummary, summarize } from "./summary.ts";

async function sessionsOf(device: Device, { cwd, session, all }: Request<"runs">): Promise<Session[]> {
  if (session !== undefined) return [await Session.find(device, session)];
  if (!all && cwd !== undefined) {
    const record = device.workspaces.get(device.workspaces.rootOf(cwd));
    const open = record && (await Session.at(device, record));
    return open ? [open] : [];
  }
  return Session.all(device);
}

/** Lists the unfinished runs, the most recently active first, and counts them by phase. */
export async function runs(
  device: Device,
  request: Request<"runs">,
  call: Call,
  locks: RunLocks,
): Promise<{ runs: RunSummary[]; counts: Record<string, number> }> {
  const { kind, prefix = "" } = request;
  if (request.pull) {
    const here = request.all || request.session !== undefined ? null : await sessionsOf(device, request);
    await pullIfPossible(here?.map(({ space }) => space) ?? device.spaces.all(), call);
  }
  // A program looks for its own run by its whole name, which may hold a secret that the stored name lacks.
  const stored = storedName(prefix, await redacted(prefix));
  const summaries: RunSummary[] = [];
  for (const session of await sessionsOf(device, request)) {
    for (const [head] of await locks.use(session, (sessionRuns) => sessionRuns.histories())) {
      const name = head.name === stored ? prefix : head.name;
      if (head.kind === kind && name.startsWith(prefix) && isUnfinished(head, device.clock.now()))
        summaries.push(summarize(session, { ...head, name }));
    }
  }
  const counts = Phase.exclude(["end"]).options.map((phase) => [
    phase,
    summaries.filter((run) => run.phase === phase).length,
  ]);
  return { runs: summaries.sort((a, b) => b.updated.localeCompare(a.updated)), counts: Object.fromEntries(counts) };
}
