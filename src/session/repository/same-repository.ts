import { existsSync } from "node:fs";
import { join } from "node:path";
import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { isRemoteAt } from "../../git/publishing/address.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";

/** The anchor for which each repository last passed the check. A `Repository` is replaced when its `.git` changes. */
const confirmed = new WeakMap<Repository, Oid>();

/**
 * Throws if another project's repository has taken the workspace's path: its files must not go into this session, which
 * others may see. Call it after a snapshot.
 */
export async function checkRepository({ directory, root, anchor, session, call }: Workspace): Promise<void> {
  const { repository } = directory;
  if (!repository && existsSync(join(root, ".git"))) {
    call.warn(
      `git cannot use ${join(root, ".git")}, so this is saved as a plain directory; \`git worktree repair\` may mend it`,
    );
  }
  if (!repository || anchor.commit === null || confirmed.get(repository) === anchor.commit) return;
  if (!(await repository.commit(anchor.commit)) && !(await sharesHistory(session, repository))) {
    throw new WaymarkError(
      "other-repository",
      `the repository in ${root} is not the one that the session "${session.header.name}" builds on`,
      "run `waymark new` to give it a session of its own, or save with --force",
    );
  }
  confirmed.set(repository, anchor.commit);
}

/** Throws if another project's repository has taken the workspace's path, whose files a checkout would replace. */
export async function refuseOtherRepository({ device, root, anchor, session, record }: Workspace): Promise<void> {
  const repository = await Repository.at(device.git, root);
  // With no commit, it may have been made to replace a `.git` that was lost.
  if (!repository || anchor.commit === null || !(await repository.headState()).head) return;
  if (
    confirmed.get(repository) === anchor.commit ||
    (record.git?.under && record.git.repository === repository.commonDir)
  )
    return;
  if (await sharesHistory(session, repository)) return;
  throw new WaymarkError(
    "other-repository",
    `the repository in ${root} is not the one that the session "${session.header.name}" builds on, so nothing was written`,
    "run `waymark new` to give it a session of its own, or add --as-saved to replace its files all the same",
  );
}

/** Whether the repository has the session's remote, or a commit that the session has built on. It needs no network. */
export async function sharesHistory({ header, timeline }: Session, repository: Repository): Promise<boolean> {
  if ((await repository.remotes()).some((remote) => isRemoteAt(remote, header.remote))) return true;
  for (const { anchor } of timeline.facts("anchor"))
    for (const commit of [anchor.commit, anchor.pushed]) if (commit && (await repository.commit(commit))) return true;
  return false;
}
