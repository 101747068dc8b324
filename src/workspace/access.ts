import { chmodSync, lchownSync, lstatSync, type Stats } from "node:fs";
import * as z from "zod";
import { codeOf } from "../domain/errors.ts";
import { Oid } from "../domain/ids.ts";
import { type Entry, EXECUTABLE } from "../git/objects/tree-format.ts";

/** Who may read and write one file or directory. */
export const Access = z.object({
  mode: z.int(),
  uid: z.int(),
  gid: z.int(),
  /** Its POSIX ACL, or an empty string if it has none. */
  acl: z.string(),
  /** For a file with the setuid or setgid bit: the bytes that had it. */
  blob: Oid.optional(),
});
export type Access = z.infer<typeof Access>;

const SET_ID = 0o6000;
const ORDINARY_MODES = { file: [0o644, 0o664, 0o755, 0o775], directory: [0o755, 0o775] };
const [UID, GID] = [process.geteuid?.(), process.getegid?.()];

/** Describes what is on the disk. `file` is null for a directory. */
export function accessOf({ mode, uid, gid }: Stats, file: Entry | null, acl = ""): Access {
  return { mode: mode & 0o7777, uid, gid, acl, ...(file && mode & SET_ID ? { blob: file.oid } : {}) };
}

/** Whether this is what a new file or directory of this user gets under a common umask. */
export function isOrdinary({ mode, uid, gid }: Pick<Access, "mode" | "uid" | "gid">, isDirectory: boolean): boolean {
  return uid === UID && gid === GID && ORDINARY_MODES[isDirectory ? "directory" : "file"].includes(mode & 0o7777);
}

/**
 * Returns the mode for `file`, or for a directory if that is null. A file that becomes executable is so for those who
 * may read it. Other bytes never get the setuid or setgid bit, since they may come from another device.
 */
export function modeFor({ mode, blob }: Access, file: Entry | null): number {
  if (!file) return mode;
  const kept = blob === file.oid ? mode : mode & ~SET_ID;
  if ((file.mode === EXECUTABLE) === Boolean(mode & 0o100)) return kept;
  return file.mode === EXECUTABLE ? kept | 0o100 | ((kept & 0o044) >> 2) : kept & ~0o111;
}

/** Runs a change of owner or mode. False if this process may not make it, or the file system has no such thing. */
function attempt(change: () => void): boolean {
  try {
    change();
    return true;
  } catch (error) {
    if (["EPERM", "EINVAL", "ENOTSUP", "ENOSYS"].includes(codeOf(error) ?? "")) return false;
    throw error;
  }
}

/**
 * Gives a new path, which so far only its owner can use, the owner, group and ACL of `access`, and then `mode`. Where
 * the group or the ACL cannot be set, the mode is narrowed so that nobody gains by it.
 */
export async function grant(
  location: Buffer,
  { uid, gid }: Access,
  mode: number,
  setAcl: (() => Promise<boolean>) | null,
): Promise<void> {
  const made = lstatSync(location);
  const hasOwner = made.uid === uid || attempt(() => lchownSync(location, uid, -1));
  const hasGroup = made.gid === gid || attempt(() => lchownSync(location, -1, gid));
  let allowed = hasOwner ? mode : mode & ~0o4000;
  if (!hasGroup) {
    const common = (mode >> 3) & mode & 0o7;
    allowed = (allowed & 0o5700) | (common << 3) | common;
  }
  if (setAcl && !(hasGroup && (await setAcl()))) allowed &= ~0o077;
  attempt(() => chmodSync(location, allowed));
}
