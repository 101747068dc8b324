// Gives a directory the session of the branch that git has switched to.

import type { Oid } from "../../domain/ids.ts";
import { arrival, branchLog } from "../../git/history/reflog.ts";
import { isReachable } from "../../git/repository/base-branch.ts";
import type { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import type { Contents } from "../../timeline/facts.ts";
import { sameContents } from "../../timeline/facts.ts";
import { differingPaths } from "../../workspace/layout.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import { baseOf } from "../repository/behind-base.ts";
import { anchorOn } from "./brought-anchor.ts";
import { applySteps } from "./carry.ts";
import { noteLeftBranch } from "./follow-head.ts";
import { isMerged, noteLandings } from "./landed.ts";
import { notedCommits } from "./own-commits.ts";
import type { Parked } from "./parked.ts";
import { PARKED, park, parkedRecords, sessionOnBranch, unpark } from "./parked.ts";
import { baseTip } from "./survey.ts";

async function isRenamed({ record }: Workspace, repository: Repository, from: string, to: string): Promise<boolean> {
  const { formerNames, born } = await branchLog(repository, to);
  if (formerNames.includes(from)) return born === null || !record.git || born === record.git.born;
  // Git keeps no reflog of a branch with no commit, or where it is turned off.
  const { head } = await repository.headState();
  const isGone = !(await repository.commit(`refs/heads/${from}`));
  return isGone && born === null && head === (record.git?.head ?? null) && !(await arrival(repository, from, to));
}

/** Says whether the disk has none, some or all of the position's work that the base's commit `under` lacks. */
async function workOnDisk(
  workspace: Workspace,
  repository: Repository,
  under: Oid | null,
): Promise<"none" | "some" | "all"> {
  const { session, anchor, saved } = workspace;
  const base = under ? await anchorOn(session, repository, under) : anchor;
  const { contents } = await workspace.snapshot();
  const work = (await applySteps(session, [[anchor.tree, base.tree]], saved)).contents;
  const pristine = session.baseContents(base);
  const paths = await differingPaths(session.objects, pristine, work);
  const differ = async (other: Contents): Promise<boolean> => {
    const changed = new Set(await differingPaths(session.objects, other, contents));
    return paths.some((path) => changed.has(path));
  };
  return !(await differ(pristine)) ? "none" : (await differ(work)) ? "some" : "all";
}

/**
 * Returns where the branch `to` left the base, if it is a new one that the session's work on the base could move to. A
 * branch that had commits of its own when git came to it is other work, and may be private.
 */
async function newBranchOffBase(
  workspace: Workspace,
  repository: Repository,
  from: string,
  to: string,
): Promise<{ under: Oid | null } | null> {
  const { session, record, call } = workspace;
  if (from !== baseOf(session)) return null;
  const start = (await arrival(repository, from, to))?.commit ?? (await repository.headState()).head;
  const isOwn = async (commit: Oid): Promise<boolean> =>
    (commit === record.git?.head && !record.git.busy) ||
    notedCommits(session.timeline).has(commit) ||
    (session.space.record.personal && (await branchLog(repository, from)).made.some((one) => one.commit === commit));
  const tips = await repository.tipsOf(from, await repository.remote());
  if (start && !(await isReachable(repository, start, tips)) && !(await isOwn(start))) return null;
  const tip = await baseTip(session, repository, from);
  await noteLandings(session, repository, tip, call);
  return isMerged(session.timeline) ? null : { under: start && tip && (await repository.mergeBase(start, [tip])) };
}

/** Finds the session whose work was stashed on the base before this branch was made, once that work is on disk again. */
async function stashedFor(
  device: Device,
  repository: Repository,
  branch: string,
  call: Call,
): Promise<(Parked & { session: Session }) | null> {
  const row = (await device.table(PARKED).values()).find(
    ({ record, heir }) => record.root === repository.root && heir?.branch === branch,
  );
  const session = row && (await Session.at(device, row.record));
  if (!row?.heir || !session || row.heir.born !== (await branchLog(repository, branch)).born) return null;
  const arrivals = { ...row.record.arrivals, ...device.workspaces.protectionAt(repository.root) };
  const workspace = device.workspaces.bind({ ...row.record, arrivals }, session, call);
  const found = await workOnDisk(workspace, repository, row.heir.under).catch(() => "none");
  return found === "all" ? { ...row, session } : null;
}

/** Opens the session that a branch had last, if there is one. No file is written. */
export async function takeUp(
  device: Device,
  repository: Repository,
  branch: string,
  call: Call,
): Promise<Workspace | null> {
  const { root } = repository;
  const found =
    (await sessionOnBranch(device, repository, branch)) ?? (await stashedFor(device, repository, branch, call));
  if (!found) return null;
  const { record, session, undo } = found;
  const isHere = record.root === root;
  const arrivals = { ...record.arrivals, ...device.workspaces.protectionAt(root) };
  // The workspace is on another branch than the one that it left, if that was renamed or its work has moved.
  const git = record.git && { ...record.git, born: (await branchLog(repository, branch)).born };
  const own = { root, branch, git, arrivals, found: null, moving: null, fingerprint: undefined, gitHome: undefined };
  const workspace = device.workspaces.bind(
    { ...record, ...own, merging: isHere ? record.merging : null },
    session,
    call,
  );
  const lent = found.isLent
    ? (await parkedRecords(device)).filter((one) => one.session === session.id && one.root === root)
    : [];
  await workspace.update({}, [
    ...(await Promise.all(lent.map((one) => unpark(device, one)))).flat(),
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
  const fresh = isTaken ? null : await newBranchOffBase(workspace, repository, from, branch);
  // A session that has only talked so far is about to do its work on the new branch.
  const hasNoWork = sameContents(workspace.saved, workspace.session.baseContents(workspace.anchor));
  if (fresh && hasNoWork) await device.database.write(await park(workspace, repository, { isLent: true }));
  if (fresh && (hasNoWork || (await workOnDisk(workspace, repository, fresh.under)) !== "none")) return true;
  const heir = fresh ? { ...fresh, branch, born: (await branchLog(repository, branch)).born } : undefined;
  await device.workspaces.close(workspace.record, await park(workspace, repository, { heir }));
  return false;
}
