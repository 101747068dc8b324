import type { Oid } from "../domain/ids.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { ancestors, type RepoPath } from "../git/objects/path.ts";
import { type Entry, GITLINK, isRegular, TREE } from "../git/objects/tree-format.ts";
import { diffTrees, leafAt, leafOnly, lookUp } from "../git/objects/trees.ts";
import type { Contents } from "../timeline/facts.ts";

/** What a path holds on disk. */
export interface DiskEntry extends Entry {
  /** The file is unchanged from the anchor, so its bytes on disk are what `git checkout` makes of the blob. */
  checkedOut: boolean;
}

/** What a workspace's contents are measured against. */
interface Ground {
  /** The anchor's tree. */
  anchor: Oid;
  /** A tree of the unchanged files whose bytes here are not what `git checkout` writes. See `findLineEndMismatches`. */
  found: Oid;
}

/** The entry in `raw` that marks a file as deleted from a submodule. */
export function tombstone(store: ObjectStore): Entry {
  return { mode: GITLINK, oid: store.emptyTree };
}

/** What `path` is in `tree`, looking through gitlinks into those submodules' commits that the store has. */
export async function throughLinks(store: ObjectStore, tree: Oid, path: RepoPath): Promise<Entry | null> {
  for (const above of ancestors(path)) {
    const entry = await lookUp(store, tree, above);
    if (entry?.mode === TREE) continue;
    const inner = entry?.mode === GITLINK ? await store.treeOf(entry.oid) : null;
    return inner && throughLinks(store, inner, path.slice(above.length + 1));
  }
  return lookUp(store, tree, path);
}

/** Says what a `Contents` puts at each path on disk. */
export class Layout {
  readonly contents: Contents;
  readonly ground: Ground;
  readonly #store: ObjectStore;

  constructor(store: ObjectStore, contents: Contents, ground: Ground) {
    this.#store = store;
    this.contents = contents;
    this.ground = ground;
  }

  with(contents: Contents): Layout {
    return new Layout(this.#store, contents, this.ground);
  }

  /** What the disk holds at `path`. A gitlink means the directory of a submodule or nested repository. */
  async at(path: RepoPath): Promise<DiskEntry | null> {
    const [raw, file] = [await lookUp(this.#store, this.contents.raw, path), await this.file(path)];
    if (raw && raw.mode !== TREE) return raw.mode === GITLINK ? null : { ...raw, checkedOut: false };
    if (file?.mode === GITLINK) return { ...file, checkedOut: false };
    if (raw) return null;
    if (!file) return this.inSubmodule(path);
    if (!isRegular(file) || file.oid !== (await this.anchored(path))?.oid) return { ...file, checkedOut: false };
    const found = await leafAt(this.#store, this.ground.found, path);
    return { mode: file.mode, oid: found?.oid ?? file.oid, checkedOut: !found };
  }

  file(path: RepoPath): Promise<Entry | null> {
    return leafAt(this.#store, this.contents.files, path);
  }

  raw(path: RepoPath): Promise<Entry | null> {
    return leafAt(this.#store, this.contents.raw, path);
  }

  anchored(path: RepoPath): Promise<Entry | null> {
    return leafAt(this.#store, this.ground.anchor, path);
  }

  /**
   * The file at `path` in the submodule commit that the anchor names. Inside a submodule, `raw` holds differences from
   * that.
   */
  async inSubmodule(path: RepoPath): Promise<DiskEntry | null> {
    for (const above of ancestors(path)) {
      const entry = await lookUp(this.#store, this.contents.files, above);
      if (entry?.mode === TREE) continue;
      if (entry?.mode !== GITLINK || (await this.anchored(above))?.mode !== GITLINK) return null;
      const inner = leafOnly(await throughLinks(this.#store, this.ground.anchor, path));
      return inner && inner.mode !== GITLINK ? { ...inner, checkedOut: false } : null;
    }
    return null;
  }
}

/** The paths at which two contents differ, sorted. */
export async function differingPaths(store: ObjectStore, a: Contents, b: Contents): Promise<RepoPath[]> {
  const differences = await Promise.all([diffTrees(store, a.files, b.files), diffTrees(store, a.raw, b.raw)]);
  return [...new Set(differences.flat().map(({ path }) => path))].sort();
}
