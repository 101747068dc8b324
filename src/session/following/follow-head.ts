// Follows `HEAD` on one branch: notes the session's commits, and moves the workspace's anchor with what git brings.

import type { Oid } from "../../domain/ids.ts";
import { treeOf } from "../../git/history/commits.ts";
import { isAncestor } from "../../git/repository/base-branch.ts";
import type { HeadState } from "../../git/repository/refs.ts";
import type { Repository } from "../../git/repository/repository.ts";
import { type Anchor, baseUnder, type SessionFact, sameAnchor } from "../../timeline/facts.ts";
import type { Workspace } from "../core/workspace.ts";
import { sharesHistory } from "../repository/same-repository.ts";
import type { FollowedGit } from "../state/workspace-record.ts";
import { anchorOn, withBrought } from "./brought-anchor.ts";
import { carryCheckpoint } from "./carry.ts";
import { baseTip, commitUnder, type Subject, type Survey, survey } from "./survey.ts";

const commitsOf = ({ brought }: Pick<FollowedGit, "brought">): Oid[] => brought.map(({ commit }) => commit);

async function subjectOf(workspace: Workspace, repository: Repository, head: Oid, busy: boolean): Promise<Subject> {
  const { session, record, anchor } = workspace;
  const merging = busy ? await repository.commit("MERGE_HEAD") : null;
  const heads: Subject["heads"] = merging ? [head, merging] : [head];
  return { session, repository, branch: record.branch, heads, anchor, before: record.git };
}

/** Whether the repository is the session's, and not another project's that has taken its path. */
async function isOwnRepository({ session, anchor }: Workspace, repository: Repository): Promise<boolean> {
  const { commit } = baseUnder(anchor);
  return commit === null || (await sharesHistory(session, repository)) || (await repository.commit(commit)) !== null;
}

/** Whether the disk has nothing that `HEAD` lacks. */
async function isClean(workspace: Workspace, repository: Repository): Promise<boolean> {
  const { head } = await repository.headState();
  const snapshot = await workspace.snapshot().catch(() => null);
  return head !== null && snapshot?.contents.files === (await treeOf(repository, head));
}

async function noteOf(workspace: Workspace, repository: Repository, { unnoted }: Survey): Promise<SessionFact[]> {
  if (!unnoted || workspace.session.space.isRevoked) return [];
  const { position, record } = workspace;
  const clean = position !== null && (await isClean(workspace, repository));
  return [{ type: "commits", checkpoint: position, branch: record.branch, ...unnoted, clean }];
}

/** Notes the commits that the workspace's branch got before git left it. */
export async function noteLeftBranch(workspace: Workspace, repository: Repository): Promise<void> {
  const { branch, git } = workspace.record;
  const tip = branch === null ? null : await repository.commit(`refs/heads/${branch}`);
  if (!tip || tip === git?.head) return;
  const subject = await subjectOf(workspace, repository, tip, false);
  const facts = await noteOf(workspace, repository, await survey(subject, await commitUnder(subject)));
  if (facts.length > 0) await workspace.session.record({ facts });
}

/** Returns the anchor that git has taken the workspace to since the last look, if it has. */
async function anchorAfter(workspace: Workspace, repository: Repository, found: Survey): Promise<Anchor | null> {
  const { session, call, anchor, record } = workspace;
  const [before, { under }] = [record.git, found];
  if (under === null) return null;
  if (before && before.under === under && commitsOf(before).join() === commitsOf(found).join()) return null;
  // `update` and `anchor` can put a workspace ahead of `HEAD`. It stays there until git catches up or goes back.
  const own = baseUnder(anchor).commit;
  const wasAt = before ? before.under : under;
  const isShort = own !== null && own !== under && own !== wasAt && (await isAncestor(repository, under, own));
  if (!before && (own === null || !(await isAncestor(repository, own, under)))) return null;
  const base = isShort || own === under ? baseUnder(anchor) : await anchorOn(session, repository, under);
  return withBrought({ session, repository, call }, base, commitsOf(found));
}

/**
 * Brings the workspace's record up to date with `HEAD`, and returns whether git had moved. While git is busy or `HEAD` is
 * detached, no commit is noted, since it may not stay.
 */
export async function followHead(
  workspace: Workspace,
  repository: Repository,
  { branch, head, busy }: HeadState,
  cameFrom?: string,
): Promise<boolean> {
  const { session, call, record } = workspace;
  const before = record.git;
  const tip = await baseTip(session, repository, record.branch);
  const seen = { repository: repository.commonDir, head, busy: busy || branch === null, tip };
  const isStill = before?.head === head && before.busy === seen.busy && before.repository === seen.repository;
  if (isStill && before.tip === tip && cameFrom === undefined) return false;
  const nothing = { under: null, brought: [], led: null, born: null };
  const subject = head && { ...(await subjectOf(workspace, repository, head, busy)), cameFrom };
  const under = subject && (await isOwnRepository(workspace, repository)) ? await commitUnder(subject) : null;
  // With nothing in common with the anchor, this is another project's history, or the first commit is yet to come.
  const isUnrelated = under === null && workspace.anchor.commit !== null;
  if (!subject || isUnrelated || (isStill && before.under === under && cameFrom === undefined)) {
    await workspace.update({ git: { ...nothing, ...before, ...seen, under } });
    return true;
  }
  const found = await survey(subject, under);
  const facts = seen.busy ? [] : await noteOf(workspace, repository, found);
  // Carrying leaves out the session's own commits, so they are noted first.
  if (facts.length > 0) await session.record({ facts });
  const moved = await anchorAfter(workspace, repository, found);
  const anchor = moved ?? workspace.anchor;
  await carryCheckpoint({ session, repository, call }, workspace.position, anchor, workspace.anchor);
  const isLed = moved && (before?.led || !sameAnchor(moved, workspace.anchor));
  const led = isLed ? { anchor, era: session.timeline.era } : (before?.led ?? null);
  // A rebase takes commits away for a while, and they must be known again when it puts them back.
  const brought = seen.busy
    ? [...(before?.brought ?? []).filter(({ key }) => !found.brought.some((one) => one.key === key)), ...found.brought]
    : found.brought;
  await workspace.update({ anchor, git: { ...seen, under, brought, born: found.born, led } });
  return true;
}

/**
 * Takes the first look at git for a session that is beginning or being opened on `anchor`. It records nothing, and
 * returns what the workspace's record and the timeline should get.
 */
export async function firstLook(
  subject: Pick<Subject, "session" | "repository" | "anchor" | "isOthers">,
): Promise<{ git: FollowedGit; unnoted: Survey["unnoted"] }> {
  const { session, repository } = subject;
  const { branch, head, busy } = await repository.headState();
  const whole: Subject | null = head && { ...subject, branch, heads: [head], before: undefined };
  const nothing = { under: null, brought: [], born: null, unnoted: null };
  const { unnoted, ...found } = whole ? await survey(whole, await commitUnder(whole)) : nothing;
  const tip = await baseTip(session, repository, branch);
  const isBusy = busy || branch === null;
  return {
    git: { repository: repository.commonDir, head, busy: isBusy, tip, ...found, led: null },
    unnoted: isBusy ? null : unnoted,
  };
}
