import { randomBytes } from "node:crypto";
import { lstatSync, mkdirSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, WaymarkError } from "../errors.ts";
import type { ObjectStore } from "../git/objects.ts";
import { foldName, joinPath, pathOnDisk, type RepoPath, showPath } from "../git/path.ts";
import { TREE } from "../git/tree-format.ts";
import type { Oid } from "../ids.ts";
import { statAt } from "./disk.ts";

/** No file system in use refuses a name this short. */
const SHORT_NAME = 140;
/** The room that a file's temporary name needs. */
const TEMPORARY_NAME = 30;

/** Whether the disk would take any two of `names` in `directory` for one. */
export type Probe = (directory: RepoPath, names: RepoPath[]) => boolean;

/**
 * Tries the very names, since disks differ in what they ignore, and on ext4 so do directories. It makes only
 * empty directories, which neither git nor a snapshot sees, inside the nearest one that exists.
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

/** Refuses names in `directory` that the disk would take for one. Where `only` is given, one of them must be in it. */
export function checkSpellings(
  directory: RepoPath,
  names: Iterable<RepoPath>,
  probe: Probe,
  only?: ReadonlySet<RepoPath>,
): void {
  const groups = new Map<string, Set<RepoPath>>();
  for (const name of names) {
    const folded = foldName(name);
    groups.set(folded, (groups.get(folded) ?? new Set()).add(name));
  }
  for (const group of groups.values()) {
    if (group.size < 2) continue;
    const alike = [...group].sort();
    if ((only && !alike.some((name) => only.has(name))) || !probe(directory, alike)) continue;
    const paths = alike.slice(0, 4).map((name) => showPath(joinPath(directory, name)));
    throw new WaymarkError(
      "names-collide",
      `${paths.join(" and ")} would be the same on this disk, which ignores case or Unicode form`,
      "nothing was written; rename one of them on a device that tells them apart, or work on a case-sensitive volume",
    );
  }
}

/** As `checkSpellings`, for every directory of a tree that has been measured. */
export async function checkTreeSpellings(store: ObjectStore, root: Oid, probe: Probe): Promise<void> {
  const directories = new Map<Oid, RepoPath>([[root, ""]]);
  for (const [oid, directory] of directories) {
    const tree = await store.tree(oid);
    checkSpellings(directory, tree.keys(), probe);
    for (const [name, entry] of tree)
      if (entry.mode === TREE && !directories.has(entry.oid)) directories.set(entry.oid, joinPath(directory, name));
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
