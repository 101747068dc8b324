// Fetches the promised blobs that git needs in order to compare or merge trees, and no others.

import { Oid } from "../../domain/ids.ts";
import { batchesOf } from "../../runtime/batches.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { ancestors, isWithin, joinPath, showPath, splitPaths, toRepoPath } from "../objects/path.ts";
import { diffTrees } from "../objects/trees.ts";
import type { Git } from "../process/git.ts";

interface Change {
  path: string;
  before: { oid: Oid } | null;
  after: { oid: Oid } | null;
}

/** Like `diffTrees`, but it asks `git`, which also sees the results of earlier merges that the store does not have yet. */
async function changedBlobs(git: Git, from: Oid, to: Oid): Promise<Change[]> {
  const fields = splitPaths(await git.run(["diff-tree", "-r", "-z", "--no-renames", from, to]));
  const changes: Change[] = [];
  for (let at = 0; at + 1 < fields.length; at += 2) {
    const ids = fields[at]?.split(" ").slice(2, 4) ?? [];
    const [before = null, after = null] = ids.map((id) => (/^0+$/.test(id) ? null : { oid: Oid.parse(id) }));
    changes.push({ path: fields[at + 1] ?? "", before, after });
  }
  return changes;
}

const blobsOf = (differences: Change[]): Oid[] =>
  differences.flatMap(({ before, after }) => [before, after].flatMap((entry) => entry?.oid ?? []));

/** Fetches both versions of each file that differs at or under `paths`, or anywhere if there are none. */
export async function fetchDifferences(store: ObjectStore, from: Oid, to: Oid, paths: string[] = []): Promise<void> {
  if (store.promised.isEmpty) return;
  const tops = paths.includes("") ? [] : paths.map(toRepoPath);
  const differences = await diffTrees(store, from, to);
  const chosen = differences.filter(({ path }) => tops.length === 0 || tops.some((top) => isWithin(path, top)));
  await store.promised.fetch(blobsOf(chosen));
}

/** Fetches the added and the deleted files, if there are both, since one may be the other under a new name. */
export async function fetchRenameCandidates(store: ObjectStore, from: Oid, to: Oid): Promise<void> {
  if (store.promised.isEmpty) return;
  const differences = await diffTrees(store, from, to);
  const [added, deleted] = [differences.filter(({ before }) => !before), differences.filter(({ after }) => !after)];
  if (added.length > 0 && deleted.length > 0) await store.promised.fetch(blobsOf([...added, ...deleted]));
}

/** The attribute files of `tree` that may say how the changed files are merged. */
async function attributesAbove(git: Git, tree: Oid, changes: Change[]): Promise<Oid[]> {
  if (changes.length === 0) return [];
  const directories = new Set(["", ...changes.flatMap(({ path }) => ancestors(path))]);
  const paths = [...directories].map((directory) => showPath(joinPath(directory, ".gitattributes")));
  const found: Oid[] = [];
  for (const batch of batchesOf(paths)) {
    const args = ["ls-tree", "--object-only", "--full-tree", tree, "--", ...batch];
    const rows = await git.text(args, { env: { GIT_LITERAL_PATHSPECS: "1" } });
    found.push(...rows.split("\n").flatMap((row) => Oid.safeParse(row).data ?? []));
  }
  return found;
}

/**
 * Runs a merge with the files that both sides changed. Git needs more only where it looks for renames, and then fails
 * without them, so they are fetched for a second try.
 */
export async function withMergeInputs<Result>(
  store: ObjectStore,
  git: Git,
  { base, ours, theirs }: { base: Oid; ours: Oid; theirs: Oid },
  merge: () => Promise<Result>,
): Promise<Result> {
  if (store.promised.isEmpty) return merge();
  const [mine, others] = await Promise.all([changedBlobs(git, base, ours), changedBlobs(git, base, theirs)]);
  const [inMine, inOthers] = [mine, others].map((side) => new Set(side.map(({ path }) => path)));
  const all = [...mine, ...others];
  const both = all.filter(({ path }) => inMine?.has(path) && inOthers?.has(path));
  await store.promised.fetch([...blobsOf(both), ...(await attributesAbove(git, ours, both))]);
  return merge().catch(async () => {
    await store.promised.fetch(blobsOf(all.filter(({ before, after }) => !before || !after)));
    return merge();
  });
}
