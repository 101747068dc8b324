// Lets an idle workspace give back its watches and its memory.

import { join } from "node:path";
import { parentPath, showPath } from "../../git/objects/path.ts";
import { sameAnchor } from "../../timeline/facts.ts";
import { differingPaths } from "../../workspace/layout.ts";
import type { Workspace } from "../core/workspace.ts";

/** How many of the folders that the session has changed stay watched. */
const MOST_FOLDERS = 14;

/** When the workspace last got a checkpoint or a capture, or else when its session began. */
export async function lastWorkIn({ device, session, root }: Workspace): Promise<number> {
  const capture = await device.captures.latest(session.id, root);
  return Math.max(session.header.time, session.timeline.latest()?.time ?? 0, capture?.time ?? 0);
}

/**
 * Closes a workspace whose files are all captured. It keeps watches only where work is likely to begin again: on its top,
 * on its git directory, and on the folders that its session has changed.
 */
export async function rest(workspace: Workspace): Promise<void> {
  const { device, session, root, anchor, directory } = workspace;
  const latest = await device.captures.latest(session.id, root);
  const contents = latest && sameAnchor(latest.anchor, anchor) ? [latest.contents, workspace.saved] : [workspace.saved];
  const folders = new Set([""]);
  for (const one of contents)
    for (const path of await differingPaths(session.objects, session.baseContents(anchor), one))
      if (folders.size <= MOST_FOLDERS) folders.add(parentPath(path));
  const gitDirectory = directory.repository?.gitDir;
  device.directories.rest(root, [
    ...[...folders].map((folder) => join(root, showPath(folder))),
    ...(gitDirectory ? [gitDirectory] : []),
  ]);
  session.objects.dropCache();
}
