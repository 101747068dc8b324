import { existsSync } from "node:fs";
import { join } from "node:path";
import { WaymarkError } from "../errors.ts";
import type { Repository } from "../git/repository.ts";
import type { Oid } from "../ids.ts";
import type { Workspace } from "./workspace.ts";

/** The anchor that each repository was last seen to belong with. An instance is replaced when its `.git` changes. */
const confirmed = new WeakMap<Repository, Oid>();

/**
 * A workspace is known by its path, and another project can come to lie there. Its files must not go into
 * this session, which others may see. Call after a snapshot.
 */
export async function checkRepository({ directory, root, anchor, session, call }: Workspace): Promise<void> {
  const { repository } = directory;
  if (!repository && existsSync(join(root, ".git"))) {
    call.warn(
      `git cannot use ${join(root, ".git")}, so its info/exclude is not heeded; \`git worktree repair\` may mend it`,
    );
  }
  if (!repository || anchor.commit === null || confirmed.get(repository) === anchor.commit) return;
  if (!(await repository.commit(anchor.commit)) && !(await belongs(repository, session))) {
    throw new WaymarkError(
      "other-repository",
      `the repository in ${root} is not the one that the session "${session.header.name}" builds on`,
      "run `waymark new` to give it a session of its own, or save with --force",
    );
  }
  confirmed.set(repository, anchor.commit);
}

async function belongs(repository: Repository, { header, timeline }: Workspace["session"]): Promise<boolean> {
  if ((await repository.remotes()).some(({ url }) => url === header.remote)) return true;
  for (const { anchor } of timeline.facts("anchor"))
    if (anchor.commit && (await repository.commit(anchor.commit))) return true;
  return false;
}
