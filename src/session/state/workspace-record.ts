import * as z from "zod";
import { CheckpointId, Oid, SessionId, SpaceId } from "../../domain/ids.ts";
import { GitHome } from "../../git/process/git-home.ts";
import { Anchor, Contents } from "../../timeline/facts.ts";
import { Fingerprint } from "../../workspace/fingerprint.ts";
import { TrackingOverrides } from "../../workspace/scopes.ts";

/** A merge whose result has not been saved yet. */
export const Merging = z.object({ source: CheckpointId, conflicts: z.array(z.string()) });
export type Merging = z.infer<typeof Merging>;

/** Where a workspace stands in a timeline. */
export const TimelineLocation = z.object({
  space: SpaceId,
  session: SessionId,
  /** Null on the base. It may name a checkpoint that has since been dropped: read `Workspace.position`. */
  position: CheckpointId.nullable(),
  anchor: Anchor,
  merging: Merging.nullable(),
});
export type TimelineLocation = z.infer<typeof TimelineLocation>;

/** What Waymark saw of git when it last looked. */
const FollowedGit = z.object({
  /** The common git directory, which all worktrees of a repository share. */
  repository: z.string(),
  head: Oid.nullable(),
  busy: z.boolean(),
  /** The tip of the base branch, and the base's commit under `head`. */
  tip: Oid.nullable(),
  under: Oid.nullable(),
  /** The other people's commits above `under`, each with the key that it keeps through a rebase. */
  brought: z.array(z.object({ commit: Oid, key: z.string() })),
  /** The anchor that git has taken the workspace to, and in which era. Null until git first does. */
  led: z.object({ anchor: Anchor, era: z.int() }).nullable(),
  /** Tells the branch from an earlier one of the same name. */
  born: z.string().nullable(),
});
export type FollowedGit = z.infer<typeof FollowedGit>;

export const WorkspaceRecord = TimelineLocation.extend({
  root: z.string(),
  /** Identifies the directory after it has been moved. */
  fingerprint: Fingerprint.optional(),
  /** Where the last caller's git finds its settings, so that automatic captures ignore the files that it would. */
  gitHome: GitHome.optional(),
  /** The git branch that the session is on here. It stays while `HEAD` is detached. */
  branch: z.string().nullable(),
  git: FollowedGit.optional(),
  arrivals: TrackingOverrides,
  /** The result of `WorkDirectory.lineEndMismatches` for one anchor's tree. */
  found: z.object({ anchor: Oid, tree: Oid }).nullable(),
  /** The journal entry of an unfinished checkout: the contents that were on disk, and those that must replace them. */
  moving: z.object({ from: Contents, anchor: Oid, found: Oid, to: Contents }).nullable(),
});
export type WorkspaceRecord = z.infer<typeof WorkspaceRecord>;
