import { Repository } from "../../git/repository/repository.ts";
import { type Call, unattended } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import type { WorkspaceRecord } from "../state/workspace-record.ts";
import { isMerged, noteLandings } from "./landed.ts";
import { parkedRecords } from "./parked.ts";
import { baseTip } from "./survey.ts";

/** How many of a directory's parked sessions are checked for a merge, the last used first. */
const MOST_PARKED = 10;

/** Whether git has moved in a directory since the last look. It takes no lock, and starts no process if git has not. */
async function hasMoved(device: Device, root: string, parkedBranches: (string | null)[]): Promise<boolean> {
  const repository = await Repository.at(device.git, root);
  if (!repository) return false;
  const [{ branch, head, busy }, record] = [await repository.headState(), device.workspaces.get(root)];
  // A rebase passes through many commits, and only the last one matters.
  if (busy) return false;
  if (!record) return parkedBranches.includes(branch);
  const session = await Session.at(device, record);
  if (session?.header.format !== repository.format) return false;
  if (record.git?.head !== head || (branch !== null && (branch !== record.branch || record.git.busy))) return true;
  return record.git.tip !== (await baseTip(session, repository, record.branch));
}

/** Checks whether the base has taken in the sessions whose branches git has left. It starts no process unless the base has moved. */
async function noteParkedLandings(device: Device, root: string, records: WorkspaceRecord[]): Promise<void> {
  const repository = records.length > 0 ? await Repository.at(device.git, root) : null;
  if (!repository) return;
  for (const record of records) {
    const session = await Session.at(device, record);
    if (session && !isMerged(session.timeline))
      await noteLandings(session, repository, await baseTip(session, repository, record.branch), unattended);
  }
}

/** Follows git wherever it has moved, so that commits are noted and branches have their sessions with no command run. */
export async function followAll(
  device: Device,
  { signal }: Call,
  isWanted = (_root: string): boolean => true,
): Promise<void> {
  const parked = await parkedRecords(device);
  for (const root of new Set([...device.workspaces.all(), ...parked].map((record) => record.root))) {
    signal?.throwIfAborted();
    if (!isWanted(root)) continue;
    const branches = parked.flatMap((record) => (record.root === root ? [record.branch] : []));
    // What fails here is reported by the next command in that directory.
    if (await hasMoved(device, root, branches).catch(() => false))
      await device.workspaces.current(root, unattended).catch(() => {});
    const left = parked.filter((record) => record.root === root).slice(0, MOST_PARKED);
    await noteParkedLandings(device, root, left).catch(() => {});
  }
}
