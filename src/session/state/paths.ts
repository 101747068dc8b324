import { existsSync, readdirSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import { isMissing, WaymarkError } from "../../domain/errors.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import { toRepoPath } from "../../git/objects/path.ts";

/** The path with symlinks resolved, as far as it exists. */
export function realPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch (error) {
    if (!isMissing(error)) throw error;
    return join(realPath(dirname(path)), basename(path));
  }
}

/** Turns a path that the user typed in `cwd` into one from the top of the workspace. Throws if it is outside. */
export function pathInWorkspace(root: string, cwd: string, path: string): RepoPath {
  const given = resolve(realPath(cwd), path);
  // Resolve symlinks only in the parent directories: the user may mean a symlink itself.
  const inside = relative(
    root,
    `${given}/`.startsWith(`${root}/`) ? given : join(realPath(dirname(given)), basename(given)),
  );
  if (inside !== ".." && !inside.startsWith("../")) return toRepoPath(inside);
  throw new WaymarkError("unknown-path", `${path} is outside the workspace ${root}`, "give a path inside it");
}

export const isEmptyOrMissing = (directory: string): boolean =>
  !existsSync(directory) || (statSync(directory).isDirectory() && readdirSync(directory).length === 0);
