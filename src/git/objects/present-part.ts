import type { Oid } from "../../domain/ids.ts";
import { overBound } from "./bounds.ts";
import { LARGEST_TREE, LONGEST_PATH, measure } from "./extent.ts";
import type { ObjectStore } from "./object-store.ts";
import { ObjectWriter } from "./object-writer.ts";
import { joinPath, type RepoPath } from "./path.ts";
import { type Entry, GITLINK, sameEntry, TREE, type Tree } from "./tree-format.ts";

interface PresentPart {
  /** Two complete trees. They differ where the given ones do, as far as the store has the objects to show it. */
  trees: [Oid, Oid];
  /** The paths that differ, and whose earlier or later version the store lacks. A directory's ends in a slash. */
  lacking: RepoPath[];
}

/**
 * Cuts two incomplete trees down to what can be compared. A path whose later version is missing is left out of both, so
 * that it never shows as deleted. One whose earlier version is missing shows as added. With the empty tree as `from`,
 * this gives all of `to` that is here.
 */
export async function presentPart(store: ObjectStore, from: Oid, to: Oid): Promise<PresentPart> {
  const [writer, bounds] = [new ObjectWriter(store), store.bounds()];
  const lacking: RepoPath[] = [];
  let visited = 0;
  const isHere = async ({ mode, oid }: Entry): Promise<boolean> => {
    if (mode === GITLINK || oid === store.emptyTree) return true;
    const info = await store.info(oid);
    return mode === TREE ? info?.type === "tree" && info.size <= LARGEST_TREE : info?.type === "blob";
  };
  const listing = async (entry: Entry | null): Promise<Tree> =>
    entry?.mode === TREE ? store.tree(entry.oid) : new Map();

  async function cut(path: RepoPath, before: Entry | null, after: Entry | null): Promise<(Entry | null)[]> {
    if (sameEntry(before, after)) return [null, null];
    if (++visited > bounds.paths || path.length > LONGEST_PATH)
      throw overBound("the checkpoint expands to", "paths", bounds);
    const absent = after && !(await isHere(after)) ? after : before && !(await isHere(before)) ? before : null;
    if (absent) lacking.push(absent.mode === TREE ? `${path}/` : path);
    if (absent && absent === after) return [null, null];
    const sides = [absent ? null : before, after];
    if (!sides.some((entry) => entry?.mode === TREE)) return sides;
    const [old, current] = [await listing(absent ? null : before), await listing(after)];
    const kept = [new Map<RepoPath, Entry>(), new Map<RepoPath, Entry>()];
    for (const name of new Set([...old.keys(), ...current.keys()])) {
      const entries = await cut(joinPath(path, name), old.get(name) ?? null, current.get(name) ?? null);
      for (const [side, entry] of entries.entries()) if (entry) kept[side]?.set(name, entry);
    }
    const result: (Entry | null)[] = [];
    for (const [side, tree] of kept.entries()) {
      const entry = sides[side] ?? null;
      if (entry?.mode !== TREE) result.push(entry);
      else result.push(tree.size > 0 ? { mode: TREE, oid: await writer.addTree(tree) } : null);
    }
    return result;
  }

  const [before, after] = await cut("", { mode: TREE, oid: from }, { mode: TREE, oid: to });
  await writer.flush();
  const trees: [Oid, Oid] = [before?.oid ?? store.emptyTree, after?.oid ?? store.emptyTree];
  for (const tree of trees) await measure(store, tree);
  return { trees, lacking: lacking.sort() };
}
