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
  /** Identifies the directory after it has been moved. */
  fingerprint: Fingerprint.optional(),
  /** Where the last caller's git finds its settings, so that automatic captures ignore the files that it would. */
  gitHome: GitHome.optional(),
  /** The git branch that was checked out when the session was opened here. */
  branch: z.string().nullable(),
  arrivals: TrackingOverrides,
  /** The result of `WorkDirectory.lineEndMismatches` for one anchor's tree. */
  found: z.object({ anchor: Oid, tree: Oid }).nullable(),
  /** The journal entry of an unfinished checkout: the contents that were on disk, and those that must replace them. */
  moving: z.object({ from: Contents, anchor: Oid, found: Oid, to: Contents }).nullable(),
});
export type WorkspaceRecord = z.infer<typeof WorkspaceRecord>;
