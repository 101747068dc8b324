import { type Dirent, readdirSync, statSync } from "node:fs";
import { isAbsolute, join, relative, sep } from "node:path";
import { codeOf, isMissing, WaymarkError } from "../../domain/errors.ts";
import type { Environment } from "../contract/adapter.ts";

export function userHome(env: Environment): string {
  if (env.HOME) return env.HOME;
  throw new WaymarkError("no-home", "HOME is not set, so the agents' folders are unknown", "set HOME and try again");
}

/** The folder that `variable` names, or null if it is not set. */
export function folderIn(env: Environment, variable: string): string | null {
  const value = env[variable];
  if (!value) return null;
  if (value === "~" || value.startsWith("~/")) return join(userHome(env), value.slice(1));
  if (isAbsolute(value)) return value;
  throw new WaymarkError("no-home", `${variable} is the relative path ${value}`, "set it to an absolute path");
}

/** Returns what `read` returns, or null if the file is gone or this user may not read it. A search skips such files. */
export function ifReadable<T>(read: () => T): T | null {
  try {
    return read();
  } catch (error) {
    if (isMissing(error) || ["EACCES", "EPERM", "EISDIR", "ELOOP"].includes(codeOf(error) ?? "")) return null;
    throw error;
  }
}

export type OnPassedOver = (path: string, why: "unreadable" | "symlink") => void;
let onPassedOver: OnPassedOver | null = null;

/** Runs a synchronous `listing`, and tells `tell` of each folder and symlink that the functions below pass over. */
export function tellingPassedOver<T>(tell: OnPassedOver, listing: () => T): T {
  onPassedOver = tell;
  try {
    return listing();
  } finally {
    onPassedOver = null;
  }
}

// Synchronous on purpose: every save lists many small folders, and the thread pool is several times slower at that.
function list(folder: string): Dirent[] {
  const entries = ifReadable(() => readdirSync(folder, { withFileTypes: true }));
  if (!entries && onPassedOver && ifReadable(() => statSync(folder))?.isDirectory()) onPassedOver(folder, "unreadable");
  return entries ?? [];
}

/** Lists the files in `folder` that end in `suffix`. It leaves out symlinks, which could lead to anything. */
export function filesIn(folder: string, suffix: string): string[] {
  const named = list(folder).filter(({ name }) => name.endsWith(suffix));
  for (const entry of onPassedOver ? named : [])
    if (entry.isSymbolicLink() && /\.json/.test(entry.name)) onPassedOver?.(folder + sep + entry.name, "symlink");
  return named.filter((entry) => entry.isFile()).map((entry) => folder + sep + entry.name);
}

export function foldersIn(folder: string, prefix = ""): string[] {
  return list(folder)
    .filter((entry) => !entry.isFile() && entry.name.startsWith(prefix))
    .map((entry) => folder + sep + entry.name);
}

export function filesBelow(folder: string, suffix: string, depth: number): string[] {
  const deeper = depth > 0 ? foldersIn(folder).flatMap((inner) => filesBelow(inner, suffix, depth - 1)) : [];
  return [...filesIn(folder, suffix), ...deeper];
}

/** `path` relative to `root` ("" for the root itself), or null if it lies outside. */
export function within(root: string, path: string): string | null {
  if (!isAbsolute(path)) return null;
  const inner = relative(root, path);
  return inner === ".." || inner.startsWith(`..${sep}`) || isAbsolute(inner) ? null : inner;
}

/** Turns a path into a folder's name, as several agents do. Different paths can give the same name. */
export function dashed(path: string): string {
  return path.replace(/[^a-zA-Z0-9]/g, "-");
}

/** How the dashed folders at or below `root` begin. The disk's root takes all, also those copied from Windows. */
export const dashedStart = (root: string): string => (root === "/" ? "" : dashed(root));

/** Whether an id may become a file's name or an argument. */
export function isSafeId(id: string): boolean {
  return /^\w[\w.-]{0,127}$/.test(id);
}
