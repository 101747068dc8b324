import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import { type FileStat, statBetween } from "../../git/diff/patch.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { fetchPoint, resolveCheckpoint } from "../core/points.ts";
import { ownPartOf } from "../following/own-part.ts";
import { baseOf } from "../repository/behind-base.ts";
import { commitMessage } from "../repository/commit-message.ts";
import { assess } from "./publish-check.ts";

interface PublishPreview {
  checkpoint: CheckpointId;
  message: string;
  publishedMessage: string | null;
  files: FileStat[];
  remote: string;
  branch: string;
  base: string | null;
  replaces: { commit: Oid; author: string } | null;
}

const withoutTrailers = (text: string): string => text.replace(/^Waymark-(Session|Checkpoint):.*$/gm, "").trim();

/** Throws if a save or a restore has moved the workspace since the preview that the user agreed to. */
export function refuseUnseen(position: CheckpointId | null, seen: string | undefined): void {
  if (seen === undefined || seen === position) return;
  throw new WaymarkError(
    "preview-outdated",
    "the workspace has moved to another checkpoint since the preview, so nothing was pushed",
    "look at the preview again, and then publish",
  );
}

/** Describes the commit that `publish` would push. It does not ask the remote. */
export function publishPreview(
  device: Device,
  request: Request<"publishPreview">,
  call: Call,
): Promise<PublishPreview> {
  return device.workspaces.use(request.cwd, call, async (workspace) => {
    const { session } = workspace;
    const { problems, repository, remote, branch, published } = await assess(workspace, request.branch);
    const problem = problems.remote ?? problems.saved ?? problems.changed ?? problems.current;
    if (problem || !repository || !remote) throw problem;
    const point = await ownPartOf(workspace, await resolveCheckpoint({ session, workspace }, "@"));
    await fetchPoint(session, point, call);
    const last = session.timeline.facts("publish").findLast((fact) => fact.branch === branch);
    const commit = published && (await repository.git.ask(["cat-file", "commit", published.commit]));
    return {
      checkpoint: point.checkpoint.id,
      message: withoutTrailers(commitMessage(session, point.checkpoint).text),
      publishedMessage: commit ? withoutTrailers(commit.slice(commit.indexOf("\n\n"))) : null,
      files: await statBetween(session.objects, point.anchor.tree, point.contents.files, []),
      remote: remote.name,
      branch,
      base: baseOf(session),
      replaces: last ? { commit: last.commit, author: session.authorOf(last.stamp.device) } : null,
    };
  });
}
