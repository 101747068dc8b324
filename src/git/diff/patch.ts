import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { showPath, splitPaths } from "../objects/path.ts";
import { fetchDifferences } from "./promised-differences.ts";

export interface FileStat {
  path: string;
  /** The old path of a renamed file. */
  from: string | null;
  status: "added" | "deleted" | "modified" | "renamed";
  /** Null for a binary file. */
  insertions: number | null;
  deletions: number | null;
}

async function diffTree(store: ObjectStore, options: string[], from: Oid, to: Oid, paths: string[]): Promise<Buffer> {
  await fetchDifferences(store, from, to, paths);
  const args = ["diff-tree", "-r", "-M", "--no-ext-diff", "--no-textconv", ...options, from, to, "--"];
  return store.git.run([...args, ...paths.map((path) => path || ".")], { env: { GIT_LITERAL_PATHSPECS: "1" } });
}

/** A patch that `git apply` accepts. It is bytes, since the files need not be UTF-8. */
export function patchBetween(store: ObjectStore, from: Oid, to: Oid, paths: string[] = []): Promise<Buffer> {
  return diffTree(store, ["--patch", "--binary"], from, to, paths);
}

const STATUSES: Record<string, FileStat["status"]> = { A: "added", D: "deleted", R: "renamed" };

export async function statBetween(store: ObjectStore, from: Oid, to: Oid, paths: string[] = []): Promise<FileStat[]> {
  return parseStats(await diffTree(store, ["--raw", "--numstat", "-z"], from, to, paths));
}

/** Reads the output of `diff-tree --raw --numstat -z`. */
export function parseStats(output: Buffer): FileStat[] {
  // First come the raw records of all files, and then their line counts in the same order.
  const records = splitPaths(output).reverse();
  const next = (): string => showPath(records.pop() ?? "");
  const files: Pick<FileStat, "path" | "from" | "status">[] = [];
  while (records.at(-1)?.startsWith(":")) {
    const status = STATUSES[next().split(" ")[4]?.[0] ?? ""] ?? "modified";
    files.push({ status, from: status === "renamed" ? next() : null, path: next() });
  }
  const count = (text = "-"): number | null => (text === "-" ? null : Number(text));
  return files.map((file) => {
    const [insertions, deletions] = next().split("\t");
    if (file.status === "renamed") records.length -= 2;
    return { ...file, insertions: count(insertions), deletions: count(deletions) };
  });
}
