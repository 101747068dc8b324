import type { Output, Request } from "../../api/operations.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import { manyDiffs } from "../../git/diff/many-diffs.ts";
import type { Call } from "../../runtime/call.ts";
import { groupBy } from "../../runtime/group-by.ts";
import { ancestry } from "../../timeline/ancestry.ts";
import { baseUnder, type FactOf } from "../../timeline/facts.ts";
import type { Checkpoint, Timeline } from "../../timeline/timeline.ts";
import { readHandoff } from "../conversation/stored.ts";
import type { Device } from "../core/device.ts";
import { type Point, pointAt, resolveRef, type View } from "../core/points.ts";
import { describePublication, pushedAnchor } from "../following/published.ts";
import { listOf } from "../reading/conversations.ts";
import { baseOf } from "../repository/behind-base.ts";
import { withReadView } from "../sessions/landing.ts";
import { linksOf } from "../sessions/link.ts";
import { describeSteps, describeWhole } from "./describe.ts";
import { LinkReader } from "./links.ts";
import { prefetch } from "./prefetch.ts";
import { gitChapter, Storyteller, traceOf } from "./steps.ts";

/** With more paths than fit a command line, git compares everything. */
const MOST_PATHS = 1000;

/** A checkpoint of the story, or an attempt. */
interface Part {
  checkpoints: Checkpoint[];
  isAttempt: boolean;
}

/** Finds what to review. A published checkpoint is taken as it was pushed. */
async function subjectOf(
  view: View,
  ref: string | undefined,
): Promise<{ point: Point; published?: FactOf<"publish"> }> {
  const { session, workspace, landing } = view;
  const { timeline } = session;
  const facts = timeline.facts("publish").filter(({ checkpoint }) => timeline.surviving(checkpoint) === checkpoint);
  const named = await resolveRef(view, ref ?? (workspace || landing ? "@" : (facts.at(-1)?.checkpoint ?? "@")));
  // A capture is this device's alone, so its checkpoint stands for it.
  const id = named.position;
  const published =
    landing?.checkpoint === id ? landing.published : facts.findLast(({ checkpoint }) => checkpoint === id);
  return { point: pointAt(view, id, (published && pushedAnchor(timeline, published)) ?? named.anchor), published };
}

/** Orders the checkpoints for telling. An attempt is told in one piece, where it began. */
function partsOf(timeline: Timeline, tip: CheckpointId | null): Part[] {
  const kept = ancestry(timeline, tip ? [tip] : []);
  const roots = new Map<CheckpointId | null, CheckpointId>();
  const groups = groupBy(timeline.checkpoints(), ({ id, parent }) => {
    if (!kept.has(id)) roots.set(id, roots.get(parent) ?? id);
    return roots.get(id) ?? id;
  });
  return [...groups].map(([root, checkpoints]) => ({ checkpoints, isAttempt: !kept.has(root) }));
}

/** Returns a checkpoint's whole diff against the base, and the story of how each of its lines came to change. */
export async function review(device: Device, request: Request<"review">, caller: Call): Promise<Output<"review">> {
  const gaps = new Set<string>();
  const call: Call = { ...caller, warn: (text) => gaps.add(text) && caller.warn(text) };
  // Only finding the checkpoint needs the workspace's lock, so that a long story delays no save.
  const { session, point, published } = await withReadView(device, request, call, async (view) => ({
    session: view.session,
    ...(await subjectOf(view, request.ref)),
  }));
  const [view, { timeline, objects }, tip] = [{ session, workspace: null }, session, point.position];
  const reader = new LinkReader(view, call);
  const whole = await reader.trees(pointAt(view, null, point.anchor), point);

  await prefetch(session, call);
  const held = await reader.beginAt(point);

  const parts = partsOf(timeline, tip);
  const newestFirst = (isAttempt: boolean): Checkpoint[] =>
    parts.flatMap((part) => (part.isAttempt === isAttempt ? part.checkpoints : [])).reverse();
  const links = await reader.links([...newestFirst(false), ...newestFirst(true)]);
  const last = links.find(({ checkpoint }) => checkpoint.id === tip);
  const moved = last && (await reader.brought(last.point, point));
  const spans = [...links, ...links.flatMap(({ stretches }) => stretches)];
  const diffs = await manyDiffs(objects, [whole, ...spans.map(({ trees }) => trees)]);

  // Of what git brought, only the session's own files matter.
  const changed = [whole, ...links.map(({ trees }) => trees)].flatMap(diffs);
  const paths = new Set(changed.flatMap(({ path, from }) => [path, from ?? path]));
  const pulls = [moved, ...links.map(({ brought }) => brought)].flatMap((one) => (one ? [one.trees] : []));
  const pulled = await manyDiffs(objects, paths.size > 0 ? pulls : [], paths.size > MOST_PATHS ? [] : [...paths]);
  const brought: typeof pulled = (trees) => pulled(trees).filter(({ path }) => paths.has(path));

  const teller = new Storyteller(timeline, diffs, brought);
  const byId = new Map(links.map((link) => [link.checkpoint.id, link]));
  for (const link of timeline.checkpoints().flatMap(({ id }) => byId.get(id) ?? [])) teller.add(link);
  const ending = last && moved ? [gitChapter(last.checkpoint, moved, brought(moved.trees))] : [];
  const attempts = parts.filter(({ isAttempt }) => isAttempt);
  const told = parts.flatMap((part) => {
    const attempt = part.isAttempt ? attempts.indexOf(part) : null;
    const chapters = part.checkpoints.flatMap(({ id }) => [...teller.chaptersOf(id), ...(id === tip ? ending : [])]);
    return chapters.flatMap((chapter) => chapter.steps.map((step) => ({ step, chapter, attempt })));
  });
  const indexes = new Map(told.map(({ step }, at) => [step, at]));
  const isComplete = newestFirst(false).every(({ id }) => byId.has(id));
  return {
    session: session.id,
    checkpoint: tip,
    title: point.kind === "checkpoint" ? point.checkpoint.title : "",
    links: await linksOf(session),
    base: { branch: baseOf(session), commit: baseUnder(point.anchor).commit },
    published: published ? describePublication(timeline, published) : null,
    handoff: await reader.orWarn("the hand-off note", () => readHandoff(session, point.context, call)),
    conversations: await listOf(session, held, call),
    files: describeWhole(diffs(whole), traceOf([...teller.lineOf(tip), ...ending]), indexes, isComplete),
    steps: describeSteps(session, told, indexes, { tip, held }),
    attempts: attempts.flatMap(({ checkpoints }) => {
      const [first, end] = [checkpoints[0], checkpoints.at(-1)];
      return first && end ? [{ tip: end.id, title: end.title, later: first.parent === tip }] : [];
    }),
    gaps: [...gaps],
  };
}
