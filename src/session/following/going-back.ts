// Takes a point to the anchor that git stands on, so that going back or comparing leaves other people's work alone.
import { WaymarkError } from "../../domain/errors.ts";
import { isWithin, type RepoPath, showPath } from "../../git/objects/path.ts";
import { isAncestor } from "../../git/repository/base-branch.ts";
import type { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { type Anchor, baseUnder, sameAnchor } from "../../timeline/facts.ts";
import { differingPaths } from "../../workspace/layout.ts";
import { fetchPoint, followsGit, type Point, pointAsSaved, pointAt, type View } from "../core/points.ts";
import type { Workspace } from "../core/workspace.ts";
import { listed } from "../outgoing/outgoing.ts";
import { repositoryOf } from "../repository/behind-base.ts";
import { applySteps, type Carried, type Carrier, carryCheckpoint, routeBetween } from "./carry.ts";

export async function carrierOf({ session, workspace }: View, call: Call): Promise<Carrier> {
  return { session, repository: workspace && (await repositoryOf(session, workspace.root)), call };
}

/** Returns a point as it was before git brought anything. For the base, that is where the session began. */
function originOf(view: View, point: Point): Point {
  const first = view.session.timeline.facts("anchor")[0]?.anchor;
  return point.kind === "base" && first ? pointAt(view, null, first) : pointAsSaved(view, point);
}

/** Returns a point's files with what git has brought since, up to `anchor`. */
async function carryPoint(view: View, carrier: Carrier, point: Point, anchor: Anchor): Promise<Carried> {
  const { session, call } = carrier;
  let source = originOf(view, point);
  let route = await routeBetween(carrier, source.anchor, anchor);
  if (point.kind === "checkpoint" && !route.skipsOwn && !sameAnchor(source.anchor, anchor)) {
    // A later revision has the decisions that the user made in an update.
    const { id } = point.checkpoint;
    const isThere = session.contentsAt(id, anchor) && !session.isPartial(id, anchor);
    const newest = isThere ? anchor : session.timeline.revisions(id).find(({ partial }) => !partial)?.anchor;
    if (newest && !sameAnchor(newest, source.anchor)) {
      source = pointAt(view, id, newest);
      route = await routeBetween(carrier, newest, anchor);
    }
  }
  await fetchPoint(session, source, call);
  return applySteps(session, route.steps, source.contents);
}

/** Returns `point` on `anchor`, for comparing it with files that rest there. In a conflict it has git's lines. */
export async function alignedTo(view: View, point: Point, anchor: Anchor, call: Call): Promise<Point> {
  if (!followsGit(view) || sameAnchor(point.anchor, anchor)) return point;
  if (point.kind === "base") return pointAt(view, null, anchor);
  return { ...point, anchor, contents: (await carryPoint(view, await carrierOf(view, call), point, anchor)).contents };
}

/** Whether `anchor` has all of `target` and more, as when it is from a device that has pulled since. */
async function isBeyond(repository: Repository | null, anchor: Anchor, target: Anchor): Promise<boolean> {
  const [newer, older] = [baseUnder(anchor), baseUnder(target)];
  if (!repository || !newer.commit || !older.commit || target.brought || newer.commit === older.commit) return false;
  return (await repository.commit(newer.commit))
    ? isAncestor(repository, older.commit, newer.commit)
    : newer.time > older.time;
}

/**
 * Returns the point that going back to `point` writes: the session's work as it was then, with what git has brought in
 * since. Throws `conflicts` if the two cannot both stay. If only `paths` will be written, only they count.
 */
export async function keepingOthersWork(
  workspace: Workspace,
  point: Point,
  paths: RepoPath[],
  led = workspace.record.git?.led?.anchor,
): Promise<Point> {
  const { session, call } = workspace;
  const view = { session, workspace };
  // An update that passed over a checkpoint's conflicts has left no revision that could be written as it is.
  const isPassedOver = point.kind === "checkpoint" && session.isPartial(point.checkpoint.id, workspace.anchor);
  const anchor = led ?? (isPassedOver ? workspace.anchor : null);
  if (!anchor || (point.kind === "capture" && (point.isCopy || point.capture.displaced === "all"))) return point;
  const carrier = await carrierOf(view, call);
  const origin = originOf(view, point);
  // After `git reset`, the point has been carried back with `HEAD`, and lacks what the reset discarded.
  if (await isBeyond(carrier.repository, origin.anchor, anchor))
    return sameAnchor(point.anchor, anchor) ? origin : point;
  const isWritten = (path: RepoPath): boolean => paths.length === 0 || paths.some((top) => isWithin(path, top));
  const { contents, ...carried } = await carryPoint(view, carrier, point, anchor);
  const conflicts = carried.conflicts.filter(isWritten);
  if (conflicts.length > 0) {
    const ref =
      point.kind === "base" ? "base" : short(point.kind === "capture" ? point.capture.id : point.checkpoint.id);
    throw new WaymarkError(
      "conflicts",
      `going back would undo lines of ${listed(conflicts.map(showPath))} that commits from git have changed since, so nothing was written`,
      `add --as-saved for the files exactly as they were, without those commits' changes; or take only other files, with \`waymark restore ${ref} -- PATH\``,
    );
  }
  await carryCheckpoint(carrier, point.position, anchor, point.anchor);
  await fetchPoint(session, origin, call);
  const kept = (await differingPaths(session.objects, origin.contents, contents)).filter(isWritten);
  if (kept.length > 0)
    call.warn(
      `the changes that git has brought in since then stay, in ${listed(kept.map(showPath))}; --as-saved leaves them out`,
    );
  return { ...point, anchor, contents };
}
