import type { Oid } from "../../domain/ids.ts";
import { withLazyFetch } from "./lazy-fetch.ts";
import type { Remote, Repository } from "./repository.ts";
import { keepingSparse } from "./sparse.ts";

export type { HeadState } from "./refs.ts";

// The changes that `update` makes to the user's repository.

/** Whether the index can move from one commit to the other and keep its staged changes. */
export async function indexCanFollow(repository: Repository, from: Oid, to: Oid): Promise<boolean> {
  const trial = { git: withLazyFetch(repository.git).withoutHooks(), commit: to, keepsStaged: true, dryRun: true };
  return (await keepingSparse(repository, trial, (git) => git.ask(["read-tree", "-n", "-i", "-m", from, to]))) !== null;
}

/** Moves `HEAD`, or its branch, and the index, and writes no file. Staged changes stay unless `unstage`. Safe to repeat. */
export async function moveHead(
  repository: Repository,
  from: Oid,
  to: Oid,
  { unstage }: { unstage: boolean },
): Promise<void> {
  const git = withLazyFetch(repository.git).withoutHooks();
  const args = ["read-tree", ...(unstage ? ["--reset", to] : ["-i", "-m", from, to])];
  await keepingSparse(repository, { git, commit: to, keepsStaged: !unstage }, () => git.run(args));
  await git.run(["update-ref", "-m", "waymark: update", "HEAD", to, from]);
  await git.attempt(["update-index", "-q", "--refresh"]);
}

/** Moves a remote-tracking branch to `tip` as `git fetch` would, if the repository has that branch. */
export async function track(repository: Repository, remote: Remote, branch: string, tip: Oid): Promise<void> {
  const ref = `refs/remotes/${remote.name}/${branch}`;
  const known = await repository.commit(ref);
  if (known && known !== tip)
    await withLazyFetch(repository.git)
      .withoutHooks()
      .attempt(["update-ref", "-m", "waymark: update", ref, tip, known]);
}
