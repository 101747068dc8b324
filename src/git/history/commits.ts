import { createHash } from "node:crypto";
import { Oid } from "../../domain/ids.ts";
import type { Repository } from "../repository/repository.ts";

export interface Commit {
  commit: Oid;
  tree: Oid;
  parents: Oid[];
  email: string;
  key: string;
}

/** A commit, or the whole difference between it and an earlier commit. */
export interface CommitChange {
  commit: Oid;
  since?: Oid;
}

/** No listing is longer. Anything older counts as other people's work, and so is kept. */
const MOST_COMMITS = 5000;
/** The fields that `parseCommit` reads, as a format for `git log`. */
export const COMMIT_FORMAT = "%H%x00%T%x00%P%x00%ae%x00%at%x00%s";

const digest = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 16);

export function parseCommit([commit, tree, parents = "", email = "", time, subject]: string[]): Commit {
  return {
    commit: Oid.parse(commit),
    tree: Oid.parse(tree),
    parents: parents === "" ? [] : parents.split(" ").map((parent) => Oid.parse(parent)),
    email,
    key: digest(`${email} ${time} ${subject}`),
  };
}

const parseRows = (rows: string): Commit[] =>
  rows === "" ? [] : rows.split("\n").map((row) => parseCommit(row.split("\0")));

/** Lists the commits that `tips` have and `known` lack, parents first. `known` may hold options of `git rev-list`. */
export async function commitsBetween({ git }: Repository, tips: Oid[], known: string[]): Promise<Commit[]> {
  const options = [
    "--no-commit-header",
    "--topo-order",
    "--reverse",
    "--ignore-missing",
    `--max-count=${MOST_COMMITS}`,
  ];
  const rows = await git.text(["rev-list", ...options, `--format=${COMMIT_FORMAT}`, ...tips, "--not", ...known, "--"]);
  return parseRows(rows);
}

/** Describes those of `commits` that the repository has. */
export async function describeCommits({ git }: Repository, commits: Oid[]): Promise<Commit[]> {
  const args = [
    "rev-list",
    "--no-commit-header",
    "--no-walk=unsorted",
    "--ignore-missing",
    `--format=${COMMIT_FORMAT}`,
    "--stdin",
  ];
  return parseRows(commits.length === 0 ? "" : await git.text(args, { input: `${commits.join("\n")}\n` }));
}

export function treeOf({ git }: Repository, commit: Oid): Promise<Oid | null> {
  return git.askOid(["rev-parse", "-q", "--verify", `${commit}^{tree}`]);
}

/** Git's settings must not change an id, since devices compare them. */
const DIFF = [
  "-c",
  "core.quotePath=true",
  "diff-tree",
  "--stdin",
  "-r",
  "--root",
  "--no-renames",
  "--ignore-submodules=none",
];
const diffInput = (changes: CommitChange[]): string =>
  changes.map(({ commit, since }) => `${commit}${since ? ` ${since}` : ""}\n`).join("");

/** Returns the shape of each change, by its commit. A merge commit and an empty change have none. */
export async function shapesOf({ git }: Repository, changes: CommitChange[]): Promise<Map<Oid, string>> {
  if (changes.length === 0) return new Map();
  const listing = (await git.ask([...DIFF, "--raw"], { input: diffInput(changes) })) ?? "";
  const paths = new Map<Oid, string[]>();
  let current: string[] = [];
  for (const row of listing.split("\n")) {
    const commit = Oid.safeParse(row).data;
    if (commit) current = [];
    if (commit) paths.set(commit, current);
    else current.push(row.slice(row.indexOf("\t") + 1));
  }
  return new Map([...paths].map(([commit, names]) => [commit, digest(names.sort().join("\n"))]));
}

/**
 * Returns the patch id of each change, by its commit. It leaves out the lines around each edit, so a rebase past
 * nearby changes keeps the id. A change whose files a partial clone lacks has none.
 */
export async function patchIdsOf({ git }: Repository, changes: CommitChange[]): Promise<Map<Oid, Oid>> {
  if (changes.length === 0) return new Map();
  const options = ["-p", "-U0", "--full-index", "--no-ext-diff", "--no-textconv"];
  const patches = git.stream([...DIFF, ...options], {
    input: diffInput(changes),
    env: { GIT_NO_LAZY_FETCH: "1", GIT_ALLOW_PROTOCOL: "" },
  });
  const rows = (await git.ask(["patch-id", "--stable"], { input: patches })) ?? "";
  return new Map([...rows.matchAll(/^(\w+) (\w+)$/gm)].map(([, id, commit]) => [Oid.parse(commit), Oid.parse(id)]));
}

/** Lists the commits that `tip` has and `known` lack, and whose message holds `text`. */
export async function commitsSaying({ git }: Repository, tip: Oid, known: Oid[], text: string): Promise<string[]> {
  const args = ["rev-list", "--ignore-missing", "--fixed-strings", `--grep=${text}`, tip, "--not", ...known, "--"];
  return ((await git.ask(args)) ?? "").split("\n");
}
