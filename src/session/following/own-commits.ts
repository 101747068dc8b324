// Notes the commits that are made on a session's branch, and recognises them again after a rebase or a squash.
import type { Oid } from "../../domain/ids.ts";
import { type Commit, commitsSaying, patchIdsOf, shapesOf } from "../../git/history/commits.ts";
import type { Repository } from "../../git/repository/repository.ts";
import type { ChangeId, FactOf } from "../../timeline/facts.ts";
import type { Timeline } from "../../timeline/timeline.ts";
import type { Session } from "../core/session.ts";

/** The most commits that one note names, which keeps it within a log entry. The newest are kept. */
const MOST_NOTED = 500;

export type CommitNote = FactOf<"commits">;

export const changesIn = ({ commits, whole }: CommitNote): ChangeId[] => (whole ? [...commits, whole] : commits);

export function notedCommits(timeline: Timeline): Set<Oid> {
  return new Set(timeline.facts("commits").flatMap((note) => changesIn(note).map(({ commit }) => commit)));
}

/** Works out the ids of `commits`, and of the branch's whole change from the commit `since` to `tip`. */
export async function identify(
  repository: Repository,
  commits: Commit[],
  branch: { tip: Commit; since: Oid; lastOwn: Oid; brought: Oid[] } | null,
): Promise<Pick<CommitNote, "commits" | "whole">> {
  const idsOf = async (changes: (Commit & { since?: Oid })[]): Promise<ChangeId[]> => {
    const [shapes, patches] = await Promise.all([shapesOf(repository, changes), patchIdsOf(repository, changes)]);
    return changes.map(({ commit, tree }) => ({
      commit,
      tree,
      shape: shapes.get(commit) ?? "",
      patch: patches.get(commit) ?? null,
    }));
  };
  const [each, [whole = null]] = await Promise.all([
    idsOf(commits.slice(-MOST_NOTED)),
    idsOf(branch ? [{ ...branch.tip, since: branch.since }] : []),
  ]);
  const brought = branch?.brought.length ? { brought: branch.brought } : {};
  return { commits: each, whole: whole && branch && { ...whole, commit: branch.lastOwn, ...brought } };
}

/** Finds which of `commits` are one of `changes`, or a copy of one. Each is given with the changes that it is. */
export async function recognise(
  repository: Repository,
  commits: Commit[],
  changes: ChangeId[],
): Promise<Map<Oid, ChangeId[]>> {
  const byId = new Map(changes.toReversed().map((change) => [change.commit, change]));
  const found = new Map<Oid, ChangeId[]>();
  for (const { commit } of commits) {
    const change = byId.get(commit);
    if (change) found.set(commit, [change]);
  }
  const others = changes.length === 0 ? [] : commits.filter(({ commit }) => !found.has(commit));
  const [shapes, wanted] = [await shapesOf(repository, others), new Set(changes.map(({ shape }) => shape))];
  const alike = [...shapes].flatMap(([commit, shape]) => (wanted.has(shape) ? [{ commit }] : []));
  for (const [commit, patch] of await patchIdsOf(repository, alike)) {
    const sources = changes.filter((change) => change.patch === patch && change.shape === shapes.get(commit));
    if (sources.length > 0) found.set(commit, sources);
  }
  return found;
}

/**
 * Finds the session's own commits among `commits`, which are those that `tip` has and `known` lack. One that `publish`
 * made counts too.
 */
export async function ownAmong(
  { id, timeline }: Session,
  repository: Repository,
  commits: Commit[],
  range: { tip: Oid; known: Oid[] },
): Promise<Map<Oid, ChangeId[]>> {
  const own = await recognise(repository, commits, timeline.facts("commits").flatMap(changesIn));
  if (commits.length === 0 || timeline.facts("publish").length === 0) return own;
  const published = new Set(await commitsSaying(repository, range.tip, range.known, `Waymark-Session: ${id}`));
  for (const { commit } of commits) if (published.has(commit) && !own.has(commit)) own.set(commit, []);
  return own;
}
