// How a store's objects lie in a git commit. The commit has no parent, and its tree has one file for each object:
//
//   <a>/<b>/<c>/<the key, with _ for />.<size>.<time>
//
// The folders are the first three hex digits of the key's SHA-1, so each tree stays small. The size and the time are in
// the name, so that a listing needs the trees and none of the files.
import { createHash } from "node:crypto";
import { Oid } from "../../domain/ids.ts";
import { isKey } from "../contract/backend.ts";
import type { StoredObject, Writes } from "../contract/store.ts";

/** Clones and fetches take only `refs/heads` and `refs/tags`, so they leave out what is under this prefix. */
export const REFS = "refs/waymark/";
export const STORE_REF = `${REFS}store`;
/** The start of the names of refs that hold the files of a large write while it is tried again. */
export const UPLOAD_REFS = `${REFS}upload-`;

const ROW = /^100644 blob ([\da-f]{40})\t((?:[\da-f]\/){3}([\w-]+)\.(\d{1,15})\.(\d{1,15}))$/;
/** Every commit has this author, time and message. */
const SIGNATURE = "committer Waymark <waymark@waymark.invalid> 1000000000 +0000\ndata 14\nWaymark store\n";

export interface Entry extends StoredObject {
  /** The id of its git blob. */
  tag: Oid;
  /** Its file. There are several only if something else has written to the ref. */
  paths: string[];
}

/** The store at one moment. */
export interface Snapshot {
  /** Null while the repository has no store. */
  tip: Oid | null;
  entries: ReadonlyMap<string, Entry>;
  /** The ids of the commit's trees, the root first. */
  trees: Oid[];
}

export const EMPTY: Snapshot = { tip: null, entries: new Map(), trees: [] };

function folderOf(key: string): string {
  return [...createHash("sha1").update(key).digest("hex").slice(0, 3)].join("/");
}

/** Reads the rows of `git ls-tree -r -t`. A file that is not in this layout is no object. */
export function parseListing(tip: Oid, root: Oid, rows: string[]): Snapshot {
  const [entries, trees] = [new Map<string, Entry>(), new Set([root])];
  for (const row of rows) {
    if (row.startsWith("040000 tree ")) trees.add(Oid.parse(row.slice(12, 52)));
    const [, oid, path, name, size, time] = ROW.exec(row) ?? [];
    const key = name?.replaceAll("_", "/");
    if (!path || !key || !isKey(key)) continue;
    const paths = [...(entries.get(key)?.paths ?? []), path];
    entries.set(key, { key, size: Number(size), tag: Oid.parse(oid), modified: Number(time), paths });
  }
  return { tip, entries, trees: [...trees] };
}

/** The input of `git fast-import` that makes a commit on `ref` of `base` with `writes`, and prints the commit's id. */
export function formatCommit(ref: string, base: Snapshot, writes: Writes, time: number): Buffer {
  const parts: (string | Uint8Array)[] = [`commit ${ref}\nmark :1\n${SIGNATURE}`];
  const [root] = base.trees;
  if (root) parts.push(`M 040000 ${root} ""\n`);
  for (const [key, bytes] of writes) {
    for (const path of base.entries.get(key)?.paths ?? []) parts.push(`D ${path}\n`);
    if (!bytes) continue;
    const path = `${folderOf(key)}/${key.replaceAll("/", "_")}.${bytes.length}.${Math.max(0, Math.floor(time))}`;
    parts.push(`M 100644 inline ${path}\ndata ${bytes.length}\n`, bytes, "\n");
  }
  // The reset leaves the ref unmade: only a push that has succeeded may move the local copy.
  parts.push(`\nget-mark :1\nreset ${ref}\n\n`);
  return Buffer.concat(parts.map((part) => (typeof part === "string" ? Buffer.from(part) : part)));
}
