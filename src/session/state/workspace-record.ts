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

export const WorkspaceRecord = TimelineLocation.extend({
  root: z.string(),
  /** By which the directory is known again after it has been moved. */
  fingerprint: Fingerprint.optional(),
  /** The last caller's, so that the safety net ignores what that caller's git would. */
  gitHome: GitHome.optional(),
  /** The git branch that was checked out when the session came here. */
  branch: z.string().nullable(),
  arrivals: TrackingOverrides,
  /** The odd files that were found for one anchor's tree. */
  found: z.object({ anchor: Oid, tree: Oid }).nullable(),
  /** The journal: a move that has begun, from the contents on disk to those that they must become. */
  moving: z.object({ from: Contents, anchor: Oid, found: Oid, to: Contents }).nullable(),
});
export type WorkspaceRecord = z.infer<typeof WorkspaceRecord>;
