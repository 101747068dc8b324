import type { Oid } from "../../domain/ids.ts";
import type { Git } from "../process/git.ts";
import type { Remote, Repository } from "./repository.ts";

export type { HeadState } from "./refs.ts";

// The changes that `update` makes to the user's repository.

const withoutHooks = ({ git }: Repository): Git => git.with({ "core.hooksPath": "/dev/null" });

/** Whether the index can move from one commit to the other and keep its staged changes. */
export async function indexCanFollow(repository: Repository, from: Oid, to: Oid): Promise<boolean> {
  return (await withoutHooks(repository).ask(["read-tree", "-n", "-i", "-m", from, to])) !== null;
}

/** Moves `HEAD`, or its branch, and the index, and writes no file. Staged changes stay unless `unstage`. Safe to repeat. */
export async function moveHead(
  repository: Repository,
  from: Oid,
  to: Oid,
  { unstage }: { unstage: boolean },
): Promise<void> {
  const git = withoutHooks(repository);
  await git.run(["read-tree", ...(unstage ? ["--reset", to] : ["-i", "-m", from, to])]);
  await git.run(["update-ref", "-m", "waymark: update", "HEAD", to, from]);
  await git.attempt(["update-index", "-q", "--refresh"]);
}

/** Moves a remote-tracking branch to `tip` as `git fetch` would, if the repository has that branch. */
export async function track(repository: Repository, remote: Remote, branch: string, tip: Oid): Promise<void> {
  const ref = `refs/remotes/${remote.name}/${branch}`;
  const known = await repository.commit(ref);
  if (known && known !== tip)
    await withoutHooks(repository).attempt(["update-ref", "-m", "waymark: update", ref, tip, known]);
}
