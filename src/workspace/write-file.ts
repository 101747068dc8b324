import { createHash } from "node:crypto";
import {
  chmodSync,
  constants,
  copyFileSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmdirSync,
  rmSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
} from "node:fs";
import { writeFile } from "node:fs/promises";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { ancestors, joinPath, parentPath, type RepoPath } from "../git/objects/path.ts";
import { type Entry, EXECUTABLE, SYMLINK } from "../git/objects/tree-format.ts";
import { type Disk, LARGE_FILE, statAt } from "./disk.ts";

/**
 * The temporary name for writing `path`. It is always the same, so that finishing an interrupted checkout removes
 * leftovers.
 */
function temporaryFor(path: RepoPath): RepoPath {
  return joinPath(
    parentPath(path),
    `.waymark-${createHash("sha256").update(path, "latin1").digest("hex").slice(0, 16)}.tmp`,
  );
}

/** Makes `directory` and those above it. False if something else is in the way: a symlink is never followed. */
export function makeDirectory(disk: Disk, directory: RepoPath): boolean {
  for (const path of directory === "" ? [] : [...ancestors(directory), directory]) {
    const stats = disk.stat(path);
    if (!stats) mkdirSync(disk.locate(path));
    else if (!stats.isDirectory()) return false;
  }
  return true;
}

/** Removes a directory that holds nothing but empty directories. False if it holds anything else. */
function removeIfEmpty(disk: Disk, directory: RepoPath): boolean {
  const entries = readdirSync(disk.locate(directory), { withFileTypes: true, encoding: "latin1" });
  if (!entries.every((entry) => entry.isDirectory() && removeIfEmpty(disk, joinPath(directory, entry.name))))
    return false;
  rmdirSync(disk.locate(directory));
  return true;
}

interface Placement {
  path: RepoPath;
  entry: Entry;
  /** A file to copy in place of the blob. */
  source: Buffer | null;
  /** The blob, if it has been read already. */
  blob?: Buffer;
}

/**
 * Puts a file or symlink at `path` in one step.
 * `mayReplace` is asked at the last moment. False if it says no, or if something is in the way.
 */
export async function placeFile(
  disk: Disk,
  store: ObjectStore,
  { path, entry, source, blob }: Placement,
  mayReplace: () => Promise<boolean>,
): Promise<boolean> {
  if (!makeDirectory(disk, parentPath(path))) return false;
  const temporary = disk.locate(temporaryFor(path));
  const old = disk.stat(path);
  // A file that only its owner could read stays so.
  const kept = old?.isFile() ? old.mode & 0o666 : null;
  const options = { flag: "wx", mode: kept === null ? (entry.mode === EXECUTABLE ? 0o777 : 0o666) : 0o600 };
  // Check first: removing a missing file throws internally, which costs more than writing a small file.
  const clear = (): void => void (statAt(temporary) && rmSync(temporary, { force: true }));
  try {
    clear();
    if (entry.mode === SYMLINK) symlinkSync(blob ?? (await store.read(entry.oid, "blob")), temporary);
    else if (source) copyFileSync(source, temporary, constants.COPYFILE_EXCL);
    else {
      const bytes = blob ?? (await store.readUpTo(LARGE_FILE, entry.oid, "blob"));
      if (bytes) writeFileSync(temporary, bytes, options);
      else await writeFile(temporary, store.stream(entry.oid), options);
    }
    if (kept !== null && entry.mode !== SYMLINK) {
      chmodSync(temporary, entry.mode === EXECUTABLE ? kept | 0o100 | ((kept & 0o444) >> 2) : kept);
    }
    if (old?.isDirectory() ? !removeIfEmpty(disk, path) : !(await mayReplace())) return false;
    renameSync(temporary, disk.locate(path));
    return true;
  } finally {
    clear();
  }
}

/** Removes the file at `path`, if any, and the directories that this leaves empty. */
export function removeFile(disk: Disk, path: RepoPath, keepDirectory: (directory: RepoPath) => boolean): void {
  const stats = disk.stat(path);
  if (stats && !stats.isDirectory()) unlinkSync(disk.locate(path));
  for (const directory of [...(stats?.isDirectory() ? [path] : []), ...ancestors(path).reverse()]) {
    if (keepDirectory(directory)) return;
    try {
      rmdirSync(disk.locate(directory));
    } catch {
      return;
    }
  }
}
