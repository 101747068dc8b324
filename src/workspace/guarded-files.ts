// A snapshot shows a guarded file as its checkpoint has it. A checkout has to reckon with the bytes that are really there.
import type { ObjectStore } from "../git/objects/object-store.ts";
import { ObjectWriter } from "../git/objects/object-writer.ts";
import { ancestors, isWithin, type RepoPath } from "../git/objects/path.ts";
import { leafAt, lookUp, type TreeEdits } from "../git/objects/trees.ts";
import type { Contents } from "../timeline/facts.ts";
import { editContents } from "./changes.ts";

interface Transition {
  from: Contents;
  to: Contents;
}

/**
 * Adjusts a checkout for the `edited` guarded files. One at or under a path of `replacing` is taken out of `from`, so
 * that it is overwritten even if both sides agree on it. Any other that `to` would only delete is added to `to`, so that
 * it stays.
 */
export async function aroundGuarded(
  store: ObjectStore,
  { from, to }: Transition,
  edited: RepoPath[],
  replacing: RepoPath[],
): Promise<Transition> {
  if (edited.length === 0) return { from, to };
  const [forgotten, files, raw]: [TreeEdits, TreeEdits, TreeEdits] = [new Map(), new Map(), new Map()];
  for (const path of edited) {
    const isNamed = replacing.some((top) => isWithin(path, top));
    if ((await lookUp(store, to.files, path)) ?? (await lookUp(store, to.raw, path))) {
      if (isNamed) forgotten.set(path, null);
    } else if (!isNamed && !(await isUnderFile(store, to, path))) {
      files.set(path, await leafAt(store, from.files, path));
      raw.set(path, await leafAt(store, from.raw, path));
    }
  }
  const writer = new ObjectWriter(store);
  return {
    from: await editContents(writer, from, forgotten, forgotten),
    to: await editContents(writer, to, files, raw),
  };
}

async function isUnderFile(store: ObjectStore, { files }: Contents, path: RepoPath): Promise<boolean> {
  for (const above of ancestors(path)) if (await leafAt(store, files, above)) return true;
  return false;
}
