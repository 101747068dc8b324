import { hash } from "../../crypto/sodium.ts";
import type { ConflictKind } from "../../domain/conflict-kinds.ts";
import type { Oid } from "../../domain/ids.ts";
import type { Version } from "../../git/diff/conflicts.ts";
import { type Labels, type Merger, renamesBetween } from "../../git/diff/merge.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import { type Entry, sameEntry } from "../../git/objects/tree-format.ts";
import { diffTrees, leafAt, type TreeEdits } from "../../git/objects/trees.ts";
import { type Conflict, ContentsMerge } from "../repository/merge-contents.ts";
import { type Draft, draftFor, hasMarkers, textOf } from "../repository/regions.ts";
import type { Automation, ReplayStep } from "./state.ts";

/**
 * Swaps git's names for the user's. As in `git rebase`, git's "ours" is the branch being replayed onto. The rest of
 * this folder calls the base's side "theirs" and the session's side "yours".
 */
export const LABELS: Labels = { ours: "theirs", theirs: "yours" };

/** One file that needs a decision. */
export interface Question {
  /** Identifies the conflict. It is the same in every checkpoint that has this conflict. */
  key: string;
  path: RepoPath;
  kind: ConflictKind;
  nested: boolean;
  base: Version | null;
  yours: Version | null;
  theirs: Version | null;
  /** What git's merge left at `path`. */
  merged: Entry | null;
  take: { yours: TreeEdits; theirs: TreeEdits };
  /** For a text file that both sides have at one path. */
  draft: Draft | null;
}

export interface MergeAttempt {
  step: ReplayStep;
  merger: Merger;
  merge: ContentsMerge;
  questions: Question[];
}

export const keyOf = (...parts: unknown[]): string => hash(JSON.stringify(parts));

/** Merges one step. With no questions, `merge.contents` is the result. */
export async function attempt(merger: Merger, step: ReplayStep, automation: Automation): Promise<MergeAttempt> {
  const merge = await ContentsMerge.run(merger, { base: step.base, ours: step.theirs, theirs: step.yours });
  const reviews = automation === "auto" ? [] : await mergedCleanly(merger, step, merge);
  const renamed = merge.conflicts.some(({ kind }) => kind === "renamed-and-edited");
  const oldNames = renamed ? await oldNamesIn(merger.store, step) : null;
  const questions: Question[] = [];
  for (const conflict of [...merge.conflicts, ...reviews]) {
    const question = await ask(merger, step, merge, conflict);
    const oldName = conflict.kind === "renamed-and-edited" && oldNames?.get(conflict.path);
    // Git reports every side under the new name, so give the old name back to each side that did not rename.
    for (const side of ["base", "yours", "theirs"] as const) {
      const version = question[side];
      if (version && oldName && !(await leafAt(merger.store, step[side].files, version.path)))
        question[side] = { ...version, path: oldName };
    }
    questions.push(question);
  }
  return { step, merger, merge, questions };
}

/** What each file that either side renamed was called before. */
async function oldNamesIn(store: ObjectStore, { base, yours, theirs }: ReplayStep): Promise<Map<RepoPath, RepoPath>> {
  const renames = await Promise.all([yours, theirs].map(({ files }) => renamesBetween(store, base.files, files)));
  return new Map(renames.flatMap((side) => [...side].map(([from, to]) => [to, from] as const)));
}

async function ask(merger: Merger, step: ReplayStep, merge: ContentsMerge, conflict: Conflict): Promise<Question> {
  const { store } = merger;
  const { path, kind, nested, base } = conflict;
  const take = { yours: new Map(conflict.take.theirs), theirs: new Map(conflict.take.ours) };
  /**
   * Where renames collide, git reports a side as already merged, with markers. This returns that side's own file
   * instead.
   */
  const unmixed = async (side: "yours" | "theirs", version: Version | null): Promise<Version | null> => {
    if (!version || !hasMarkers((await textOf(store, version)) ?? "")) return version;
    const own = await leafAt(store, step[side][nested ? "raw" : "files"], version.path);
    if (own) take[side].set(version.path, own);
    return { ...version, ...own };
  };
  const [yours, theirs] = [await unmixed("yours", conflict.theirs), await unmixed("theirs", conflict.ours)];
  const draft = await draftFor(merger, { kind, base, yours, theirs });
  const key = keyOf(path, kind, ...[base, yours, theirs].map((side) => side && [side.path, side.mode, side.oid]));
  return { key, path, kind, nested, base, yours, theirs, take, draft, merged: await merge.at(conflict) };
}

/** The files that came out as neither side had them, without a conflict. */
async function mergedCleanly(merger: Merger, step: ReplayStep, merge: ContentsMerge): Promise<Conflict[]> {
  const { store } = merger;
  await merger.keep();
  const asked = new Set(
    merge.conflicts.flatMap(({ path, take }) => [path, ...take.ours.keys(), ...take.theirs.keys()]),
  );
  const paths: RepoPath[] = [];
  for (const { path, after } of await diffTrees(store, step.theirs.files, merge.contents.files))
    if (after && !asked.has(path) && !sameEntry(after, await leafAt(store, step.yours.files, path))) paths.push(path);
  if (paths.length === 0) return [];

  const oldNames = await oldNamesIn(store, step);
  const versionIn = async (tree: Oid, path: RepoPath): Promise<Version | null> => {
    for (const name of [path, oldNames.get(path) ?? path]) {
      const entry = await leafAt(store, tree, name);
      if (entry) return { ...entry, path: name };
    }
    return null;
  };
  return Promise.all(
    paths.map(async (path): Promise<Conflict> => {
      const [base, ours, theirs] = await Promise.all([
        versionIn(step.base.files, path),
        versionIn(step.theirs.files, path),
        versionIn(step.yours.files, path),
      ]);
      const taking = (side: Version | null): TreeEdits => new Map([[path, side && { mode: side.mode, oid: side.oid }]]);
      const take = { ours: taking(ours), theirs: taking(theirs) };
      return { path, kind: "review", nested: false, base, ours, theirs, take };
    }),
  );
}
