// Sorts the commits under `HEAD` into the base's, the session's own, and those that git brought from others.

import type { Oid } from "../../domain/ids.ts";
import { type Commit, commitsBetween } from "../../git/history/commits.ts";
import { branchLog, madeInWorktree } from "../../git/history/reflog.ts";
import { isAncestor } from "../../git/repository/base-branch.ts";
import type { Repository } from "../../git/repository/repository.ts";
import { type Anchor, baseUnder } from "../../timeline/facts.ts";
import type { Session } from "../core/session.ts";
import { baseOf } from "../repository/behind-base.ts";
import type { FollowedGit } from "../state/workspace-record.ts";
import { type CommitNote, identify, notedCommits, ownAmong } from "./own-commits.ts";

export interface Subject {
  session: Session;
  repository: Repository;
  branch: string | null;
  /** The commit to look at, and then the one that is being merged into it, if any. */
  heads: [Oid, ...Oid[]];
  anchor: Anchor;
  /** What was seen last. */
  before: FollowedGit | undefined;
  /** Says which commits are other people's if there was no earlier look. By default none are. */
  isOthers?(commit: Commit, email: string | null): boolean;
  /** The branch that the session has just come from. */
  cameFrom?: string;
}

export interface Survey extends Pick<FollowedGit, "under" | "brought" | "born"> {
  /** The own commits that the timeline does not have yet. */
  unnoted: Pick<CommitNote, "commits" | "whole"> | null;
}

/** Returns the base's tip on the remote as git last fetched it. Where there is none, the local branch is the base. */
export async function baseTip(session: Session, repository: Repository, branch: string | null): Promise<Oid | null> {
  const base = baseOf(session);
  if (base === null) return null;
  const remote = await repository.remoteOf(base);
  const tracked = remote && (await repository.commit(`refs/remotes/${remote.name}/${base}`));
  return tracked ?? (base === branch ? null : repository.commit(`refs/heads/${base}`));
}

/** Finds the base's commit under the heads. The anchor counts as the base's: it may be newer than git's last fetch. */
export async function commitUnder({ session, repository, branch, heads, anchor }: Subject): Promise<Oid | null> {
  const [base, { commit }] = [baseOf(session), baseUnder(anchor)];
  const { upstream } = await repository.remoteSettings();
  const found = await Promise.all([
    baseTip(session, repository, branch),
    base !== null && upstream ? repository.commit(`refs/remotes/${upstream.name}/${base}`) : null,
    base !== null && base !== branch ? repository.commit(`refs/heads/${base}`) : null,
    commit && repository.commit(commit),
  ]);
  const tips = [...new Set(found.filter((tip) => tip !== null))];
  let under: Oid | null = null;
  for (const head of heads) {
    const shared = await repository.mergeBase(head, tips);
    if (shared && (!under || (await isAncestor(repository, under, shared)))) under = shared;
  }
  return under;
}

export async function emailOf({ git }: Repository): Promise<string | null> {
  return /<(.*)>/.exec((await git.ask(["var", "GIT_AUTHOR_IDENT"])) ?? "")?.[1] ?? null;
}

/** Lists the commits that git's reflogs show as made on the session's branch, and those made on another in this worktree. */
async function madeHere({
  repository,
  branch,
  cameFrom,
}: Subject): Promise<{ made: Commit[]; elsewhere: Commit[]; born: string | null }> {
  const [log, earlier, inWorktree] = await Promise.all([
    branch === null ? null : branchLog(repository, branch),
    cameFrom === undefined ? null : branchLog(repository, cameFrom),
    madeInWorktree(repository),
  ]);
  const picked = [log, earlier].flatMap((one) => one?.picked ?? []);
  const email = picked.length > 0 ? await emailOf(repository) : null;
  // A cherry-pick of someone else's commit is still theirs.
  const theirs = new Set(picked.filter((one) => email !== null && one.email !== email).map(({ key }) => key));
  const mine = (commits: Commit[]): Commit[] => commits.filter(({ key }) => !theirs.has(key));
  const made = mine([...(log?.made ?? []), ...(earlier?.made ?? []), ...inWorktree.rewritten]);
  return { made, elsewhere: mine(inWorktree.made), born: log?.born ?? null };
}

/**
 * Picks other people's commits out of `unknown`. That takes evidence, since own work that is taken for theirs would be
 * left out of `publish`: another ref has the commit, someone else wrote it, or it was theirs before a rebase.
 */
async function othersAmong(subject: Subject, unknown: Commit[], under: Oid[]): Promise<Commit[]> {
  const { repository, branch, heads, before, isOthers } = subject;
  if (unknown.length === 0) return [];
  const email = await emailOf(repository);
  if (!before) return unknown.filter((commit) => isOthers?.(commit, email));
  const refs = [...(branch === null ? [] : [`--exclude=${branch}`]), "--branches", "--remotes"];
  const onlyHere = new Set((await commitsBetween(repository, heads, [...under, ...refs])).map(({ commit }) => commit));
  const known = new Set(before.brought.map(({ key }) => key));
  return unknown.filter(
    (one) => !onlyHere.has(one.commit) || known.has(one.key) || (email !== null && one.email !== email),
  );
}

export async function survey(subject: Subject, under: Oid | null): Promise<Survey> {
  const { session, repository, heads, before } = subject;
  const [head] = heads;
  const floor = under ? [under] : [];
  // Own commits may have gone into the base since the last look.
  const lastFloor = before && before.under !== under ? (before.under ? [before.under] : []) : null;
  const [onBranch, sinceLast, { made, elsewhere, born }] = await Promise.all([
    commitsBetween(repository, heads, floor),
    under && lastFloor ? commitsBetween(repository, [under], lastFloor) : [],
    madeHere(subject),
  ]);
  const [ids, keys] = [new Set(made.map(({ commit }) => commit)), new Set(made.map(({ key }) => key))];
  const wasBrought = new Set(before?.brought.map(({ commit }) => commit));
  const isMade = ({ commit, key }: Commit): boolean => ids.has(commit) || (keys.has(key) && !wasBrought.has(commit));
  // What the user committed on a side branch and merged into this one is their work too.
  const merged = new Set(elsewhere.filter(({ commit }) => !wasBrought.has(commit)).map(({ key }) => key));
  const doubtful = onBranch.filter(
    (one) => one.parents.length === 1 && !isMade(one) && (wasBrought.has(one.commit) || !merged.has(one.key)),
  );
  const recognised = await ownAmong(session, repository, doubtful, { tip: head, known: floor });
  const others = await othersAmong(
    subject,
    doubtful.filter(({ commit }) => !recognised.has(commit)),
    floor,
  );

  const noted = notedCommits(session.timeline);
  const own = [...sinceLast.filter(isMade), ...onBranch.filter((one) => !others.includes(one))];
  const fresh = own.filter(({ commit }) => !noted.has(commit));
  const tip = onBranch.find(({ commit }) => commit === head);
  const [lastOwn, brought] = [
    onBranch.findLast((one) => !others.includes(one))?.commit,
    others.map(({ commit }) => commit),
  ];
  const whole = tip && under && lastOwn && onBranch.length > 1 ? { tip, since: under, lastOwn, brought } : null;
  const hasGrown = whole !== null && brought.includes(head) && !wasBrought.has(head);
  return {
    under,
    born,
    brought: others.map(({ commit, key }) => ({ commit, key })),
    unnoted: fresh.length > 0 || hasGrown ? await identify(repository, fresh, whole) : null,
  };
}
