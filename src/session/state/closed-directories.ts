import type * as z from "zod";
import { defineTable } from "../../database/table.ts";
import { isWithin, joinPath, type RepoPath, toRepoPath } from "../../git/objects/path.ts";
import { Protection } from "../../workspace/scopes.ts";
import { WorkspaceRecord } from "./workspace-record.ts";

/** The part of a workspace's record that is about its directory, and so outlives the session. */
export const DirectoryRecord = WorkspaceRecord.pick({ root: true, fingerprint: true, gitHome: true }).extend({
  arrivals: Protection,
});
export type DirectoryRecord = z.infer<typeof DirectoryRecord>;

/** A row counts only while no session is open in its directory. The next `close` there replaces it. */
export const CLOSED_DIRECTORIES = defineTable({
  name: "closed-directories",
  owner: "state",
  scope: "workspace",
  row: DirectoryRecord,
  movedTo: ([, record], root) => [root, { ...record, root }],
});

/**
 * Gathers the protection that a new workspace at `root` takes over: the directory's own, and that of the directories
 * above and below it, as far as their paths lie inside it.
 */
export function protectionAt(root: string, directories: DirectoryRecord[]): Protection {
  const top = toRepoPath(root);
  const [shielded, guarded] = [new Set<RepoPath>(), new Map<RepoPath, Protection["guarded"][number][1]>()];
  for (const directory of directories) {
    const inside = (path: RepoPath): RepoPath | null => {
      const whole = joinPath(toRepoPath(directory.root), path);
      return whole !== top && isWithin(whole, top) ? whole.slice(top.length + 1) : null;
    };
    for (const path of directory.arrivals.shielded.map(inside)) if (path !== null) shielded.add(path);
    for (const [given, staged] of directory.arrivals.guarded) {
      const path = inside(given);
      if (path !== null && (directory.root === root || !guarded.has(path))) guarded.set(path, staged);
    }
  }
  return { shielded: [...shielded], guarded: [...guarded] };
}
