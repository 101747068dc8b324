import { existsSync } from "node:fs";
import { appendFile } from "node:fs/promises";
import { join } from "node:path";
import { WaymarkError } from "../../domain/errors.ts";
import { type ObjectFormat, Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { makeDirectories } from "../../runtime/umask.ts";
import type { Bounds } from "../objects/bounds.ts";
import { measure } from "../objects/extent.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { type RepoPath, showPath, splitPaths } from "../objects/path.ts";
import { type Entry, parseMode } from "../objects/tree-format.ts";
import { type CommitRange, packRange } from "../packs/packs.ts";
import type { Git } from "../process/git.ts";
import { withLazyFetch } from "./lazy-fetch.ts";
import { forNetwork, forUntrustedUrl, withFetchTimeout } from "./remote.ts";
import type { Remote, Repository } from "./repository.ts";
import { keepingSparse } from "./sparse.ts";

// The changes that `open` and `new --worktree` make to the user's repository. They add objects, branches and worktrees,
// and never move an existing branch.

export async function refuseIfBusy(repository: Repository): Promise<void> {
  const { gitDir, root } = repository;
  const operation = await repository.operation();
  const busy = operation === "bisect" ? null : operation;
  if (busy)
    throw new WaymarkError(
      "repository-busy",
      `a git ${busy} is under way in ${root}`,
      "finish or abort it, or give a new directory",
    );
  if (!existsSync(join(gitDir, "index.lock"))) return;
  throw new WaymarkError(
    "repository-busy",
    `git is running in ${root}`,
    `wait for it, or remove ${join(gitDir, "index.lock")} if it has crashed`,
  );
}

export async function clone(git: Git, url: string, directory: string, bounds: Bounds, call: Call): Promise<void> {
  const args = ["clone", "-q", "--no-checkout", "--", url, directory];
  await withFetchTimeout(url, bounds, call, (options) => forUntrustedUrl(url, git, call).run(args, options));
}

export async function initialise(git: Git, directory: string, format: ObjectFormat, branch: string): Promise<void> {
  makeDirectories(directory);
  await git.in(directory).run(["init", "-q", `--object-format=${format}`, `--initial-branch=${branch}`]);
}

/** Tries to get a commit, or what a refspec names, from the repository's own remote. For a commit, no ref changes. */
export async function fetchInto(
  repository: Repository,
  remote: Remote,
  wanted: string,
  bounds: Bounds,
  call: Call,
): Promise<void> {
  const args = [
    "fetch",
    "-q",
    "--no-tags",
    "--no-write-fetch-head",
    "--no-recurse-submodules",
    "--",
    remote.name,
    wanted,
  ];
  await withFetchTimeout(remote.url, bounds, call, (options) =>
    forNetwork(withLazyFetch(repository.git).withoutHooks(), call).attempt(args, options),
  );
}

export async function parentsOf(store: ObjectStore, commit: Oid): Promise<Oid[]> {
  const header = (await store.read(commit, "commit")).toString("latin1").split("\n\n", 1)[0] ?? "";
  return [...header.matchAll(/^parent (\w+)$/gm)].map(([, parent]) => Oid.parse(parent));
}

/** Refuses a tree on which `git checkout` would fail halfway, or never finish. */
export async function checkTreeIsSafe(store: ObjectStore, tree: Oid): Promise<void> {
  const { unsafe } = await measure(store, tree);
  if (unsafe === null) return;
  throw new WaymarkError(
    "unsafe-path",
    `the commit that the session builds on holds ${showPath(unsafe)}, which git does not allow`,
    "nothing was checked out; ask whoever made the session to start it again from a sound commit",
  );
}

/** Copies commits from the store. A commit whose parents the repository lacks becomes the end of a shallow history. */
export async function copyCommits(repository: Repository, store: ObjectStore, range: CommitRange): Promise<void> {
  const listing = ["rev-list", "--no-commit-header", "--format=%T", range.commit, `^${range.from}`, "--"];
  const trees = range.from ? (await store.git.text(listing)).split("\n") : [await store.treeOf(range.commit)];
  for (const tree of trees) if (tree) await checkTreeIsSafe(store, Oid.parse(tree));
  await repository.git.run(["index-pack", "--stdin"], { input: packRange(store.git, range, store) });
  const parents = await Promise.all((await parentsOf(store, range.commit)).map((parent) => repository.commit(parent)));
  if (parents.includes(null)) await appendFile(join(repository.commonDir, "shallow"), `${range.commit}\n`);
}

/** Turns a session's name into text that is valid in a branch name. */
export function branchSlug(name: string): string {
  return (
    name
      .replace(/[^\p{L}\p{N}_-]+/gu, "-")
      .replace(/^-+|-+$/g, "")
      .slice(0, 60) || "session"
  );
}

/** Lists the branches, each with its tip and the worktree that has it checked out, or "" for none. */
export async function localBranches({ git }: Repository): Promise<Map<string, { commit: Oid; worktree: string }>> {
  const rows = await git.text([
    "for-each-ref",
    "--format=%(refname:lstrip=2) %(objectname) %(worktreepath)",
    "refs/heads",
  ]);
  return new Map(
    [...rows.matchAll(/^(\S+) (\w+) (.*)$/gm)].map(([, name = "", commit, worktree = ""]) => [
      name,
      { commit: Oid.parse(commit), worktree },
    ]),
  );
}

/** Finds the first of `name`, `name-2`, … that is unused, or that points at `commit` and is current in no worktree. */
async function freeBranch(
  repository: Repository,
  name: string,
  commit: Oid,
): Promise<{ name: string; exists: boolean }> {
  const taken = await localBranches(repository);
  // Git cannot create "waymark/x" while a branch "waymark" exists.
  const stem = taken.has(name.split("/")[0] ?? "") ? name.replaceAll("/", "-") : name;
  for (let n = 1; ; n++) {
    const candidate = n === 1 ? stem : `${stem}-${n}`;
    const known = taken.get(candidate);
    if (known?.commit === commit && known.worktree === "") return { name: candidate, exists: true };
    if (![...taken.keys()].some((branch) => `${branch}/`.startsWith(`${candidate}/`)))
      return { name: candidate, exists: false };
  }
}

/**
 * Adds a worktree in `directory`, which is empty or missing. `--force` allows a directory that was deleted by hand, and
 * that git still lists.
 */
export async function addWorktree(
  repository: Repository,
  directory: string,
  wanted: string,
  commit: Oid,
): Promise<void> {
  const { name, exists } = await freeBranch(repository, wanted, commit);
  const git = withLazyFetch(
    repository.git.in(repository.root, { GIT_DIR: undefined, GIT_WORK_TREE: undefined }),
  ).withoutHooks();
  await git.run([
    "worktree",
    "add",
    "-q",
    "--force",
    ...(exists ? ["--", directory, name] : ["-b", name, "--", directory, commit]),
  ]);
}

/**
 * Puts `HEAD` on a branch at `commit`, makes the index match, and returns the branch. With `files`, git also writes the
 * files, which is safe only in an empty directory. With `stays`, the current branch will do if it is at `commit`.
 */
export async function switchTo(
  repository: Repository,
  wanted: string,
  commit: Oid,
  { files, stays = true }: { files: boolean; stays?: boolean },
): Promise<string> {
  const git = withLazyFetch(repository.git).withoutHooks();
  let branch = stays && (await repository.commit("HEAD")) === commit ? await repository.branch() : null;
  if (branch === null) {
    const { name, exists } = await freeBranch(repository, wanted, commit);
    if (!exists) await git.run(["branch", "-q", "--no-track", "--", name, commit]);
    await git.run(["symbolic-ref", "-m", `waymark: moving to ${name}`, "HEAD", `refs/heads/${name}`]);
    branch = name;
  }
  const args = ["read-tree", "--reset", "--no-recurse-submodules", ...(files ? ["-u"] : []), commit];
  await keepingSparse(repository, { git, commit }, () => git.run(args));
  await git.attempt(["update-index", "-q", "--refresh"]);
  return branch;
}

/**
 * Lists the files whose staged version is in neither `HEAD` nor the work tree, and which resetting the index would
 * lose.
 */
export async function stagedOnly(repository: Repository, head: Oid): Promise<Map<RepoPath, Entry>> {
  const { git } = repository;
  const edited = new Set(splitPaths(await git.run(["diff-files", "--name-only", "-z", "--ignore-submodules=all"])));
  const records = splitPaths(
    await git.run([
      "diff-index",
      "--cached",
      "--raw",
      "-z",
      "--diff-filter=AMT",
      "--ita-invisible-in-index",
      head,
      "--",
    ]),
  );
  const staged = new Map<RepoPath, Entry>();
  for (let at = 0; at + 1 < records.length; at += 2) {
    const [, mode = "", , oid] = records[at]?.split(" ") ?? [];
    const path = records[at + 1] ?? "";
    if (edited.has(path)) staged.set(path, { mode: parseMode(mode), oid: Oid.parse(oid) });
  }
  return staged;
}
