import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import { checkBranchName, commitOnAnchor, createBranch } from "../../git/publishing/commit.ts";
import { writeLfsObjects } from "../../git/publishing/lfs.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { fetchPoint, resolveCheckpoint } from "../core/points.ts";
import { ownPartOf } from "../following/own-part.ts";
import { repositoryOf } from "../repository/behind-base.ts";
import { commitMessage } from "../repository/commit-message.ts";
import { ensureAnchorIn } from "../repository/open-target.ts";

/** Makes a local git branch with one commit: a checkpoint's files on its anchor. `HEAD`, the index and the files stay. */
export function branch(
  device: Device,
  { cwd, name, ref = "@", message }: Request<"branch">,
  call: Call,
): Promise<{ branch: string; commit: Oid; checkpoint: CheckpointId }> {
  return device.workspaces.use(cwd, call, async (workspace) => {
    const { session, root } = workspace;
    const repository = await repositoryOf(session, root);
    if (!repository)
      throw new WaymarkError("no-repository", `${root} is not a git repository`, "open the session in a clone first");
    await checkBranchName(repository.git, name);
    if (await repository.commit(`refs/heads/${name}`))
      throw new WaymarkError(
        "branch-exists",
        `there is already a branch "${name}"`,
        "choose another name, or delete that one with `git branch -D`",
      );
    const point = await ownPartOf(workspace, await resolveCheckpoint({ session, workspace }, ref));
    const { anchor, contents, checkpoint } = point;
    await ensureAnchorIn(session, anchor, repository, call);
    await fetchPoint(session, point, call);
    await writeLfsObjects(repository.git, session.objects, contents, anchor.tree, call);
    const { text } = commitMessage(session, checkpoint, message);
    const commit = await commitOnAnchor(
      repository,
      session.objects,
      { tree: contents.files, anchor, message: text },
      call,
    );
    await createBranch(repository, name, commit);
    return { branch: name, commit, checkpoint: checkpoint.id };
  });
}
