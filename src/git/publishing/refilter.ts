import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { ObjectWriter } from "../objects/object-writer.ts";
import { showPath } from "../objects/path.ts";
import { isRegular } from "../objects/tree-format.ts";
import { diffTrees, editTree, type TreeEdits } from "../objects/trees.ts";
import { opaqueFilter, runCleanFilter } from "../repository/filters.ts";
import type { Repository } from "../repository/repository.ts";
import { Rules } from "../repository/rules.ts";

/**
 * Returns `tree` after running the clean filters that its save skipped. Git skips a filter that fails, as one does that
 * is not on the `PATH` of the hook that saved. A file that has the same bytes in the tree as on the disk may be such a
 * file, and filtering it is what `git add` would do now.
 */
export async function refiltered(
  repository: Repository,
  store: ObjectStore,
  { tree, from }: { tree: Oid; from: Oid },
  call: Call,
): Promise<Oid> {
  const { git } = repository;
  const settings = await git.ask(["config", "--name-only", "--get-regexp", "^filter\\..*\\.(clean|process)$"]);
  const filters = (settings ?? "").split("\n").flatMap((name) => opaqueFilter(/\.(.*)\./.exec(name)?.[1]) ?? []);
  if (filters.length === 0) return tree;
  const rules = await Rules.load(git, repository.commonDir, [], Promise.resolve(undefined));
  const edits: TreeEdits = new Map();
  try {
    for (const { path, before, after } of await diffTrees(store, from, tree)) {
      if (!after || !isRegular(after) || after.oid === before?.oid) continue;
      const filter = (await rules.conversion(path)).opaqueFilter;
      if (!filter || !filters.includes(filter)) continue;
      if ((await git.askOid(["hash-object", "--no-filters", "--", showPath(path)])) !== after.oid) continue;
      const oid = await runCleanFilter(git, store, { path, blob: after.oid, filter });
      if (!oid)
        throw new WaymarkError(
          "git-failed",
          `the git filter "${filter}" fails on ${showPath(path)}, so the commit would hold what the filter should remove`,
          "run this in a shell where `git diff` reports no error for that file; nothing was committed",
        );
      if (oid === after.oid) continue;
      edits.set(path, { mode: after.mode, oid });
      call.warn(
        `${showPath(path)} was saved without its git filter "${filter}", which has now been run for the commit`,
      );
    }
  } finally {
    rules.close();
  }
  const writer = new ObjectWriter(store);
  const result = await editTree(writer, tree, edits);
  await writer.flush();
  return result;
}
