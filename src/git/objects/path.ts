/**
 * A path from the top of a tree, as bytes: one character for each (latin1). File names need not be
 * UTF-8, and this form keeps any name exact and sorts as git does.
 */
export type RepoPath = string;

export function toRepoPath(text: string): RepoPath {
  return Buffer.from(text).toString("latin1");
}

/** Decodes a path as UTF-8, for display and for JSON. */
export function showPath(path: RepoPath): string {
  return Buffer.from(path, "latin1").toString();
}

export function pathOnDisk(root: string, path: RepoPath): Buffer {
  return Buffer.from(`${toRepoPath(root)}/${path}`, "latin1");
}

export function joinPath(directory: RepoPath, name: RepoPath): RepoPath {
  return directory === "" ? name : `${directory}/${name}`;
}

/** The directory of `path`, which is the empty string for a name at the top. */
export function parentPath(path: RepoPath): RepoPath {
  return path.slice(0, Math.max(0, path.lastIndexOf("/")));
}

export function baseName(path: RepoPath): RepoPath {
  return path.slice(path.lastIndexOf("/") + 1);
}

/** The directories above `path`, outermost first, without the top. */
export function ancestors(path: RepoPath): RepoPath[] {
  const found: RepoPath[] = [];
  for (let at = path.indexOf("/"); at >= 0; at = path.indexOf("/", at + 1)) found.push(path.slice(0, at));
  return found;
}

export function isWithin(path: RepoPath, directory: RepoPath): boolean {
  return directory === "" || path === directory || path.startsWith(`${directory}/`);
}

/** Splits the output of a git command run with `-z`. */
export function splitPaths(output: Buffer): RepoPath[] {
  return output.toString("latin1").split("\0").slice(0, -1);
}

export function pathsAsInput(lines: readonly string[]): Buffer {
  return Buffer.from(lines.map((line) => `${line}\0`).join(""), "latin1");
}

const IGNORED_BY_HFS = /[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]/g;
const DOT_GIT = /(^|\\)(\.git|git~1)[. ]*($|[:\\])/i;

/** False for a name that would leave its directory, or that some file system takes for `.git`. */
export function isSafeName(name: RepoPath): boolean {
  if (name === "" || name === "." || name === ".." || name.includes("/") || name.includes("\0")) return false;
  return !DOT_GIT.test(/[\x80-\xff]/.test(name) ? showPath(name).replace(IGNORED_BY_HFS, "") : name);
}

/**
 * Normalises a name, so that names which some file system treats as one become equal. It ignores case, Unicode form,
 * and trailing dots and spaces.
 */
export function foldName(name: RepoPath): string {
  const folded = /[\x80-\xff]/.test(name)
    ? showPath(name).replace(IGNORED_BY_HFS, "").normalize("NFD").toLowerCase().toUpperCase().normalize("NFD")
    : name.toUpperCase();
  let end = folded.length;
  while (folded[end - 1] === "." || folded[end - 1] === " ") end--;
  return folded.slice(0, end);
}

export function isSafePath(path: RepoPath): boolean {
  return path.split("/").every(isSafeName);
}
