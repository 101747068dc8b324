import { readFile } from "node:fs/promises";
import type { Oid } from "../domain/ids.ts";
import { ObjectWriter } from "../git/objects/object-writer.ts";
import { pathOnDisk, type RepoPath } from "../git/objects/path.ts";
import { isRegular } from "../git/objects/tree-format.ts";
import { editTree, leafAt, type TreeEdits } from "../git/objects/trees.ts";
import type { WorkTree } from "../git/repository/work-tree.ts";
import { mapInBatches } from "../runtime/batches.ts";
import { LARGE_FILE } from "./disk.ts";
import type { ScopeDependencies } from "./scopes.ts";
import { checkedOutBlobs } from "./withheld.ts";

const LINE_END_ATTRIBUTE = /\s((text|eol|crlf)(\s|=|$)|filter=(?!lfs\s))/m;

async function convertsLineEnds(root: string, workTree: WorkTree): Promise<boolean> {
  if (workTree.rules.autocrlf !== "false") return true;
  const tracked = workTree.index.named(".gitattributes");
  const files = [...workTree.rules.attributeFiles, ...tracked.map((path) => pathOnDisk(root, path))];
  const texts = await Promise.all(files.map((file) => readFile(file, "latin1").catch(() => "")));
  return texts.some((text) => LINE_END_ATTRIBUTE.test(text));
}

/**
 * Returns a tree of the files that git calls unchanged although `git checkout` would write other line ends, or a filter
 * has dropped a part of them. With their bytes, a later edit of one can be undone exactly. Sizes rule out most files,
 * so few are read.
 */
export async function findLineEndMismatches(
  { store, disk }: ScopeDependencies,
  workTree: WorkTree,
  anchor: Oid,
): Promise<Oid> {
  if (anchor === store.emptyTree || !(await convertsLineEnds(disk.root, workTree))) return store.emptyTree;
  const [sizes, candidates] = await Promise.all([workTree.blobSizes(anchor), workTree.candidates(anchor, 0)]);
  const changed = new Set(candidates.paths);
  const paths = [...sizes.keys()].filter((path) => !changed.has(path) && !workTree.index.frozen.has(path));
  const conversions = await mapInBatches(paths, (path) => workTree.rules.conversion(path));
  const writer = new ObjectWriter(store);
  const mismatches: TreeEdits = new Map();

  const examine = async (path: RepoPath, crlf: boolean): Promise<void> => {
    const stats = disk.stat(path);
    const sameSize = stats?.size === sizes.get(path);
    if (!stats?.isFile() || stats.size > LARGE_FILE || (sameSize && !crlf)) return;
    const entry = await leafAt(store, anchor, path);
    if (!entry || !isRegular(entry)) return;
    const bytes = sameSize ? null : await readFile(disk.locate(path));
    if (bytes && crlf && !/(?<!\r)\n/.test(bytes.toString("latin1"))) return;
    mismatches.set(path, bytes ? { mode: entry.mode, oid: await writer.add("blob", bytes) } : entry);
  };
  for (const [at, path] of paths.entries()) {
    const conversion = conversions[at];
    // A file that cannot be read is reported when it is saved, not here.
    if (conversion?.normalised && !conversion.filtered && !conversion.recoded)
      await examine(path, conversion.crlf).catch(() => {});
    await disk.pause();
  }
  const filtered = paths.filter(
    (path, at) => conversions[at]?.opaqueFilter && (disk.stat(path)?.size ?? sizes.get(path)) !== sizes.get(path),
  );
  for (const [path, restored] of await checkedOutBlobs(new ObjectWriter(store), workTree, anchor, filtered)) {
    const stats = disk.stat(path);
    const file = stats?.isFile() ? await disk.read(writer, path, stats).catch(() => null) : null;
    if (file && file.oid !== restored.oid) mismatches.set(path, { mode: restored.mode, oid: file.oid });
  }
  const tree = await editTree(writer, store.emptyTree, mismatches);
  await writer.flush();
  return tree;
}
