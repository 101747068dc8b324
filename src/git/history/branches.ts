// The changes that `open` makes to a checkpoint's own branch. The caller has checked that no commit is lost.
import type { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { Bounds } from "../objects/bounds.ts";
import { fetchInto } from "../repository/prepare.ts";
import type { Remote, Repository } from "../repository/repository.ts";

/** Creates or moves a branch, and puts `HEAD` on it. It writes neither the index nor a file. */
export async function advanceBranch(repository: Repository, branch: string, commit: Oid): Promise<void> {
  const [git, ref] = [repository.git.withoutHooks(), `refs/heads/${branch}`];
  const known = await repository.commit(ref);
  if (!known) await git.run(["branch", "-q", "--no-track", "--", branch, commit]);
  else if (known !== commit) await git.run(["update-ref", "-m", "waymark: open", ref, commit, known]);
  if ((await repository.branch()) !== branch)
    await git.run(["symbolic-ref", "-m", `waymark: moving to ${branch}`, "HEAD", ref]);
}

export async function deleteBranch(repository: Repository, branch: string): Promise<void> {
  await repository.git.withoutHooks().attempt(["branch", "-q", "-D", "--", branch]);
}

/** Fetches the remote's branch of the same name and makes it the upstream, if the branch has none. A failure is ignored. */
export async function trackBranch(
  repository: Repository,
  remote: Remote,
  branch: string,
  bounds: Bounds,
  call: Call,
): Promise<void> {
  if (await repository.setting(`branch.${branch}.merge`)) return;
  const tracking = `refs/remotes/${remote.name}/${branch}`;
  if (!(await repository.commit(tracking)))
    await fetchInto(repository, remote, `refs/heads/${branch}:${tracking}`, bounds, call).catch(() => {});
  await repository.git.withoutHooks().attempt(["branch", "-q", `--set-upstream-to=${tracking}`, "--", branch]);
}
