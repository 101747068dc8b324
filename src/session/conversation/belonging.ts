// Keeps conversations that have nothing to do with a workspace's files out of its checkpoints.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { ancestors, toRepoPath } from "../../git/objects/path.ts";
import { DAY } from "../../runtime/durations.ts";
import type { Workspace } from "../core/workspace.ts";
import type { TranscriptRow } from "./transcripts.ts";
import type { Unsaved } from "./unsaved.ts";

/** How long before a session began a conversation may have stopped. It is long enough to span a weekend. */
const LONGEST_PAUSE_MS = 3 * DAY;

/**
 * Says how old a conversation may be. One that was last written before `current` does not become the current one, and
 * one that was last prompted before `other` is not kept beside it. `isCatchingUp` is for a session whose work was done
 * before it began, as when the user saves for the first time without hooks.
 */
export function ageLimits(
  { session: { space, header } }: Workspace,
  isCatchingUp: boolean,
): { current: number; other: number } {
  const paused = header.time - LONGEST_PAUSE_MS;
  if (!space.record.personal) return { current: paused, other: header.time };
  return { current: 0, other: isCatchingUp ? paused : header.time };
}

/**
 * Says whether a team must not get a transcript as it is now, because its last prompt was given on another branch, in a
 * session that the team cannot read.
 */
export function isKeptFromTeam(
  { session: { space }, record }: Workspace,
  row: TranscriptRow,
  unsaved: Unsaved,
): boolean {
  const { usedIn, path, prompted } = row;
  if (space.record.personal || !usedIn || usedIn.space === space.id || usedIn.branch === record.branch) return false;
  // A provisional session takes its own conversation along when it becomes a team's.
  return !(path === unsaved.transcript && prompted > 0 && prompted === unsaved.prompted);
}

/** Says whether checkpoints hold the files of the folder in which an agent ran. */
export async function isSavedFolder({ root, session, directory, anchor }: Workspace, folder: string): Promise<boolean> {
  if (folder === "") return true;
  // A folder that is gone may have been a repository of its own.
  if (!session.space.record.personal && !existsSync(join(root, folder))) return false;
  const finder = await directory.scopeFinder(anchor.tree);
  const path = toRepoPath(folder);
  for (const above of [...ancestors(path), path]) {
    if (await finder.ignores(above)) return false;
    if (!(await finder.in(above)).exists) break;
  }
  return true;
}
