import { explain, WaymarkError } from "../../domain/errors.ts";
import { branchLog } from "../../git/history/reflog.ts";
import type { HeadState } from "../../git/repository/refs.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import type { Workspace } from "../core/workspace.ts";
import { leaveBranch, takeUp } from "./follow-branch.ts";
import { followHead } from "./follow-head.ts";
import { sendLaterCommits } from "./git-state.ts";
import { noteLandings } from "./landed.ts";
import { unpark } from "./parked.ts";

/** Whether the workspace's branch has been deleted and made again since the last look. */
async function isRemade({ record }: Workspace, repository: Repository, { branch, head }: HeadState): Promise<boolean> {
  if (branch === null || !record.git?.born || record.git.head === head) return false;
  const { born } = await branchLog(repository, branch);
  return born !== null && born !== record.git.born;
}

/** Returns the workspace that a directory has now that git stands where it does. Null if its branch has no session. */
export async function follow(
  device: Device,
  root: string,
  open: Workspace | null,
  call: Call,
): Promise<Workspace | null> {
  // The operation reports a repository that git refuses, if it needs one.
  const repository = await Repository.at(device.git, root).catch(() => null);
  if (!repository || (open && open.session.header.format !== repository.format)) return open;
  const state = await repository.headState();
  const { branch } = state;
  const from = open?.record.branch ?? null;
  let workspace = open;
  if (open && branch !== null && from !== branch) {
    if (from === null || (await leaveBranch(open, repository, from, branch))) await open.update({ branch });
    else workspace = null;
  } else if (open && (await isRemade(open, repository, state))) {
    await device.workspaces.close(open.record, await unpark(device, open.record));
    return null;
  }
  const cameFrom = workspace && branch !== null && from !== branch ? (from ?? branch) : undefined;
  workspace ??= branch === null ? null : await takeUp(device, repository, branch, call);
  if (!workspace) return null;
  try {
    if (!(await followHead(workspace, repository, state, cameFrom)) || workspace.record.git?.busy) return workspace;
    await sendLaterCommits(workspace, repository);
    await noteLandings(workspace.session, repository, workspace.record.git?.tip ?? null, call);
  } catch (error) {
    // Saving must stay possible, and the next operation tries again.
    call.signal?.throwIfAborted();
    call.warn(`git has moved, and what it brought may show as this session's work: ${explain(error).message}`);
  }
  return workspace;
}

/** Whether git is between two states: `HEAD` is detached, or a rebase, merge or bisection is under way. */
export const isGitBusy = ({ record }: Workspace): boolean => record.git?.busy ?? false;

/** Throws if git switched branches during a snapshot, whose files may then be another session's. */
export async function checkStillOnBranch({ directory, record }: Workspace): Promise<void> {
  const branch = (await directory.repository?.branch()) ?? null;
  if (branch === null || record.branch === null || branch === record.branch) return;
  throw new WaymarkError("repository-busy", `git has just switched to ${branch}, so nothing was saved`, "save again");
}
