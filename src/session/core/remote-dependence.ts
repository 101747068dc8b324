import * as z from "zod";
import { defineTable } from "../../database/table.ts";
import { type CheckpointId, Oid, type SessionId } from "../../domain/ids.ts";
import { StoredParcels } from "../../sync/stored-parcels.ts";
import type { DependenceReason } from "../../text/remote-dependence.ts";
import { type Anchor, anchorId } from "../../timeline/facts.ts";
import type { Timeline } from "../../timeline/timeline.ts";
import type { Device } from "./device.ts";
import { Session, treesOf } from "./session.ts";
import type { Space } from "./space.ts";

/** Why a project's anchors are not copied to the store. `tree` was measured, and those in `alike` are hardly smaller. */
const Uncopied = z.discriminatedUnion("reason", [
  z.object({ reason: z.literal("setting") }),
  z.object({ reason: z.literal("too-large"), tree: Oid, alike: z.array(Oid) }),
]);
export const UNCOPIED_PROJECTS = defineTable({ name: "uncopied", owner: "core", scope: "space", row: Uncopied });

export const projectKey = ({ space, header }: Session): string => `${space.id}-${header.project}-${header.format}`;

/** An anchor that a new device can get only from the git remote or a clone. */
export interface RemoteDependency {
  session: SessionId;
  name: string;
  space: string;
  remote: string | null;
  anchor: Oid;
  /** The anchor, or the commit under its unpushed ones. */
  commit: Oid;
  current: boolean;
  reason: DependenceReason;
  /** How many synced checkpoints need the commit even for the files that they changed. */
  checkpoints: number;
}

/**
 * Lists the anchors in use that rest on a commit of the git remote and are not in the store, oldest first. An earlier
 * anchor is in use while a surviving checkpoint has a revision on it.
 */
export function anchorsOnRemote(timeline: Timeline, stored: StoredParcels): (Anchor & { commit: Oid; pushed: Oid })[] {
  const ids = new Set(timeline.facts("anchor").map(({ anchor }) => anchorId(anchor)));
  return [...ids].flatMap((id) => {
    const anchor = timeline.anchorById(id);
    if (!anchor?.commit || !anchor.pushed || stored.hasWhole(anchor)) return [];
    const isUsed =
      id === timeline.anchor?.commit ||
      timeline.some("revision", (one) => one.anchor === id && !timeline.isDropped(one.checkpoint));
    return isUsed ? [{ ...anchor, commit: anchor.commit, pushed: anchor.pushed }] : [];
  });
}

/**
 * Whether the settings leave a session's anchors to the git remote. A workspace's own file counts for its project, and
 * its last word stands after the workspace is closed.
 */
export async function isLeftToRemote(session: Session): Promise<boolean> {
  const { device, space, header } = session;
  const catalogue = await space.replica.catalogue();
  const open = device.workspaces
    .all()
    .filter((one) => one.space === space.id && catalogue.session(one.session)?.project === header.project);
  const says = (root: string | null): boolean =>
    device.settings.orDefaults(root).sync["upload-anchor"] === "when-needed";
  if (open.length > 0) return open.some(({ root }) => says(root));
  return says(null) || (await device.table(UNCOPIED_PROJECTS).get(projectKey(session)))?.reason === "setting";
}

async function reasonFor(session: Session, anchor: Oid): Promise<DependenceReason> {
  const { device, space, localObjects } = session;
  if (!space.record.personal) return "team";
  if (space.record.location === null) return "local-only";
  if (await isLeftToRemote(session)) return "setting";
  if ((await device.table(UNCOPIED_PROJECTS).get(projectKey(session)))?.reason === "too-large") return "too-large";
  if (!session.objects.promised.isEmpty) return "partial-clone";
  return (await localObjects.anchorRange(anchor)) ? "pending" : "not-here";
}

/** Counts the synced checkpoints whose parcels cannot be read without `anchor`. */
function countDependent(timeline: Timeline, stored: StoredParcels, anchor: Anchor): number {
  const allIndependent = !timeline.some(
    "parcel",
    ({ roots, independentOf }) => roots.length >= 2 && independentOf !== anchor.tree,
  );
  if (allIndependent && timeline.facts("anchor").length === 1) return 0;
  const dependent = new Set<CheckpointId>();
  for (const { checkpoint } of timeline.facts("revision")) {
    const contents = timeline.isDropped(checkpoint) ? undefined : timeline.revision(checkpoint, anchor);
    if (contents && !stored.isIndependent(treesOf(contents), anchor.tree) && stored.isSound(treesOf(contents)))
      dependent.add(checkpoint);
  }
  return dependent.size;
}

/** Works out from the facts what a session needs of its git remote. It starts no process and makes no request. */
export async function dependenciesOf(session: Session): Promise<RemoteDependency[]> {
  const { timeline, space, header } = session;
  const stored = new StoredParcels(timeline, (await space.replica.catalogue()).retired);
  return Promise.all(
    anchorsOnRemote(timeline, stored).map(async (anchor) => ({
      session: header.id,
      name: header.name,
      space: space.name,
      remote: header.remote,
      anchor: anchor.commit,
      commit: anchor.pushed,
      current: anchor.commit === timeline.anchor?.commit,
      reason: await reasonFor(session, anchor.commit),
      checkpoints: countDependent(timeline, stored, anchor),
    })),
  );
}

export async function dependenciesIn(device: Device, space: Space): Promise<RemoteDependency[]> {
  const found: RemoteDependency[] = [];
  for (const header of (await space.replica.catalogue()).sessions())
    found.push(...(await dependenciesOf(await Session.load(device, space, header))));
  return found;
}
