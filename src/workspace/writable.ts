import { WaymarkError } from "../domain/errors.ts";
import type { Oid } from "../domain/ids.ts";
import { LONGEST_PATH } from "../git/objects/extent.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { ancestors, baseName, joinPath, parentPath, type RepoPath, showPath } from "../git/objects/path.ts";
import { GITLINK, SYMLINK } from "../git/objects/tree-format.ts";
import type { DirectoryContext } from "./examine.ts";
import type { DiskEntry, Layout } from "./layout.ts";
import { checkLength, checkSpellings, type Listing, listingOf, probeAt, refusesName } from "./names.ts";
import { TEMPORARY } from "./scopes.ts";

/** The longest target that this system gives a symlink. */
const LONGEST_TARGET = process.platform === "darwin" ? 1023 : LONGEST_PATH;

export function unsafePath(path: RepoPath, reason = "lies outside the workspace's own files"): WaymarkError {
  return new WaymarkError(
    "unsafe-path",
    `the checkpoint holds ${showPath(path)}, which ${reason}`,
    "nothing was written; use another checkpoint, or restore only the paths that you need",
  );
}

/**
 * Throws, before anything is written, if a path in `to` would fail halfway through the write or land in the wrong
 * place.
 */
export async function checkWritable(
  { store, disk, scopes }: DirectoryContext,
  to: Layout,
  wanted: ReadonlyMap<RepoPath, DiskEntry | null>,
): Promise<void> {
  const directories = new Set<RepoPath>();
  for (const [path, entry] of wanted) {
    if (!entry) continue;
    checkLength(disk.root, path);
    if (entry.mode === SYMLINK && !(await isLinkTarget(store, entry.oid)))
      throw unsafePath(path, "is a symlink that this disk could not hold");
    for (const above of ancestors(path).filter((directory) => !directories.has(directory))) {
      const [outer, committed] = [await to.at(above), await to.file(above)];
      if ((outer && outer.mode !== GITLINK) || committed?.mode === SYMLINK || TEMPORARY.test(baseName(above)))
        throw unsafePath(path);
      directories.add(above);
    }
  }
  const probe = probeAt(disk.root);
  for (const path of [...directories, ...wanted.keys()])
    if ((directories.has(path) || wanted.get(path)) && refusesName(probe, path))
      throw unsafePath(path, "has a name that this disk refuses, as it is not valid Unicode");
  const [files, raw] = [listingOf(store, to.contents.files), listingOf(store, to.contents.raw)];
  const list: Listing = async (directory) => {
    const names = new Map(await files(directory));
    for (const [name, isDirectory] of await raw(directory)) {
      // In `raw` a gitlink marks a deletion.
      if ((await to.raw(joinPath(directory, name)))?.mode !== GITLINK) names.set(name, isDirectory);
    }
    // List an excluded directory as a file, so that another spelling of it collides instead of leading into it.
    for (const path of scopes.excluded)
      for (const step of [...ancestors(path), path])
        if (parentPath(step) === directory) names.set(baseName(step), step !== path);
    await disk.pause();
    return names;
  };
  await checkSpellings(list, probe, (path) => directories.has(path) || Boolean(wanted.get(path)));
}

async function isLinkTarget(store: ObjectStore, blob: Oid): Promise<boolean> {
  const target = await store.readUpTo(LONGEST_TARGET, blob, "blob");
  return target !== null && target.length > 0 && !target.includes(0);
}
