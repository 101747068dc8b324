import * as z from "zod";
import { GitHome } from "../git/git-home.ts";
import { CaptureId, CheckpointId, Oid, SessionId, SpaceId } from "../ids.ts";
import { Anchor, Contents } from "../timeline/facts.ts";
import { Fingerprint } from "../workspace/fingerprint.ts";
import { Arrivals } from "../workspace/scopes.ts";

/** A merge whose result has not been saved yet. */
export const Merging = z.object({ source: CheckpointId, conflicts: z.array(z.string()) });
export type Merging = z.infer<typeof Merging>;

/** Where a workspace stands in a timeline. */
export const Place = z.object({
  space: SpaceId,
  session: SessionId,
  /** Null on the base. It may name a checkpoint that has since been dropped: read `Workspace.position`. */
  position: CheckpointId.nullable(),
  anchor: Anchor,
  merging: Merging.nullable(),
});
export type Place = z.infer<typeof Place>;

export const WorkspaceRecord = Place.extend({
  root: z.string(),
  /** By which the directory is known again after it has been moved. */
  fingerprint: Fingerprint.optional(),
  /** The last caller's, so that the safety net ignores what that caller's git would. */
  gitHome: GitHome.optional(),
  /** The git branch that was checked out when the session came here. */
  branch: z.string().nullable(),
  arrivals: Arrivals,
  /** The odd files that were found for one anchor's tree. */
  found: z.object({ anchor: Oid, tree: Oid }).nullable(),
  /** The journal: a move that has begun, from the contents on disk to those that they must become. */
  moving: z.object({ from: Contents, anchor: Oid, found: Oid, to: Contents }).nullable(),
});
export type WorkspaceRecord = z.infer<typeof WorkspaceRecord>;

/** What `undo` needs in order to take a step back. */
export const UndoStep = z.discriminatedUnion("kind", [
  z.object({
    kind: z.literal("move"),
    action: z.string(),
    place: Place,
    contents: Contents,
    /** The context of the work that was left. */
    context: Oid.nullable().default(null),
    wip: CaptureId.nullable(),
    /** What the move put on disk. It is only ever compared, so nothing keeps it. */
    result: Contents.optional(),
  }),
  z.object({ kind: z.literal("drop"), space: SpaceId, session: SessionId, drop: z.string() }),
  /** A WIP capture was dropped, and lives on as the `auto` capture `kept`. */
  z.object({ kind: z.literal("discard"), wip: CaptureId, kept: CaptureId }),
]);
export type UndoStep = z.infer<typeof UndoStep>;
