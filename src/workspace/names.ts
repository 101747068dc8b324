import { isUtf8 } from "node:buffer";
import { randomBytes } from "node:crypto";
import { lstatSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, WaymarkError } from "../domain/errors.ts";
import type { Oid } from "../domain/ids.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import {
  ancestors,
  baseName,
  foldName,
  joinPath,
  parentPath,
  pathOnDisk,
  type RepoPath,
  showPath,
} from "../git/objects/path.ts";
import { GITLINK, TREE } from "../git/objects/tree-format.ts";
import { lookUp } from "../git/objects/trees.ts";
import { groupBy } from "../runtime/group-by.ts";
import { isBadName, statAt } from "./disk.ts";

/** No file system in use refuses a name this short. */
const SHORT_NAME = 140;
/** The room that a file's temporary name needs. */
const TEMPORARY_NAME = 30;

/** Whether the disk would treat any two of `names` in `directory` as the same name. */
type Probe = (directory: RepoPath, names: RepoPath[]) => boolean;

/**
 * Returns a probe that creates the names to see if they collide, since disks differ in what they ignore, and on ext4 so
 * do directories. It makes only empty directories, which neither git nor a snapshot sees, inside the nearest one that
 * exists.
 */
export function probeAt(root: string): Probe {
  return (directory, names) => {
    let nearest = root;
    while (!statAt(Buffer.from(nearest))) nearest = dirname(nearest);
    for (const name of nearest === root && directory !== "" ? directory.split("/") : []) {
      if (!statAt(pathOnDisk(nearest, name))?.isDirectory()) break;
      nearest = join(nearest, showPath(name));
    }
    const folder = join(nearest, `.waymark-${randomBytes(8).toString("hex")}.tmp`);
    mkdirSync(folder);
    try {
      for (const name of names) mkdirSync(pathOnDisk(folder, name));
      return false;
    } catch (error) {
      if (codeOf(error) === "EEXIST") return true;
      throw error;
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  };
}

/** The names in a directory, and whether each is a directory itself. */
export type Listing = (directory: RepoPath) => Promise<ReadonlyMap<RepoPath, boolean>>;

export function listingOf(store: ObjectStore, root: Oid): Listing {
  return async (directory) => {
    const found = await lookUp(store, root, directory);
    const entries = found?.mode === TREE ? await store.tree(found.oid) : [];
    return new Map([...entries].map(([name, { mode }]) => [name, mode === TREE || mode === GITLINK]));
  };
}

/**
 * Throws if the disk would treat two paths as one and `matters` accepts either. As in git, two directories may collide
 * so long as their contents do not. `aliases` are the spellings of the directory to check.
 */
export async function checkSpellings(
  list: Listing,
  probe: Probe,
  matters: (path: RepoPath) => boolean = () => true,
  aliases: RepoPath[] = [""],
): Promise<void> {
  const entries = [];
  for (const directory of aliases)
    for (const [name, isDirectory] of await list(directory))
      entries.push({ name, isDirectory, path: joinPath(directory, name) });
  for (const group of groupBy(entries, ({ name }) => foldName(name)).values()) {
    const paths = group.map(({ path }) => path).sort();
    if (!paths.some(matters)) continue;
    const names = new Set(group.map(({ name }) => name));
    if (group.length === 1 || (names.size === group.length && !probe(aliases[0] ?? "", [...names]))) {
      for (const { path, isDirectory } of group)
        if (isDirectory && matters(path)) await checkSpellings(list, probe, matters, [path]);
    } else if (group.every(({ isDirectory }) => isDirectory)) await checkSpellings(list, probe, matters, paths);
    else {
      throw new WaymarkError(
        "names-collide",
        `${paths.slice(0, 4).map(showPath).join(" and ")} would be the same on this disk, which ignores case or Unicode form`,
        "nothing was written; rename one of them on a device that tells them apart, or work on a case-sensitive volume",
      );
    }
  }
}

/** Finds those of the existing `paths` that are only another spelling of a path that the disk lists. */
export function respellings(root: string, paths: RepoPath[]): Set<RepoPath> {
  const listings = new Map<RepoPath, Set<RepoPath>>();
  const namesIn = (directory: RepoPath): Set<RepoPath> => {
    const location = pathOnDisk(root, directory);
    const names = listings.get(directory) ?? new Set(statAt(location) ? readdirSync(location, "latin1") : []);
    listings.set(directory, names);
    return names;
  };
  const isListed = (path: RepoPath): boolean =>
    [...ancestors(path), path].every((step) => namesIn(parentPath(step)).has(baseName(step)));
  const inode = (path: RepoPath): number | undefined => statAt(pathOnDisk(root, path))?.ino;
  const found = new Set<RepoPath>();
  for (const group of groupBy(paths, (path) => path.split("/").map(foldName).join("/")).values()) {
    if (group.length === 1) continue;
    // The disk may list a directory under a third spelling. Then the group's first path is kept.
    const listed = group.filter(isListed);
    const kept = listed.length > 0 ? listed : group.slice(0, 1);
    for (const path of group)
      if (!kept.includes(path) && (listed.length > 0 || inode(path) === inode(kept[0] ?? ""))) found.add(path);
  }
  return found;
}

/**
 * Finds the paths in a tree that some disk would take for one of `paths`. Git can list a tracked file as new under a
 * second spelling while it calls the first unchanged: on macOS it does so for every name that was committed decomposed.
 */
export async function otherSpellings(list: Listing, paths: Iterable<RepoPath>): Promise<RepoPath[]> {
  const folded = new Map<RepoPath, Map<string, RepoPath[]>>();
  const namesIn = async (directory: RepoPath): Promise<Map<string, RepoPath[]>> => {
    const names = folded.get(directory) ?? groupBy((await list(directory)).keys(), foldName);
    folded.set(directory, names);
    return names;
  };
  const found: RepoPath[] = [];
  for (const path of paths) {
    let spellings = [""];
    for (const name of path.split("/")) {
      const inner: RepoPath[] = [];
      for (const directory of spellings)
        for (const one of (await namesIn(directory)).get(foldName(name)) ?? []) inner.push(joinPath(directory, one));
      spellings = inner;
    }
    found.push(...spellings.filter((spelling) => spelling !== path));
  }
  return found;
}

/** Whether the disk refuses the name at the end of `path`. APFS takes only UTF-8, and only characters that it knows. */
export function refusesName(probe: Probe, path: RepoPath): boolean {
  const name = baseName(path);
  if (!/[\x80-\xff]/.test(name)) return false;
  if (isUtf8(Buffer.from(name, "latin1")) && !/\p{Cn}/u.test(showPath(name))) return false;
  try {
    probe("", [name]);
    return false;
  } catch (error) {
    if (isBadName(error) || codeOf(error) === "EINVAL") return true;
    throw error;
  }
}

/** Refuses a path, or a name in it, that is longer than the disk under `root` allows. */
export function checkLength(root: string, path: RepoPath): void {
  if (path.length <= SHORT_NAME) return;
  const above = path.slice(0, path.lastIndexOf("/") + 1);
  const long = path.split("/").filter((name) => name.length > SHORT_NAME);
  for (const tried of [path, above + "x".repeat(TEMPORARY_NAME), ...long]) {
    try {
      lstatSync(pathOnDisk(root, tried));
    } catch (error) {
      if (codeOf(error) !== "ENAMETOOLONG") continue;
      throw new WaymarkError(
        "path-too-long",
        `the checkpoint holds ${showPath(path.slice(0, 200))}…, whose name or path is too long for this disk`,
        "nothing was written; shorten it on the device that saved it, or restore only the paths that you need",
      );
    }
  }
}
