import type { Oid } from "../domain/ids.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { ObjectWriter } from "../git/objects/object-writer.ts";
import { isWithin, type RepoPath, showPath } from "../git/objects/path.ts";
import { type Entry, GITLINK } from "../git/objects/tree-format.ts";
import { diffTrees, editTree, type TreeEdits } from "../git/objects/trees.ts";
import { mapInBatches } from "../runtime/batches.ts";
import type { Contents } from "../timeline/facts.ts";
import { differingPaths, type Layout } from "./layout.ts";

export interface FileChange {
  path: string;
  status: "added" | "modified" | "deleted";
}

export function describeChange(path: RepoPath, before: Entry | null, after: Entry | null): FileChange {
  return { path: showPath(path), status: before && after ? "modified" : before ? "deleted" : "added" };
}

export async function changesBetween(store: ObjectStore, from: Layout, to: Layout): Promise<FileChange[]> {
  const changes = await mapInBatches(await differingPaths(store, from.contents, to.contents), async (path) => {
    const [before, after] = [await from.at(path), await to.at(path)];
    return before || after ? describeChange(path, before, after) : null;
  });
  return changes.filter((change) => change !== null);
}

export async function editContents(
  writer: ObjectWriter,
  contents: Contents,
  files: TreeEdits,
  raw: TreeEdits,
): Promise<Contents> {
  const edited = {
    files: await editTree(writer, contents.files, files),
    raw: await editTree(writer, contents.raw, raw),
  };
  await writer.flush();
  return edited;
}

/** Returns `contents` with everything at and under `paths` taken from `source`. */
export async function withPathsFrom(
  store: ObjectStore,
  contents: Contents,
  source: Contents,
  paths: RepoPath[],
): Promise<Contents> {
  const edits = async (from: Oid, to: Oid): Promise<TreeEdits> => {
    const chosen = (await diffTrees(store, from, to)).filter(({ path }) => paths.some((top) => isWithin(path, top)));
    return new Map(chosen.map(({ path, after }) => [path, after]));
  };
  const [files, raw] = [await edits(contents.files, source.files), await edits(contents.raw, source.raw)];
  return editContents(new ObjectWriter(store), contents, files, raw);
}

/**
 * Builds the two trees to diff for two layouts: each `files` tree, with the changed files of submodules and nested
 * repositories added at their paths.
 */
export async function comparableTrees(store: ObjectStore, from: Layout, to: Layout): Promise<[Oid, Oid]> {
  const [before, after]: [TreeEdits, TreeEdits] = [new Map(), new Map()];
  for (const { path } of await diffTrees(store, from.contents.raw, to.contents.raw)) {
    const [old, current] = [await from.file(path), await to.file(path)];
    if ([old, current].some((entry) => entry && entry.mode !== GITLINK)) continue;
    before.set(path, await from.at(path));
    after.set(path, await to.at(path));
  }
  const writer = new ObjectWriter(store);
  const trees: [Oid, Oid] = [
    await editTree(writer, from.contents.files, before),
    await editTree(writer, to.contents.files, after),
  ];
  await writer.flush();
  return trees;
}
