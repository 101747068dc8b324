import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import { type FileStat, statBetween } from "../../git/diff/patch.ts";
import type { Call } from "../../runtime/call.ts";
import type { Checkpoint, Timeline } from "../../timeline/timeline.ts";
import type { Device } from "../core/device.ts";
import { type Point, pointAt, treesBetween, type View } from "../core/points.ts";
import { alignedTo } from "../following/going-back.ts";
import { resolveReadable } from "../proposals/proposal.ts";
import { withReadView } from "../sessions/landing.ts";
import type { Capture } from "../state/captures.ts";
import { sumOf, type Usage, usageOf } from "./usage.ts";

const MOST_ATTEMPTS = 20;

interface Attempt extends Usage {
  id: string;
  title: string;
  /** The number of checkpoints from the shared starting point to this attempt, which counts as one itself. */
  checkpoints: number;
  files: FileStat[];
  insertions: number;
  deletions: number;
}

type Tip = Exclude<Point, { kind: "base" }>;

/** Compares points, each measured from the last checkpoint that they all share. With no refs, it compares the tips. */
export function compare(
  device: Device,
  request: Request<"compare">,
  call: Call,
): Promise<{ from: CheckpointId | null; attempts: Attempt[] }> {
  return withReadView(device, request, call, async (view) => {
    const { timeline, objects } = view.session;
    const points = await pointsToCompare(view, request.refs ?? []);
    const ancestries = points.map(({ position }) => new Set([...timeline.line(position)].map(({ id }) => id)));
    const own = new Set(points.map(idOf));
    const from =
      [...(ancestries[0] ?? [])].find((id) => !own.has(id) && ancestries.every((ancestry) => ancestry.has(id))) ?? null;

    const attempts: Attempt[] = [];
    for (const point of points) {
      const trees = await treesBetween(
        view,
        await alignedTo(view, pointAt(view, from, point.anchor), point.anchor, call),
        point,
        call,
      );
      const files = await statBetween(objects, ...trees);
      const steps: (Checkpoint | Capture)[] = point.kind === "capture" ? [point.capture] : [];
      for (const checkpoint of timeline.line(point.position)) {
        if (checkpoint.id === from) break;
        steps.push(checkpoint);
      }
      const usages: Usage[] = [];
      for (const step of steps) usages.push(await usageOf(view.session, step, call));
      attempts.push({
        id: idOf(point),
        title: itemOf(point).title,
        checkpoints: steps.length,
        files,
        insertions: files.reduce((sum, file) => sum + (file.insertions ?? 0), 0),
        deletions: files.reduce((sum, file) => sum + (file.deletions ?? 0), 0),
        ...sumOf(usages),
      });
    }
    return { from, attempts };
  });
}

const itemOf = (point: Tip): { id: string; title: string } =>
  point.kind === "checkpoint" ? point.checkpoint : point.capture;
const idOf = (point: Tip): string => itemOf(point).id;

function tipsOf(timeline: Timeline): CheckpointId[] {
  const checkpoints = timeline.checkpoints();
  const continued = new Set(checkpoints.flatMap(({ parent, mergedFrom }) => [parent, mergedFrom]));
  return checkpoints.map(({ id }) => id).filter((id) => !continued.has(id));
}

async function pointsToCompare(view: View, given: string[]): Promise<Tip[]> {
  const refs = given.length > 0 ? given : tipsOf(view.session.timeline);
  if (refs.length === 0) throw new WaymarkError("no-checkpoints", "nothing is saved yet", "run `waymark save` first");
  if (refs.length > MOST_ATTEMPTS)
    throw new WaymarkError("usage", `there are ${refs.length} to compare`, `name at most ${MOST_ATTEMPTS} of them`);
  const points = new Map<string, Tip>();
  for (const ref of refs) {
    const point = await resolveReadable(view, ref);
    if (point.kind === "base")
      throw new WaymarkError("not-a-checkpoint", "the base is not an attempt", "name tips from `waymark log`");
    points.set(idOf(point), point);
  }
  return [...points.values()];
}
