// Compares many pairs of trees in two git processes, where a process for each pair would take seconds.
import type { Oid } from "../../domain/ids.ts";
import { type Hunk, parsePatch } from "../../text/patch.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { type FileStat, parseStats } from "./patch.ts";
import { fetchDifferences } from "./promised-differences.ts";

export type TreePair = [from: Oid, to: Oid];

export interface FileDiff extends FileStat {
  /** Null if the file is binary or over 2 MiB, or if it changed with too many other lines. */
  hunks: Hunk[] | null;
}

/** The most changed lines that are read for one pair, and for all of them. */
const MOST_LINES = 200_000;
const MOST_LINES_IN_ALL = 1_000_000;
const FLAGS = ["--stdin", "-r", "-M", "--no-ext-diff", "--no-textconv"];

/** Runs `diff-tree` on each of `pairs`, which are its lines of input. Git repeats each line before its answer. */
export async function run(
  store: ObjectStore,
  options: string[],
  pairs: string[],
  paths: string[],
): Promise<Map<string, Buffer>> {
  if (pairs.length === 0) return new Map();
  const args = ["-c", "core.bigFileThreshold=2m", "diff-tree", ...FLAGS, ...options, "--", ...paths];
  const env = { GIT_LITERAL_PATHSPECS: "1", GIT_DIFF_OPTS: undefined };
  const output = await store.git.run(args, { env, input: pairs.join("") });
  let end = 0;
  return new Map(
    pairs.map((pair, at) => {
      const [start, next] = [end + pair.length, pairs[at + 1]];
      end = next === undefined ? output.length : output.indexOf(next, start);
      return [pair, output.subarray(start, end)];
    }),
  );
}

/** Returns the files that differ in each pair, at `paths` if any are given. The first pairs are the last to lose their hunks. */
export async function manyDiffs(
  store: ObjectStore,
  pairs: TreePair[],
  paths: string[] = [],
): Promise<(pair: TreePair) => FileDiff[]> {
  const lineOf = ([from, to]: TreePair): string => `${from} ${to}\n`;
  const differing = pairs.filter(([from, to]) => from !== to);
  for (const [from, to] of differing) await fetchDifferences(store, from, to, paths);
  const raw = await run(store, ["--raw", "--numstat", "-z"], [...new Set(differing.map(lineOf))], paths);
  const stats = new Map([...raw].map(([pair, output]) => [pair, parseStats(output)]));
  let left = MOST_LINES_IN_ALL;
  const wanted = [...stats].flatMap(([pair, files]) => {
    const lines = files.reduce((sum, { insertions, deletions }) => sum + (insertions ?? 0) + (deletions ?? 0), 0);
    if (lines > Math.min(left, MOST_LINES)) return [];
    left -= lines;
    return [pair];
  });
  const patches = await run(store, ["--patch"], wanted, paths);
  const diffs = new Map<string, FileDiff[]>();
  for (const [pair, files] of stats) {
    const parsed = parsePatch(patches.get(pair)?.toString() ?? "");
    diffs.set(
      pair,
      files.map((file, at) => ({ ...file, hunks: (file.insertions !== null && parsed[at]?.hunks) || null })),
    );
  }
  return (pair) => diffs.get(lineOf(pair)) ?? [];
}
