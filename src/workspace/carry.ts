import type { Oid } from "../domain/ids.ts";
import { copyEntry } from "../git/objects/copy-tree.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { ObjectWriter } from "../git/objects/object-writer.ts";
import type { RepoPath } from "../git/objects/path.ts";
import { leafAt, type TreeEdits } from "../git/objects/trees.ts";
import type { Contents } from "../timeline/facts.ts";
import { editContents } from "./changes.ts";

/** Contents, with the object store that holds them. */
interface StoredContents {
  store: ObjectStore;
  contents: Contents;
}

/** Returns the contents of `onto` with the files at `paths` as `source` has them. It copies them between the stores. */
export async function carryFiles(source: StoredContents, paths: RepoPath[], onto: StoredContents): Promise<Contents> {
  const writer = new ObjectWriter(onto.store);
  const editsFrom = async (tree: Oid): Promise<TreeEdits> => {
    const edits: TreeEdits = new Map();
    for (const path of paths) {
      const entry = await leafAt(source.store, tree, path);
      edits.set(path, entry && (await copyEntry(source.store, writer, entry)));
    }
    return edits;
  };
  return editContents(
    writer,
    onto.contents,
    await editsFrom(source.contents.files),
    await editsFrom(source.contents.raw),
  );
}
