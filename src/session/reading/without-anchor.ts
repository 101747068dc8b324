import { messageOf } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { showPath } from "../../git/objects/path.ts";
import { presentPart } from "../../git/objects/present-part.ts";
import type { Call } from "../../runtime/call.ts";
import { fetchChanges } from "../../sync/parcels.ts";
import { lacksAnchor } from "../core/anchors.ts";
import { type Point, treesBetween, type View } from "../core/points.ts";
import { type Session, treesOf } from "../core/session.ts";

const PATHS_SHOWN = 10;

/**
 * Fetches what the points changed in their anchors, after `error` has stopped a complete fetch. Throws that error again
 * unless it was for want of an anchor and the store has the changes on their own.
 */
export async function fetchChangesOnly(session: Session, points: Point[], error: unknown, call: Call): Promise<void> {
  if (!lacksAnchor(error)) throw error;
  const context = await session.space.sync.parcelContext(session.id, call);
  for (const { contents, anchor } of points) if (!(await fetchChanges(context, treesOf(contents), anchor))) throw error;
}

/** As `treesBetween`, but if an anchor cannot be had, it compares what the session's own files show, and says so. */
export function readableTrees(view: View, from: Point, to: Point, call: Call): Promise<[Oid, Oid]> {
  return treesBetween(view, from, to, call).catch((error: unknown) => partialTrees(view, from, to, error, call));
}

/** Compares what the session's own files show, after `error` has stopped a complete fetch. */
export async function partialTrees(
  view: View,
  from: Point,
  to: Point,
  error: unknown,
  call: Call,
): Promise<[Oid, Oid]> {
  await fetchChangesOnly(view.session, [from, to], error, call);
  const { trees, lacking } = await presentPart(view.session.objects, from.contents.files, to.contents.files);
  if (lacking.length === 0) return trees;
  if (trees[0] === trees[1]) throw error;
  const more = lacking.length > PATHS_SHOWN ? ` and ${lacking.length - PATHS_SHOWN} more` : "";
  const paths = lacking.includes("/") ? "any file" : lacking.slice(0, PATHS_SHOWN).map(showPath).join(", ") + more;
  call.warn(
    `this is incomplete: without the anchor's version of ${paths}, a changed file shows as added, and a deleted or restored one is left out; ${messageOf(error)}`,
  );
  return trees;
}
