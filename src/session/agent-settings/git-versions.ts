// Finds the versions of files that the user has from git. `HEAD` alone does not tell, because `open` and `update` move
// it to an anchor, which may be a commit that only another device had.

import { Oid } from "../../domain/ids.ts";
import { type RepoPath, showPath, splitPaths } from "../../git/objects/path.ts";
import { withLazyFetch } from "../../git/repository/lazy-fetch.ts";
import type { Repository } from "../../git/repository/repository.ts";
import { type Versions, versionOf } from "./authors.ts";

const PATHS_AT_ONCE = 200;

/** Returns the tip of the remote's default branch, and the newest commit of it that `HEAD` has. */
export async function upstreamCommits(repository: Repository): Promise<Oid[]> {
  const remote = await repository.remote();
  for (const name of remote ? ["HEAD", "main", "master", "trunk"] : []) {
    const tip = await repository.commit(`refs/remotes/${remote?.name}/${name}`);
    if (!tip) continue;
    const head = await repository.commit("HEAD");
    const shared = head && (await repository.mergeBase(head, [tip]));
    return shared && shared !== tip ? [shared, tip] : [tip];
  }
  return [];
}

/** Returns the newest commit of `HEAD` that is on a branch of the user's own. Those named `waymark/…` are not. */
export async function ownCommit(repository: Repository): Promise<Oid | null> {
  const [head, branch] = [await repository.commit("HEAD"), await repository.branch()];
  if (!head || (branch !== null && !branch.startsWith("waymark/"))) return head;
  const args = ["rev-list", "--boundary", "--topo-order", head, "--not", "--exclude=waymark/*", "--branches", "--"];
  const beyond = await repository.git.text(args);
  return beyond === "" ? head : (Oid.safeParse(/^-(\w+)$/m.exec(beyond)?.[1]).data ?? null);
}

/** Lists the paths at which `HEAD` differs from `commit` or, with no commit, all of its paths. */
export async function pathsBeyond(repository: Repository, commit: Oid | undefined): Promise<RepoPath[]> {
  const head = await repository.commit("HEAD");
  if (!head || head === commit) return [];
  const listing = ["-r", "-z", "--name-only"];
  return splitPaths(
    await repository.git.run(commit ? ["diff-tree", ...listing, commit, head] : ["ls-tree", ...listing, head]),
  );
}

export async function versionsIn(
  { git }: Repository,
  commits: readonly Oid[],
  paths: readonly RepoPath[],
): Promise<Map<RepoPath, Versions>> {
  const found = new Map<RepoPath, Versions>();
  for (const commit of commits)
    for (let at = 0; at < paths.length; at += PATHS_AT_ONCE) {
      const names = paths.slice(at, at + PATHS_AT_ONCE).map(showPath);
      const listed = await git.run(["ls-tree", "-z", commit, "--", ...names], { env: { GIT_LITERAL_PATHSPECS: "1" } });
      for (const line of splitPaths(listed)) {
        const [, mode, oid, path] = /^(\d+) blob (\w+)\t(.*)$/s.exec(line) ?? [];
        if (!oid || !path) continue;
        const version = versionOf(mode === "120000", Oid.parse(oid));
        found.set(
          path,
          (found.get(path) ?? new Map()).set(version, () => withLazyFetch(git).run(["cat-file", "blob", oid])),
        );
      }
    }
  return found;
}

/** Returns the version that `git add` would make of a file, whose line ends or encoding a checkout may have converted. */
export async function convertedVersion({ git }: Repository, path: RepoPath, bytes: Buffer): Promise<string | null> {
  const { stdout } = await git.attempt(["hash-object", "--stdin", `--path=${showPath(path)}`], { input: bytes });
  const oid = Oid.safeParse(stdout.toString().trim()).data;
  return oid ? versionOf(false, oid) : null;
}
