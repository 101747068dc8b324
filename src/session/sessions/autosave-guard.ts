// Hooks and agents save unasked. In a team session they must save only the project that the user opened the session
// in, and not a repository that has since taken that project's place or been put inside it.

import { existsSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { CheckpointId, SessionId } from "../../domain/ids.ts";
import { ancestors, pathOnDisk, type RepoPath, showPath } from "../../git/objects/path.ts";
import { lookUp } from "../../git/objects/trees.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Contents } from "../../timeline/facts.ts";
import { Fingerprint } from "../../workspace/fingerprint.ts";
import { differingPaths } from "../../workspace/layout.ts";
import type { Workspace } from "../core/workspace.ts";
import { hasFingerprint, isSameAddress, type LocalProject, projectFingerprint } from "./project-identity.ts";
import { tiedSpace } from "./ties.ts";

/** The repository or plain directory in which each workspace's team session was started or opened. */
export const SITES = defineTable({
  name: "team-sites",
  owner: "sessions",
  scope: "workspace",
  row: z.object({
    session: SessionId,
    fingerprint: Fingerprint.optional(),
    /** The newest checkpoint of this device when an autosave was first refused here. */
    refusedAfter: CheckpointId.nullable().optional(),
  }),
  sessionOf: ({ session }) => session,
});

/** The workspaces whose disk holds work from outside their team session, until this device saves after `after`. */
export const PAUSES = defineTable({
  name: "autosave-pauses",
  owner: "sessions",
  scope: "workspace",
  row: z.object({ session: SessionId, after: CheckpointId.nullable() }),
  sessionOf: ({ session }) => session,
});

/** The newest checkpoint that this device saved in the workspace's session. */
function newestOwn({ device, session }: Workspace): CheckpointId | null {
  return session.timeline.facts("checkpoint").findLast(({ stamp }) => stamp.device === device.identity.id)?.id ?? null;
}

/** Describes stopping autosave in a workspace until its user saves there. */
export function pauseAutosave(workspace: Workspace): Change {
  const { device, session, root } = workspace;
  return device.table(PAUSES).put(root, { session: session.id, after: newestOwn(workspace) });
}

/** Whether work from outside the session was restored in the workspace, and autosave was paused for that. */
export async function isPaused({ device, session, root }: Workspace): Promise<boolean> {
  return (await device.table(PAUSES).get(root))?.session === session.id;
}

async function refuseIfPaused(workspace: Workspace): Promise<void> {
  const { device, session, root, position } = workspace;
  const pause = await device.table(PAUSES).get(root);
  if (pause?.session !== session.id) return;
  const newest = newestOwn(workspace);
  if (newest !== pause.after && newest === position) return device.database.write([device.table(PAUSES).delete(root)]);
  throw new WaymarkError(
    "sharing-undecided",
    `work from outside the team session "${session.header.name}" was restored here, so nothing was saved`,
    "to share it, run `waymark save` yourself; otherwise run `waymark new --space personal`",
  );
}

/** Records that the workspace's session belongs in this repository or plain directory. */
export async function noteSite({ device, session, root }: Workspace, project: LocalProject): Promise<void> {
  if (session.space.record.personal) return;
  const site = { session: session.id, fingerprint: projectFingerprint(project) };
  await device.database.write([device.table(SITES).put(root, site)]);
}

/**
 * Throws if an autosave of `contents` would give a team a project that its user did not choose to share.
 * `isReplaced` says that the directory is not the one in which the last command ran.
 */
export async function checkAutosave(workspace: Workspace, contents: Contents, isReplaced = false): Promise<void> {
  const { session, root } = workspace;
  if (session.space.sharedWith === null) return;
  await refuseIfPaused(workspace);
  const stranger = (await isOwnSite(workspace, isReplaced)) ? await newRepository(workspace, contents) : root;
  if (stranger === undefined) return;
  throw new WaymarkError(
    "other-repository",
    `${stranger} is not a part of the team session "${session.header.name}", so nothing was saved`,
    "to share it, run `waymark save` yourself; otherwise move it away, or run `waymark new` for a session of its own",
  );
}

async function isOwnSite(workspace: Workspace, isReplaced: boolean): Promise<boolean> {
  const { device, session, root } = workspace;
  // The watcher's own `Repository` will not do: it can miss a `.git` that appears in a plain directory.
  const project = { root, repository: await Repository.at(device.git, root) };
  const row = await device.table(SITES).get(root);
  const site = row?.session === session.id ? row : undefined;
  if (hasFingerprint(project, site?.fingerprint)) return true;
  // Nothing is autosaved after a refusal, so a later checkpoint of this device shows that the user saved here by hand.
  const newest = newestOwn(workspace);
  const isOwn =
    (site?.refusedAfter !== undefined && site.refusedAfter !== newest && workspace.position === newest) ||
    (await isCopy(workspace, project)) ||
    // Release 1 recorded no site.
    (!site && !isReplaced && (await hasAnchor(workspace, project)));
  if (isOwn) await noteSite(workspace, project);
  else
    await device.database.write([
      device.table(SITES).put(root, { ...site, session: session.id, refusedAfter: newest }),
    ]);
  return isOwn;
}

/** Whether the project is tied to the session's space, or has both the session's remote and its history. */
async function isCopy(workspace: Workspace, project: LocalProject): Promise<boolean> {
  const { device, session, anchor } = workspace;
  const tied = await tiedSpace(device, project);
  if (tied) return tied === session.space;
  const [own, theirs] = [await project.repository?.remote(), session.header.remote];
  return !!own && !!theirs && !!anchor.commit && isSameAddress(own.url, theirs) && hasAnchor(workspace, project);
}

/** Whether the repository has a commit that the session has built on. True if the session builds on none. */
async function hasAnchor({ session, anchor }: Workspace, { repository }: LocalProject): Promise<boolean> {
  for (const { anchor } of session.timeline.facts("anchor"))
    for (const commit of [anchor.commit, anchor.pushed]) if (commit && (await repository?.commit(commit))) return true;
  return anchor.commit === null;
}

/** Finds a nested repository that has files in `contents` and none at the position. An unchanged submodule has none. */
async function newRepository(workspace: Workspace, contents: Contents): Promise<string | undefined> {
  const { session, saved, root } = workspace;
  const { objects } = session;
  const folders = new Set<RepoPath>();
  for (const path of await differingPaths(objects, saved, contents))
    for (const folder of [...ancestors(path), path]) folders.add(folder);
  for (const folder of folders) {
    if (!existsSync(pathOnDisk(root, `${folder}/.git`))) continue;
    if ((await lookUp(objects, saved.files, folder)) || (await lookUp(objects, saved.raw, folder))) continue;
    if (await lookUp(objects, contents.raw, folder)) return join(root, showPath(folder));
  }
  return undefined;
}
