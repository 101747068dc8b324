// Gives a repository the branch and the commits that a checkpoint was saved with.

import { existsSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { advanceBranch, deleteBranch, trackBranch } from "../../git/history/branches.ts";
import { unpackCommits, versionsAddedBy } from "../../git/history/commit-packs.ts";
import { commitsBetween, treeOf } from "../../git/history/commits.ts";
import { showPath } from "../../git/objects/path.ts";
import { leafAt } from "../../git/objects/trees.ts";
import { importPack } from "../../git/packs/packs.ts";
import { isBranchName } from "../../git/publishing/commit.ts";
import { lfsObjectOf } from "../../git/publishing/lfs.ts";
import { isAncestor } from "../../git/repository/base-branch.ts";
import { checkTreeIsSafe, fetchInto, localBranches, switchTo } from "../../git/repository/prepare.ts";
import type { Repository } from "../../git/repository/repository.ts";
import { seed } from "../../git/repository/seed.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import type { Anchor } from "../../timeline/facts.ts";
import { baseUnder, type GitState } from "../../timeline/facts.ts";
import type { Point } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import { listed } from "../outgoing/outgoing.ts";
import { baseOf } from "../repository/behind-base.ts";
import { branchFor } from "../repository/open-target.ts";
import { firstLook } from "./follow-head.ts";
import { noteLandings } from "./landed.ts";
import { sessionOnBranch } from "./parked.ts";

/** Where `open` puts git. */
export interface BranchPlan {
  commit: Oid | null;
  /** The checkpoint's own branch, which is created or fast-forwarded. Null for one named after the session. */
  branch: string | null;
  /** The git remote has that branch. */
  pushed: boolean;
  /** Set if the branch has later commits, so that opening goes back as a restore does. `led` is git's anchor there. */
  past: { isCurrent: boolean; led: Anchor | undefined } | null;
  /** The checkpoint's own branch cannot be used, and no other branch of the user's may stand in for it. */
  needsSpare: boolean;
}

/** Adds the commits of `state` to the repository, from the checkpoint's packs and the git remote. */
async function bringCommits(session: Session, repository: Repository, state: GitState, call: Call): Promise<void> {
  const { objects } = session;
  if (await repository.commit(state.head)) return;
  const remote = await repository.remote();
  for (const commit of state.needs) {
    if (remote && !(await repository.commit(commit)))
      await fetchInto(repository, remote, commit, objects.bounds(), call);
    if (!(await repository.commit(commit)))
      throw new Error(`neither the git remote nor the store has ${short(commit)}`);
  }
  if (state.packs) await session.fetch([state.packs], call);
  for (const [, { oid }] of [...(state.packs ? await objects.tree(state.packs) : [])].sort()) {
    const pack = await objects.read(oid, "blob");
    // The object store checks a pack against the limits on what another device may send.
    await importPack(
      objects,
      (async function* () {
        yield pack;
      })(),
    );
    await unpackCommits(repository, pack);
  }
}

/** Names the Git LFS files of which the unpushed commits have a version that the checkpoint's files do not. */
async function warnOfLargeFiles(
  { objects }: Session,
  repository: Repository,
  { contents }: Point,
  state: GitState,
  call: Call,
): Promise<void> {
  const commits = (await commitsBetween(repository, [state.head], state.needs)).map(({ commit }) => commit);
  const lacking = new Set<string>();
  for (const { path, blob } of await versionsAddedBy(repository, commits)) {
    const id =
      (await leafAt(objects, contents.files, path))?.oid === blob ? undefined : await lfsObjectOf(objects, blob);
    if (id && !existsSync(join(repository.commonDir, "lfs", "objects", id.slice(0, 2), id.slice(2, 4), id)))
      lacking.add(showPath(path));
  }
  if (lacking.size > 0)
    call.warn(
      `the commits have Git LFS versions of ${listed([...lacking])} that only the other machine holds; push from there first, or git cannot push, stash or check out those versions here`,
    );
}

async function headFor(
  session: Session,
  repository: Repository,
  point: Point,
  state: GitState,
  call: Call,
): Promise<Oid | null> {
  const base = baseUnder(point.anchor).commit;
  if (state.head === state.base) return base;
  try {
    await bringCommits(session, repository, state, call);
    const tree = await treeOf(repository, state.head);
    if (!tree) throw new Error(`${short(state.head)} did not arrive`);
    await seed(session.objects, repository, [{ commit: state.head, from: base }]);
    await checkTreeIsSafe(session.objects, tree);
    if (state.packs) await warnOfLargeFiles(session, repository, point, state, call);
    return state.head;
  } catch (error) {
    call.signal?.throwIfAborted();
    call.warn(
      `the branch's commits are not to be had, so their work shows as uncommitted changes: ${messageOf(error)}`,
    );
    return base;
  }
}

/** Fetches a point's commits, and decides which branch gets them. It moves no ref. */
export async function planBranch(
  session: Session,
  repository: Repository,
  point: Point,
  current: Workspace | null,
  call: Call,
): Promise<BranchPlan> {
  const { device, space, timeline } = session;
  const checkpoint = point.position && timeline.checkpoint(point.position);
  const state = checkpoint?.git;
  const unnamed = { branch: null, pushed: false, past: null, needsSpare: false };
  if (!state || repository.format !== session.header.format)
    return { ...unnamed, commit: baseUnder(point.anchor).commit };
  const commit = await headFor(session, repository, point, state, call);
  const { branch, pushed } = state;
  const lacksCommits = state.head !== state.base && commit !== state.head;
  if (!commit || lacksCommits || branch === null || !(await isBranchName(repository.git, branch)))
    return { ...unnamed, commit };

  const branches = await localBranches(repository);
  const known = branches.get(branch);
  const named = { commit, branch, pushed, past: null, needsSpare: false };
  const isOwn = space.record.personal || space.membership.chain.isSamePerson(checkpoint.device, device.identity.id);
  const isBase = branch === baseOf(session);
  if (!known) {
    const clashes = [...branches.keys()].some(
      (other) => other.startsWith(`${branch}/`) || branch.startsWith(`${other}/`),
    );
    return clashes || (isBase && !isOwn) ? { ...unnamed, commit } : named;
  }
  const isCurrent = (await repository.branch()) === branch;
  const there = isCurrent ? current : await sessionOnBranch(device, repository, branch);
  const isSessions = there?.session.id === session.id;
  const elsewhere = (reason: string): BranchPlan => {
    if (!isBase || commit !== baseUnder(point.anchor).commit)
      call.warn(
        `your branch ${branch} was left as it is, because ${reason}${isBase || (known.worktree !== "" && !isCurrent) ? "" : `; \`git branch -M ${branch}\` replaces it with the one that was opened`}`,
      );
    return { ...unnamed, commit, needsSpare: !isBase };
  };
  if (known.worktree !== "" && !isCurrent) return elsewhere(`it is checked out in ${known.worktree}`);
  if (known.commit === commit) return named;
  // Someone else's commits go only onto a branch that is this session's already, and never onto the base.
  if (await isAncestor(repository, known.commit, commit))
    return isOwn || (isSessions && !isBase) ? named : elsewhere("these commits are someone else's");
  // This device has built on the checkpoint, or has rewritten its commits.
  const isMadeHere = checkpoint.device === device.identity.id;
  const isLater = await isAncestor(repository, commit, known.commit);
  if (isSessions && (isLater || isMadeHere))
    return { ...named, commit: known.commit, past: { isCurrent, led: there.record.git?.led?.anchor } };
  return elsewhere(isLater ? "it has later commits" : "it has commits that the checkpoint lacks");
}

/**
 * Puts `HEAD` and the index where the plan says, after the files are written. `isNewSite` says that the directory was
 * made for this, on a branch that may now be spare.
 */
export async function followPlan(
  workspace: Workspace,
  repository: Repository,
  plan: BranchPlan,
  isNewSite: boolean,
): Promise<void> {
  const { session, call, anchor } = workspace;
  const { commit } = plan;
  const before = await repository.headState();
  if (before.branch === null && before.head && commit && before.head !== commit)
    call.warn(`HEAD was detached at ${short(before.head)}; \`git branch NAME ${short(before.head)}\` keeps it`);
  let branch = before.branch;
  if (commit) {
    const isSpare =
      before.branch?.startsWith(branchFor(session)) &&
      before.head &&
      (await isAncestor(repository, before.head, commit));
    const wanted = plan.branch ?? (isSpare ? before.branch : null);
    if (wanted !== null) await advanceBranch(repository, wanted, commit);
    branch = await switchTo(repository, branchFor(session), commit, {
      files: false,
      stays: wanted !== null || !plan.needsSpare,
    });
    if (isNewSite && isSpare && before.branch !== null && before.branch !== branch)
      await deleteBranch(repository, before.branch);
    const remote = plan.pushed ? await repository.remote() : null;
    if (remote) await trackBranch(repository, remote, branch, session.objects.bounds(), call);
  }
  // Git's index has changed, so drop all that is cached about the directory.
  workspace.directory.close();
  const isOthers = (one: { commit: Oid }): boolean => anchor.brought?.commits.includes(one.commit) ?? false;
  const { git } = await firstLook({ session, repository, anchor, isOthers });
  const { timeline } = session;
  const isCurrent = workspace.position === null || timeline.isCurrent(workspace.position);
  const led = timeline.hasFollowedGit || plan.past?.led ? { anchor, era: isCurrent ? timeline.era : -1 } : null;
  await workspace.update({ branch, git: { ...git, led } });
  await noteLandings(session, repository, git.tip, call).catch((error: unknown) =>
    call.warn(`could not tell whether the base has this work: ${messageOf(error)}`),
  );
}
