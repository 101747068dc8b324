import { createHash } from "node:crypto";
import {
  createReadStream,
  existsSync,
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
import { dirname } from "node:path";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { ancestors, joinPath, parentPath, type RepoPath } from "../git/objects/path.ts";
import { type Entry, EXECUTABLE, SYMLINK } from "../git/objects/tree-format.ts";
import type { BlobBytes } from "../git/packs/blob-reader.ts";
import { creationMode, finishMode, makeDirectories, otherUmask } from "../runtime/umask.ts";
import { type Access, grant, modeFor } from "./access.ts";
import { isInherited, writeAcl } from "./acl.ts";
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

/** Removes what an earlier attempt left under a temporary name. */
function clear(temporary: Buffer): void {
  // Check first: removing a missing file throws internally, which costs more than writing a small file.
  const stats = statAt(temporary);
  if (stats?.isDirectory()) rmdirSync(temporary);
  else if (stats) rmSync(temporary, { force: true });
}

/** Gives `access` to the temporary for `path`, which is a directory if `file` is null. */
function grantTemporary(disk: Disk, path: RepoPath, access: Access, file: Entry | null): Promise<void> {
  const temporary = temporaryFor(path);
  // The owner must be able to put files in a directory. Root always is.
  const mode = modeFor(access, file) | (file || process.geteuid?.() === 0 ? 0 : 0o700);
  const hasAcl = isInherited(access.acl, disk.access.aclAbove(path), !file);
  return grant(disk.locate(temporary), access, mode, hasAcl ? null : () => writeAcl(disk.root, temporary, access.acl));
}

/** The caller's umask for a new path, as `otherUmask` gives it. Under a default ACL the kernel applies none. */
function umaskAt(disk: Disk, path: RepoPath): number | null {
  const umask = otherUmask();
  if (umask === null) return null;
  return [...ancestors(path), path].some((one) => disk.access.aclAbove(one).includes("default:")) ? null : umask;
}

/** Makes one directory. If it was there before, it appears in one step with the access that it had. */
async function remakeDirectory(disk: Disk, path: RepoPath): Promise<void> {
  const access = disk.access.recall(path, null);
  if (!access) {
    const umask = umaskAt(disk, path);
    mkdirSync(disk.locate(path), creationMode(0o777, umask));
    return finishMode(disk.locate(path), 0o777, umask);
  }
  const temporary = disk.locate(temporaryFor(path));
  try {
    clear(temporary);
    mkdirSync(temporary, 0o700);
    await grantTemporary(disk, path, access, null);
    renameSync(temporary, disk.locate(path));
  } finally {
    clear(temporary);
  }
}

/** Makes the workspace's own directory if it is gone, with the access that it had. */
export async function makeRoot(disk: Disk): Promise<void> {
  if (existsSync(disk.root)) return;
  await disk.access.load();
  const access = disk.access.recall("", null);
  makeDirectories(access ? dirname(disk.root) : disk.root);
  if (!access) return;
  mkdirSync(disk.root, { recursive: true, mode: 0o700 });
  await grant(
    disk.locate(""),
    access,
    access.mode | 0o700,
    access.acl ? () => writeAcl(disk.root, "", access.acl) : null,
  );
}

/** Makes `directory` and those above it. False if something else is in the way: a symlink is never followed. */
export async function makeDirectory(disk: Disk, directory: RepoPath): Promise<boolean> {
  for (const path of directory === "" ? [] : [...ancestors(directory), directory]) {
    const stats = disk.stat(path);
    if (!stats) await remakeDirectory(disk, path);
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
  /** What the path held when it was last read. */
  held?: Entry | null;
  /** A file to copy in place of the blob. */
  source: Buffer | null;
  /** The blob, if it has been read already or is not to be read through git. */
  blob?: BlobBytes;
}

/**
 * Puts a file or symlink at `path` in one step, with the access of the file that is there or that last was.
 * `mayReplace` is asked at the last moment. False if it says no, or if something is in the way.
 */
export async function placeFile(
  disk: Disk,
  store: ObjectStore,
  { path, entry, held, source, blob }: Placement,
  mayReplace: () => Promise<boolean>,
): Promise<boolean> {
  if (!(await makeDirectory(disk, parentPath(path)))) return false;
  const temporary = disk.locate(temporaryFor(path));
  const old = disk.stat(path);
  const replaced = old?.isFile() ? { stats: old, file: held ?? entry } : undefined;
  const access = entry.mode === SYMLINK ? undefined : disk.access.recall(path, entry, replaced);
  // Only the owner may use the temporary until it has its group, or somebody else could open it and read it later.
  const mode = access ? modeFor(access, entry) & 0o700 : entry.mode === EXECUTABLE ? 0o777 : 0o666;
  const umask = access || entry.mode === SYMLINK ? null : umaskAt(disk, path);
  const options = { flag: "wx", mode: creationMode(mode, umask) };
  let isPlaced = false;
  try {
    clear(temporary);
    if (entry.mode === SYMLINK)
      symlinkSync(Buffer.isBuffer(blob) ? blob : await store.read(entry.oid, "blob"), temporary);
    else if (source) await writeFile(temporary, createReadStream(source), options);
    else {
      const bytes = blob ?? (await store.readUpTo(LARGE_FILE, entry.oid, "blob"));
      if (Buffer.isBuffer(bytes)) writeFileSync(temporary, bytes, options);
      else await writeFile(temporary, bytes ?? store.stream(entry.oid), options);
    }
    if (access) await grantTemporary(disk, path, access, entry);
    else finishMode(temporary, mode, umask);
    if (old?.isDirectory() ? !removeIfEmpty(disk, path) : !(await mayReplace())) return false;
    renameSync(temporary, disk.locate(path));
    isPlaced = true;
    return true;
  } finally {
    if (!isPlaced) clear(temporary);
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
