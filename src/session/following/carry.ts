// Carries files from one anchor to another, by making again the changes that git brought between the two.

import type { CheckpointId, Oid } from "../../domain/ids.ts";
import { Merger } from "../../git/diff/merge.ts";
import { type Commit, commitsBetween, describeCommits, treeOf } from "../../git/history/commits.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import type { Repository } from "../../git/repository/repository.ts";
import { seed } from "../../git/repository/seed.ts";
import type { Call } from "../../runtime/call.ts";
import { type Anchor, anchorId, baseUnder, type Contents, sameAnchor, sameContents } from "../../timeline/facts.ts";
import { fetchAnchor } from "../core/anchors.ts";
import type { Session } from "../core/session.ts";
import { withBaseWinning } from "../repository/base-wins.ts";
import { ContentsMerge } from "../repository/merge-contents.ts";
import { ownAmong } from "./own-commits.ts";

/** A change from one tree to another. */
type Step = [from: Oid, to: Oid];

/** The changes that git brought between two anchors. Their trees are in the object store. */
export interface Route {
  steps: Step[];
  /** The later anchor has work of the session's own, which the steps leave out. */
  skipsOwn: boolean;
}

export interface Carried {
  /** Where the session's work conflicts with git's, this has git's. */
  contents: Contents;
  conflicts: RepoPath[];
}

/** What it takes to carry. Without a repository, all that differs between two anchors counts as git's. */
export interface Carrier {
  session: Session;
  repository: Repository | null;
  call: Call;
}

/** Joins steps that follow on from each other, and drops those that change nothing. */
function joined(steps: Step[]): Step[] {
  const result: Step[] = [];
  for (const [from, to] of steps) {
    const start = result.at(-1)?.[1] === from ? result.pop()?.[0] : from;
    if (start && start !== to) result.push([start, to]);
  }
  return result;
}

/** Returns the change of each of `commits`, which lie above `base`. Null if the repository lacks one of them. */
export async function stepsOf({ session, repository }: Carrier, base: Anchor, commits: Oid[]): Promise<Step[] | null> {
  if (commits.length === 0) return [];
  if (!repository) return null;
  // Read the trees' ids from the commits, since a treeless clone has only the trees that it has checked out.
  const described = await describeCommits(repository, commits);
  const parents = await describeCommits(
    repository,
    described.flatMap(({ parents }) => parents.slice(0, 1)),
  );
  const known = new Map([...described, ...parents].map((one) => [one.commit, one]));
  const pairs = commits.flatMap((commit) => {
    const to = known.get(commit);
    const from = to?.parents[0] && known.get(to.parents[0]);
    return from && to ? [{ from, to }] : [];
  });
  if (pairs.length < commits.length) return null;
  const steps = pairs.map(({ from, to }): Step => [from.tree, to.tree]);
  const starts = pairs.filter(({ from }, at) => from.tree !== pairs[at - 1]?.to.tree).map(({ from }) => from.commit);
  const tips = pairs.filter(({ to }, at) => to.tree !== pairs[at + 1]?.from.tree).map(({ to }) => to.commit);
  await seed(
    session.objects,
    repository,
    repository.promisor
      ? [...starts, ...tips].map((commit) => ({ commit, from: null }))
      : tips.map((commit) => ({ commit, from: base.commit })),
  );
  return joined(steps);
}

/**
 * Returns the steps along the first parents of `tip` that leave out the `own` commits, but for the steps given with each. A merge that brings own commits
 * is followed down its second parent.
 */
async function stepsAround(
  repository: Repository,
  commits: Map<Oid, Commit>,
  own: Map<Oid, Step[]>,
  start: Oid,
  tip: Oid,
): Promise<Step[]> {
  const chain: Commit[] = [];
  for (let at = commits.get(tip); at; at = at.parents[0] && commits.get(at.parents[0])) chain.unshift(at);
  const treeAt = async (commit: Oid | undefined): Promise<Oid | null> =>
    commit ? (commits.get(commit)?.tree ?? treeOf(repository, commit)) : null;
  const steps: Step[] = [];
  let cursor = start;
  for (const { commit, tree, parents } of chain) {
    const [first, second] = parents;
    const side = first && second ? await commitsBetween(repository, [second], [first]) : [];
    const hasOwn = side.some((one) => own.has(one.commit) && commits.has(one.commit));
    if (!hasOwn && (second || !own.has(commit))) continue;
    steps.push([cursor, (await treeAt(first)) ?? cursor]);
    const fork =
      hasOwn && first && second ? await treeAt((await repository.mergeBase(first, [second])) ?? undefined) : null;
    const inner = new Map(side.map((one) => [one.commit, one]));
    if (fork && second) steps.push(...(await stepsAround(repository, inner, own, fork, second)));
    steps.push(...(own.get(commit) ?? []));
    cursor = tree;
  }
  return [...steps, [cursor, (await treeAt(tip)) ?? cursor]];
}

/** Returns the route between two commits of the base. */
async function alongBase(carrier: Carrier, from: Anchor, to: Anchor): Promise<Route> {
  const { session, repository } = carrier;
  const direct: Route = { steps: [[from.tree, to.tree]], skipsOwn: false };
  if (!repository || !to.commit || sameAnchor(from, to)) return direct;
  if (from.commit && !(await repository.commit(from.commit))) return direct;
  // Commits that were never pushed and that git has since rewritten or dropped are the user's work, and stay in the files.
  const fork = from.commit && from.pushed !== from.commit ? await repository.mergeBase(from.commit, [to.commit]) : null;
  const start = (fork && fork !== from.commit && (await treeOf(repository, fork))) || from.tree;
  const range = { tip: to.commit, known: from.commit ? [from.commit] : [] };
  const commits = await commitsBetween(repository, [to.commit], range.known);
  const own = new Map<Oid, Step[]>();
  for (const [commit, [change]] of await ownAmong(session, repository, commits, range)) {
    // A squash may hold other people's commits too. If their changes cannot be made apart from it, all of it stays.
    const theirs = await stepsOf(carrier, from, change?.brought ?? []);
    if (theirs) own.set(commit, theirs);
  }
  if (fork && start !== from.tree) await seed(session.objects, repository, [{ commit: fork, from: null }]);
  if (own.size === 0) return { steps: [[start, to.tree]], skipsOwn: false };
  await seed(session.objects, repository, [{ commit: to.commit, from: from.commit }]);
  const byId = new Map(commits.map((one) => [one.commit, one]));
  return { steps: await stepsAround(repository, byId, own, start, to.commit), skipsOwn: true };
}

/** Works out what git brought between two anchors. */
export async function routeBetween(carrier: Carrier, from: Anchor, to: Anchor): Promise<Route> {
  const { session, repository, call } = carrier;
  if (sameAnchor(from, to)) return { steps: [], skipsOwn: false };
  for (const anchor of [from, to, baseUnder(from), baseUnder(to)]) await fetchAnchor(session, anchor, call, repository);
  const [had, has] = [from.brought?.commits ?? [], to.brought?.commits ?? []];
  const [gone, come] = [
    await stepsOf(
      carrier,
      baseUnder(from),
      had.filter((commit) => !has.includes(commit)),
    ),
    await stepsOf(
      carrier,
      baseUnder(to),
      has.filter((commit) => !had.includes(commit)),
    ),
  ];
  if (!gone || !come) return { steps: joined([[from.tree, to.tree]]), skipsOwn: false };
  const { steps, skipsOwn } = await alongBase(carrier, baseUnder(from), baseUnder(to));
  const undone = gone.reverse().map(([before, after]): Step => [after, before]);
  return { steps: joined([...undone, ...steps, ...come]), skipsOwn };
}

/** Makes the steps' changes in `contents`. The result is stored, but may be collected until something refers to it. */
export async function applySteps(session: Session, steps: Step[], contents: Contents): Promise<Carried> {
  const { objects } = session;
  const carried: Carried = { contents, conflicts: [] };
  if (steps.length === 0) return carried;
  const asContents = (files: Oid): Contents => ({ files, raw: objects.emptyTree });
  return Merger.use(objects, { ours: "git", theirs: "yours" }, async (merger) => {
    for (const [from, to] of steps) {
      const merge = await ContentsMerge.run(merger, {
        base: asContents(from),
        ours: asContents(to),
        theirs: carried.contents,
      });
      await merger.keep();
      carried.contents = await withBaseWinning(merger, merge);
      carried.conflicts.push(...merge.conflicts.map(({ path }) => path));
    }
    return { contents: session.derive(carried.contents), conflicts: [...new Set(carried.conflicts)] };
  });
}

export async function carry(carrier: Carrier, contents: Contents, from: Anchor, to: Anchor): Promise<Carried> {
  return applySteps(carrier.session, (await routeBetween(carrier, from, to)).steps, contents);
}

/**
 * Gives a checkpoint a revision on `to`, unless it has one. It starts from the revision on `near` if there is one, and
 * otherwise from the newest that lacks nothing.
 */
export async function carryCheckpoint(
  carrier: Carrier,
  id: CheckpointId | null,
  to: Anchor,
  near?: Anchor,
): Promise<void> {
  const { session, call } = carrier;
  if (id === null || session.contentsAt(id, to)) return;
  const isNear = near && session.contentsAt(id, near);
  const from = isNear ? near : session.timeline.revisions(id).find(({ partial }) => !partial)?.anchor;
  const source = from && session.contentsAt(id, from);
  if (!from || !source) return;
  await session.fetchContents(source, from, call);
  const [forms, { steps }] = [session.exact.of(id, source), await routeBetween(carrier, from, to)];
  const { contents: sent, conflicts } = await applySteps(session, steps, source);
  if (!sameContents(forms.exact, source))
    await session.exact.put(id, { ...forms, sent, exact: (await applySteps(session, steps, forms.exact)).contents });
  const partial = conflicts.length > 0 || session.isPartial(id, from);
  await session.carried.put({ checkpoint: id, anchor: anchorId(to), contents: sent, partial });
}
