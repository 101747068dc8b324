// Takes out of a checkpoint what is not the session's work, for making a commit of it on the base.
import { WaymarkError } from "../../domain/errors.ts";
import { describeCommits } from "../../git/history/commits.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { showPath } from "../../git/objects/path.ts";
import { GITLINK, sameEntry } from "../../git/objects/tree-format.ts";
import { diffTrees, leafAt, type TreeEdits } from "../../git/objects/trees.ts";
import { short } from "../../text/short-id.ts";
import { editContents } from "../../workspace/changes.ts";
import { differingPaths } from "../../workspace/layout.ts";
import { fetchPoint, followsGit, type Point } from "../core/points.ts";
import type { Workspace } from "../core/workspace.ts";
import { listed } from "../outgoing/outgoing.ts";
import { carry } from "./carry.ts";
import { carrierOf } from "./going-back.ts";
import { emailOf } from "./survey.ts";

const PUSH_IT = "commit and push this branch with git, which keeps each commit as it is";

async function withoutBrought<Given extends Point>(workspace: Workspace, point: Given, lands: boolean): Promise<Given> {
  const { session, call } = workspace;
  const { brought } = point.anchor;
  if (!brought) return point;
  const carrier = await carrierOf({ session, workspace }, call);
  const { repository } = carrier;
  const { contents, conflicts } = await carry(carrier, point.contents, point.anchor, brought.base);
  if (conflicts.length > 0) {
    const message = `the session's work in ${listed(conflicts.map(showPath))} builds on other people's commits that the base lacks`;
    throw new WaymarkError("conflicts", message, PUSH_IT);
  }
  const email = lands && repository && (await emailOf(repository));
  const mine = email
    ? (await describeCommits(repository, brought.commits)).find((one) => one.email === email)
    : undefined;
  if (mine)
    throw new WaymarkError(
      "conflicts",
      `your commit ${short(mine.commit)} was pulled onto this branch, and the base would get the session's work without it`,
      PUSH_IT,
    );
  const paths = (await differingPaths(session.objects, point.contents, contents)).map(showPath);
  call.warn(
    `the commits that git brought onto this branch (${listed(brought.commits.map((commit) => short(commit)))}) are left out, with their changes to ${listed(paths)}`,
  );
  return { ...point, anchor: brought.base, contents };
}

/** A pull does not update submodules, so one that is still at an earlier anchor's commit would undo the base's move. */
async function withoutStaleSubmodules<Given extends Point>({ session, call }: Workspace, point: Given): Promise<Given> {
  const { objects, timeline, localObjects } = session;
  const edits: TreeEdits = new Map();
  for (const { path, before, after } of await diffTrees(objects, point.anchor.tree, point.contents.files)) {
    if (before?.mode !== GITLINK || after?.mode !== GITLINK) continue;
    for (const { anchor } of timeline.facts("anchor"))
      if ((await localObjects.holds([anchor.tree])) && sameEntry(after, await leafAt(objects, anchor.tree, path)))
        edits.set(path, before);
  }
  if (edits.size === 0) return point;
  call.warn(
    `${listed([...edits.keys()].map(showPath))} is not updated since the pull, so the base's commit of it stays; run \`git submodule update\``,
  );
  return {
    ...point,
    contents: session.derive(await editContents(new ObjectWriter(objects), point.contents, edits, new Map())),
  };
}

/** Returns a point with the session's work alone. `lands` says that the commit goes straight onto the base. */
export async function ownPartOf<Given extends Point>(
  workspace: Workspace,
  point: Given,
  { lands = false } = {},
): Promise<Given> {
  const { session, call } = workspace;
  if (!followsGit({ session, workspace })) return point;
  await fetchPoint(session, point, call);
  return withoutStaleSubmodules(workspace, await withoutBrought(workspace, point, lands));
}
