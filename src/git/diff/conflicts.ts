import type { ConflictKind } from "../../domain/conflict-kinds.ts";
import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import type { RepoPath } from "../objects/path.ts";
import { type Entry, GITLINK, isRegular } from "../objects/tree-format.ts";
import { leafAt, type TreeEdits } from "../objects/trees.ts";
import type { Note, Three, TreeMerge } from "./merge.ts";

export interface Version extends Entry {
  path: RepoPath;
}

/** One conflict for the user to resolve. A rename can involve several paths. */
export interface TreeConflict extends Three<Version | null> {
  path: RepoPath;
  kind: ConflictKind;
  /** The edits to the merged tree that resolve the conflict in favour of each side. */
  take: { ours: TreeEdits; theirs: TreeEdits };
}

/** Maps git's note types to kinds of conflict. If several patterns match, the first one wins. */
const KINDS: [RegExp, ConflictKind][] = [
  [/file\/directory/, "file-against-directory"],
  [/rename\/rename/, "renamed-twice"],
  [/rename\/delete/, "renamed-and-deleted"],
  [/distinct modes/, "different-types"],
  [/submodule/, "submodule"],
  [/modify\/delete/, "edited-and-deleted"],
  [/binary/, "binary"],
];

interface Group {
  paths: Set<RepoPath>;
  notes: Note[];
}

/** Groups the conflicted paths: those that one of git's notes names together belong to one conflict. */
function groupsOf({ stages, notes }: TreeMerge): Group[] {
  const groups = new Map<RepoPath, Group>(
    [...stages.keys()].map((path) => [path, { paths: new Set([path]), notes: [] }]),
  );
  for (const note of notes.filter(({ type }) => type.startsWith("CONFLICT"))) {
    const joined: Group = { paths: new Set(note.paths), notes: [note] };
    for (const other of new Set(note.paths.map((path) => groups.get(path)))) {
      for (const path of other?.paths ?? []) joined.paths.add(path);
      joined.notes.push(...(other?.notes ?? []));
    }
    for (const path of joined.paths) groups.set(path, joined);
  }
  return [...new Set(groups.values())];
}

/** The conflicts of a merge, sorted by path. `trees` must be in the store. */
export async function conflictsOf(store: ObjectStore, trees: Three<Oid>, merge: TreeMerge): Promise<TreeConflict[]> {
  if (merge.clean) return [];
  const conflicts = await Promise.all(groupsOf(merge).map((group) => describe(store, trees, merge, group)));
  return conflicts.sort((a, b) => (a.path < b.path ? -1 : 1));
}

async function describe(
  store: ObjectStore,
  trees: Three<Oid>,
  { stages }: TreeMerge,
  { paths, notes }: Group,
): Promise<TreeConflict> {
  const staged = [...paths].filter((path) => stages.has(path)).sort();
  // Git moves a displaced file aside as `name~side`. The conflict reports it under its original name.
  const displaced = notes
    .filter(({ type }) => /file\/directory|distinct modes/.test(type))
    .flatMap(({ paths }) => paths);
  const ownName = (path: RepoPath): RepoPath => displaced.find((own) => path.startsWith(`${own}~`)) ?? path;
  const versions = (side: keyof Three<unknown>): Version[] =>
    staged.flatMap((path) => {
      const entry = stages.get(path)?.[side];
      return entry ? [{ ...entry, path: ownName(path) }] : [];
    });
  const [base = null, ours = null, theirs = null] = [versions("base")[0], versions("ours")[0], versions("theirs")[0]];
  const taking = (side: "ours" | "theirs"): TreeEdits =>
    new Map<RepoPath, Entry | null>([
      ...staged.map((path): [RepoPath, null] => [path, null]),
      ...versions(side).map(({ path, mode, oid }): [RepoPath, Entry] => [path, { mode, oid }]),
    ]);
  const take = { ours: taking("ours"), theirs: taking("theirs") };
  const found = { base, ours, theirs, take, path: (ours ?? theirs ?? base)?.path ?? [...paths][0] ?? "" };

  const kind = KINDS.find(([pattern]) => notes.some(({ type }) => pattern.test(type)))?.[1];
  if (kind) return { ...found, kind, path: kind === "renamed-twice" && base ? base.path : found.path };
  if (!ours || !theirs) {
    // One side added a file to a directory that the other renamed. The file either stays where it was added, or moves
    // to the renamed directory.
    const [moved, original] = notes.find(({ type }) => type.includes("directory rename suggested"))?.paths ?? [];
    const added = ours ?? theirs;
    const stay: TreeEdits = new Map();
    if (added && moved && original) stay.set(moved, null).set(original, { mode: added.mode, oid: added.oid });
    const along: TreeEdits = new Map();
    return { ...found, kind: "directory-renamed", take: { ours: ours ? stay : along, theirs: ours ? along : stay } };
  }
  if (ours.mode === GITLINK) return { ...found, kind: "submodule" };
  if (!base) return { ...found, kind: "both-added" };
  const renamed = isRegular(ours) && !(await leafAt(store, trees.base, found.path));
  return { ...found, kind: renamed ? "renamed-and-edited" : "both-edited" };
}
