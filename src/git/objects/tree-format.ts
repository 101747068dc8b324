import { WaymarkError } from "../../domain/errors.ts";
import { Oid } from "../../domain/ids.ts";
import type { RepoPath } from "./path.ts";

export const FILE = 0o100644;
export const EXECUTABLE = 0o100755;
export const SYMLINK = 0o120000;
/** A submodule or nested repository: the id of its commit. */
export const GITLINK = 0o160000;
export const TREE = 0o40000;
export type Mode = typeof FILE | typeof EXECUTABLE | typeof SYMLINK | typeof GITLINK | typeof TREE;

export interface Entry {
  mode: Mode;
  oid: Oid;
}

export type Tree = ReadonlyMap<RepoPath, Entry>;

export function sameEntry(a: Entry | null, b: Entry | null): boolean {
  return a?.oid === b?.oid && a?.mode === b?.mode;
}

export function isRegular(entry: Entry | null): boolean {
  return entry?.mode === FILE || entry?.mode === EXECUTABLE;
}

/** Reads a mode as git does, including the modes that early versions of git wrote (100664). */
export function parseMode(octal: string): Mode {
  const mode = Number.parseInt(octal, 8);
  const type = mode & 0o170000;
  if (type === 0o100000) return mode & 0o100 ? EXECUTABLE : FILE;
  return type === SYMLINK || type === TREE ? type : GITLINK;
}

export function parseTree(oid: Oid, bytes: Buffer): Tree {
  const tree = new Map<RepoPath, Entry>();
  for (let at = 0; at < bytes.length; ) {
    const space = bytes.indexOf(0x20, at);
    const nul = bytes.indexOf(0, at);
    const end = nul + 1 + oid.length / 2;
    const name = bytes.toString("latin1", space + 1, nul);
    if (space <= at || nul <= space + 1 || end > bytes.length || name.includes("/") || tree.has(name)) {
      throw new WaymarkError(
        "bad-tree",
        `the tree ${oid} is malformed`,
        "use another checkpoint; this one cannot be read",
      );
    }
    tree.set(name, {
      mode: parseMode(bytes.toString("latin1", at, space)),
      oid: Oid.parse(bytes.toString("hex", nul + 1, end)),
    });
    at = end;
  }
  return tree;
}

export function formatTree(tree: Tree): Buffer {
  // Git sorts a directory as if its name ended in a slash.
  const rows = [...tree].map(([name, entry]) => ({ name, entry, key: entry.mode === TREE ? `${name}/` : name }));
  rows.sort((a, b) => (a.key < b.key ? -1 : 1));
  const bytes = Buffer.allocUnsafe(
    rows.reduce((sum, { name, entry }) => sum + 8 + name.length + entry.oid.length / 2, 0),
  );
  let at = 0;
  for (const { name, entry } of rows) {
    at += bytes.write(`${entry.mode.toString(8)} ${name}\0`, at, "latin1");
    at += bytes.write(entry.oid, at, "hex");
  }
  return bytes.subarray(0, at);
}
