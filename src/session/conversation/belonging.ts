// Keeps conversations that have nothing to do with a workspace's files out of its checkpoints.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { type AgentWorkspace, type ConversationOnDisk, findConversation } from "../../agents/index.ts";
import { ancestors, toRepoPath } from "../../git/objects/path.ts";
import { DAY } from "../../runtime/durations.ts";
import type { Workspace } from "../core/workspace.ts";

/** How long before a team's session began a conversation may have stopped. It is long enough to span a weekend. */
const LONGEST_PAUSE_MS = 3 * DAY;

/** As `findConversation`, but passes over those in ignored folders and, in a team space, those from before the session. */
export async function findOwnConversation(
  workspace: Workspace,
  search: AgentWorkspace,
  only?: Parameters<typeof findConversation>[1],
): Promise<ConversationOnDisk | null> {
  const { space, header } = workspace.session;
  const oldest = space.record.personal || only ? 0 : header.time - LONGEST_PAUSE_MS;
  const isPast: AgentWorkspace["isPast"] = (agent, transcript) =>
    transcript.modified < oldest || (search.isPast?.(agent, transcript) ?? false);
  const excluding = [...(search.excluding ?? [])];
  for (;;) {
    const found = findConversation({ ...search, excluding, isPast }, only);
    if (!found || (await isSavedFolder(workspace, found.origin.directory))) return found;
    excluding.push(found.cwd);
  }
}

async function isSavedFolder({ root, session, directory, anchor }: Workspace, folder: string): Promise<boolean> {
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
