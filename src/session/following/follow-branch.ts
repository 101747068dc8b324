// Gives a directory the session of the branch that git has switched to.
import type { Oid } from "../../domain/ids.ts";
import { arrival, branchLog } from "../../git/history/reflog.ts";
import { sameEntry } from "../../git/objects/tree-format.ts";
import { isReachable } from "../../git/repository/base-branch.ts";
import type { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { sameContents } from "../../timeline/facts.ts";
import { differingPaths } from "../../workspace/layout.ts";
import type { Device } from "../core/device.ts";
import type { Workspace } from "../core/workspace.ts";
import { baseOf } from "../repository/behind-base.ts";
import { anchorOn } from "./brought-anchor.ts";
import { applySteps } from "./carry.ts";
import { noteLeftBranch } from "./follow-head.ts";
import { isMerged, noteLandings } from "./landed.ts";
import { notedCommits } from "./own-commits.ts";
import { park, sessionOnBranch, unpark } from "./parked.ts";
import { baseTip } from "./survey.ts";

async function isRenamed({ record }: Workspace, repository: Repository, from: string, to: string): Promise<boolean> {
  const { formerNames, born } = await branchLog(repository, to);
  if (formerNames.includes(from)) return born === null || !record.git || born === record.git.born;
  // Git keeps no reflog of a branch with no commit, or where it is turned off.
  const { head } = await repository.headState();
  const isGone = !(await repository.commit(`refs/heads/${from}`));
  return isGone && born === null && head === (record.git?.head ?? null) && !(await arrival(repository, from, to));
}

/** Whether the disk has any of the position's work that the base's commit `under` lacks. */
async function hasWorkOnDisk(workspace: Workspace, repository: Repository, under: Oid | null): Promise<boolean> {
  const { session, anchor, saved } = workspace;
  const base = under ? await anchorOn(session, repository, under) : anchor;
  const { contents } = await workspace.snapshot();
  const work = (await applySteps(session, [[anchor.tree, base.tree]], saved)).contents;
  const [disk, pristine] = [session.layout(contents, base), session.layout(session.baseContents(base), base)];
  for (const path of await differingPaths(session.objects, pristine.contents, work))
    if (!sameEntry(await disk.at(path), await pristine.at(path))) return true;
  return false;
}

/** Whether work that began on the base branch has moved to a new branch. */
async function movedOffBase(workspace: Workspace, repository: Repository, from: string, to: string): Promise<boolean> {
  const { session, record } = workspace;
  if (from !== baseOf(session)) return false;
  const { head } = await repository.headState();
  const start = (await arrival(repository, from, to))?.commit ?? head;
  const tip = await baseTip(session, repository, from);
  const tips = await repository.tipsOf(from, await repository.remote());
  const isNew =
    !start ||
    start === record.git?.head ||
    notedCommits(session.timeline).has(start) ||
    (await isReachable(repository, start, tips));
  if (!isNew) return false;
  await noteLandings(session, repository, tip, workspace.call);
  if (isMerged(session.timeline)) return false;
  // A session that has only talked so far is about to do its work on the new branch.
  if (sameContents(workspace.saved, session.baseContents(workspace.anchor))) return true;
  return hasWorkOnDisk(workspace, repository, start && tip && (await repository.mergeBase(start, [tip])));
}

/** Opens the session that a branch had last, if there is one. No file is written. */
export async function takeUp(
  device: Device,
  repository: Repository,
  branch: string,
  call: Call,
): Promise<Workspace | null> {
  const { root } = repository;
  const found = await sessionOnBranch(device, repository, branch);
  if (!found) return null;
  const { record, session, undo } = found;
  const isHere = record.root === root;
  const arrivals = { ...record.arrivals, ...device.workspaces.protectionAt(root) };
  const own = { root, branch, arrivals, found: null, moving: null, fingerprint: undefined, gitHome: undefined };
  const workspace = device.workspaces.bind(
    { ...record, ...own, merging: isHere ? record.merging : null },
    session,
    call,
  );
  await workspace.update({}, [
    device.undoLog.set(root, isHere ? undo : []),
    ...(isHere ? await unpark(device, record) : []),
  ]);
  return workspace;
}

/** Follows git from the workspace's branch to `branch`. Returns whether the session goes along. */
export async function leaveBranch(
  workspace: Workspace,
  repository: Repository,
  from: string,
  branch: string,
): Promise<boolean> {
  const { device } = workspace;
  if (await isRenamed(workspace, repository, from, branch)) return true;
  await noteLeftBranch(workspace, repository);
  const isTaken = (await sessionOnBranch(device, repository, branch)) !== null;
  if (!isTaken && (await movedOffBase(workspace, repository, from, branch))) return true;
  await device.workspaces.close(workspace.record, await park(workspace, repository));
  return false;
}
