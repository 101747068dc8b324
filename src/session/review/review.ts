import type { Output, Request } from "../../api/operations.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import { manyDiffs } from "../../git/diff/many-diffs.ts";
import type { Call } from "../../runtime/call.ts";
import { groupBy } from "../../runtime/group-by.ts";
import { asTyped } from "../../text/typed-prompt.ts";
import { ancestry } from "../../timeline/ancestry.ts";
import { baseUnder, type FactOf } from "../../timeline/facts.ts";
import type { Checkpoint, Timeline } from "../../timeline/timeline.ts";
import { conversationsOnLine } from "../conversation/collection.ts";
import { readHandoff } from "../conversation/stored.ts";
import type { Device } from "../core/device.ts";
import { type Point, pointAt, resolveRef, type View } from "../core/points.ts";
import { describePublication, pushedAnchor } from "../following/published.ts";
import { listOf } from "../reading/conversations.ts";
import { baseOf } from "../repository/behind-base.ts";
import { withReadView } from "../sessions/landing.ts";
import { linksOf } from "../sessions/link.ts";
import { LinkReader } from "./links.ts";
import { changesOf, patchWriter } from "./patches.ts";
import { type Chapter, gitChapter, type Step, Storyteller, traceOf } from "./steps.ts";
import { changedLines } from "./trace.ts";
import type { Gain } from "./turns.ts";

type Review = Output<"review">;

const LONGEST_TEXT = 8000;
/** The most characters in the patches of the whole diff, of the story, and of its attempts. */
const ROOM = { whole: 3_000_000, story: 3_000_000, attempts: 1_000_000 };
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

const clipped = (text: string): string => (text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT - 1)}…` : text);

function describeTurn(
  { turn, answers }: Gain,
  number: number | null,
  continued: boolean,
): Review["steps"][number]["turn"] {
  return {
    number,
    continued,
    conversation: turn.conversation,
    agent: turn.transcript.agent,
    message: turn.index,
    prompt: clipped(asTyped(turn.prompt?.text ?? "")),
    answer: clipped(answers.findLast(({ text }) => text.trim() !== "")?.text ?? ""),
    toolCalls: answers.reduce((sum, { tools }) => sum + tools.length, 0),
  };
}

/** Lists the steps as the API gives them. Returns each one's index too. */
function describeSteps(
  { session }: View,
  chapters: { chapter: Chapter; attempt: number | null }[],
): { steps: Review["steps"]; indexes: Map<Step, number> } {
  const all = chapters.flatMap(({ chapter, attempt }) => chapter.steps.map((step) => ({ step, chapter, attempt })));
  const indexes = new Map(all.map(({ step }, at) => [step, at]));
  const [inStory, inAttempt] = [patchWriter(ROOM.story), patchWriter(ROOM.attempts)];
  const numbers = new Map<string, number>();
  const steps = all.map(({ step, chapter, attempt }) => {
    const { kind, checkpoint, title, gain, near } = step;
    const key = gain && attempt === null ? gain.turn.key : null;
    const continued = key !== null && numbers.has(key);
    if (key !== null && !continued) numbers.set(key, numbers.size + 1);
    return {
      kind,
      checkpoint: checkpoint.id,
      title,
      author: session.authorOf(checkpoint.device),
      time: new Date(gain?.turn.prompt?.time ?? checkpoint.time).toISOString(),
      attempt,
      turn: gain && describeTurn(gain, (key !== null && numbers.get(key)) || null, continued),
      near: near.flatMap((one) => indexes.get(one) ?? []),
      files: changesOf(chapter, step).map(attempt === null ? inStory : inAttempt),
    };
  });
  return { steps, indexes };
}

/** Returns a checkpoint's whole diff against the base, and the story of how each of its lines came to change. */
export async function review(device: Device, request: Request<"review">, caller: Call): Promise<Review> {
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
  const { steps, indexes } = describeSteps(
    view,
    parts.flatMap((part) =>
      part.checkpoints
        .flatMap(({ id }) => [...teller.chaptersOf(id), ...(id === tip ? ending : [])])
        .map((chapter) => ({ chapter, attempt: part.isAttempt ? attempts.indexOf(part) : null })),
    ),
  );

  const [trace, withPatch] = [traceOf([...teller.lineOf(tip), ...ending]), patchWriter(ROOM.whole)];
  // Guessing from a line's neighbours could credit a prompt with the work of a checkpoint that was not read.
  const isComplete = newestFirst(false).every(({ id }) => byId.has(id));
  const files = diffs(whole).map((file) => {
    const [owners, shown] = [(isComplete && trace.explain(file)?.lines) || trace.matching(file), withPatch(file)];
    const lines = (shown.patch === null ? [] : changedLines(file)).map((line) => {
      const owner = owners.get(line);
      return (owner && indexes.get(owner)) ?? null;
    });
    const touching = trace.ownersOf(file).flatMap((step) => indexes.get(step) ?? []);
    return { ...shown, lines, steps: touching.sort((a, b) => a - b) };
  });
  const listed = await reader.orWarn("a conversation", async () =>
    listOf(session, await conversationsOnLine(session, point, call), call),
  );
  return {
    session: session.id,
    checkpoint: tip,
    title: point.kind === "checkpoint" ? point.checkpoint.title : "",
    links: await linksOf(session),
    base: { branch: baseOf(session), commit: baseUnder(point.anchor).commit },
    published: published ? describePublication(timeline, published) : null,
    handoff: await reader.orWarn("the hand-off note", () => readHandoff(session, point.context, call)),
    conversations: listed ?? [],
    files,
    steps,
    attempts: attempts.flatMap(({ checkpoints }) => {
      const [first, end] = [checkpoints[0], checkpoints.at(-1)];
      return first && end ? [{ tip: end.id, title: end.title, later: first.parent === tip }] : [];
    }),
    gaps: [...gaps],
  };
}
