// Keeps the work of other conversations when one is rewound. It starts from the files as they were before that
// conversation's turns, and makes again each change that was not its own.

import type { Message } from "../../agents/index.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { type RepoPath, showPath } from "../../git/objects/path.ts";
import { leafAt } from "../../git/objects/trees.ts";
import { short } from "../../text/short-id.ts";
import { type Contents, sameContents } from "../../timeline/facts.ts";
import { withPathsFrom } from "../../workspace/changes.ts";
import { differingPaths } from "../../workspace/layout.ts";
import { type Conversations, conversationsOnLine, withOtherTurns } from "../conversation/collection.ts";
import type { CheckoutPlan } from "../core/checkout.ts";
import { fetchPoint, type Point, pointAt, pointOfCapture } from "../core/points.ts";
import type { Workspace } from "../core/workspace.ts";
import { alignedTo } from "../following/going-back.ts";
import { listed } from "../outgoing/outgoing.ts";
import { keyOf } from "../reading/transcript.ts";
import { authorsOf, type Work, workBetween } from "../reading/turn-work.ts";
import { mergeContents } from "../repository/merge-contents.ts";

/** The files and the conversations at one moment. */
interface Moment {
  contents: Contents;
  conversations: Conversations;
}

/** The time from one moment to the next. */
interface Step {
  before: Contents;
  after: Contents;
  paths: RepoPath[];
  works: Work[];
}

export interface Rewinding {
  /** Where the files go back to. */
  point: Point;
  /** The conversations as they are now. */
  conversations: Conversations;
  /** The id of the one that is rewound. */
  id: string;
  /** The messages that it loses. */
  gone: Message[];
}

/** Makes a test for the rewound conversation's work. A fork's includes the turns that it has from its source. */
function ownWork({ id, gone }: Rewinding): (work: Work) => boolean {
  const removed = new Set(gone.map(keyOf));
  return ({ conversation, prompts }) =>
    conversation === id || (prompts.length > 0 && prompts.every((prompt) => prompt && removed.has(keyOf(prompt))));
}

const timeOf = (point: Point): number =>
  point.kind === "capture" ? point.capture.time : point.kind === "checkpoint" ? point.checkpoint.time : 0;

/** A capture that the watcher took has no conversations, so only its time tells what they had done by then. */
const unrecordedUntil = (point: Point): number | undefined => (point.context === null ? timeOf(point) : undefined);

/** Lists the ids of the other conversations that have done something since the point. */
export async function othersAtWork({ session, call }: Workspace, rewinding: Rewinding): Promise<string[]> {
  const { point, conversations, id } = rewinding;
  const start = await conversationsOnLine(session, point, call);
  const among = (await withOtherTurns(session.objects, start, conversations)).filter((other) => other !== id);
  const works = await workBetween(session, start, conversations, { among, after: unrecordedUntil(point) });
  const isOwn = ownWork(rewinding);
  return works.filter((work) => !isOwn(work)).map(({ conversation }) => conversation);
}

/** Lists the checkpoints and captures after `point` that recorded the conversations, oldest first. */
async function pointsAfter(workspace: Workspace, point: Point): Promise<Point[]> {
  const { device, session, root, position } = workspace;
  const view = { session, workspace };
  const line = [...session.timeline.line(position)];
  const at = point.kind === "checkpoint" ? line.findIndex(({ id }) => id === point.position) : -1;
  const checkpoints = at >= 0 ? line.slice(0, at) : line.filter(({ time }) => time > timeOf(point));
  const captures = (await device.captures.list(session.id)).filter(
    (capture) =>
      capture.root === root &&
      capture.context &&
      !capture.displaced &&
      !capture.restored &&
      capture.time > timeOf(point),
  );
  return [
    ...checkpoints.toReversed().flatMap(({ id, agent }) => (agent === null ? [] : [pointAt(view, id)])),
    ...captures.map((capture) => pointOfCapture(view, capture)),
  ].sort((a, b) => timeOf(a) - timeOf(b));
}

/** Lists the steps from `point` to now, with every moment taken to the anchor of `plan`, so that a pull is no step. */
async function stepsUntil(workspace: Workspace, point: Point, plan: CheckoutPlan, now: Moment): Promise<Step[]> {
  const { session, call } = workspace;
  const moments: Moment[] = [];
  for (const one of await pointsAfter(workspace, point)) {
    await fetchPoint(session, one, call);
    const { contents } = await alignedTo({ session, workspace }, one, plan.anchor, call);
    moments.push({ contents, conversations: await conversationsOnLine(session, one, call) });
  }
  let last: Moment = { contents: plan.contents, conversations: await conversationsOnLine(session, point, call) };
  const among = new Set<string>();
  for (const { conversations } of [...moments, now])
    for (const id of await withOtherTurns(session.objects, last.conversations, conversations)) among.add(id);
  const steps: Step[] = [];
  for (const [at, next] of [...moments, now].entries()) {
    call.signal?.throwIfAborted();
    const paths = await differingPaths(session.objects, last.contents, next.contents);
    const span = { among: [...among], after: at === 0 ? unrecordedUntil(point) : undefined };
    const works = paths.length > 0 ? await workBetween(session, last.conversations, next.conversations, span) : [];
    steps.push({ before: last.contents, after: next.contents, paths, works });
    last = next;
  }
  return steps;
}

/** Returns the steps that count for each file. Changes that a later step took back, as an earlier rewind does, do not. */
async function lastingChanges({ session: { objects } }: Workspace, steps: Step[]): Promise<Map<RepoPath, Step[]>> {
  const versionOf = async ({ files, raw }: Contents, path: RepoPath): Promise<string> =>
    JSON.stringify(
      [await leafAt(objects, files, path), await leafAt(objects, raw, path)].map((entry) => [entry?.mode, entry?.oid]),
    );
  const histories = new Map<RepoPath, { step: Step; from: string }[]>();
  for (const step of steps) {
    for (const path of step.paths) {
      const history = [...(histories.get(path) ?? []), { step, from: await versionOf(step.before, path) }];
      const version = await versionOf(step.after, path);
      const again = history.findIndex(({ from }) => from === version);
      histories.set(path, again < 0 ? history : history.slice(0, again));
    }
  }
  return new Map([...histories].map(([path, history]) => [path, history.map(({ step }) => step)]));
}

function entangled(paths: Iterable<RepoPath>, others: string[], { point }: Rewinding): WaymarkError {
  const source = point.kind === "capture" ? point.capture.id : point.position;
  const [other] = others;
  const first = other ? `rewind that work first with \`waymark rewind --conversation ${short(other)}\`, ` : "";
  return new WaymarkError(
    "conflicts",
    `this conversation's changes to ${listed([...paths].map(showPath))} cannot be separated from ${other ? "another conversation's" : "other changes made since"}, so nothing was rewound`,
    `${first}take back everything since with \`waymark restore ${source ? short(source) : "base"}\`, or keep the files with \`--only conversation\``,
  );
}

/**
 * Changes a plan that goes back to a point, so that it takes back only one conversation's changes. The position then
 * stays, so that the line keeps the others' checkpoints. It throws if the changes cannot be separated.
 */
export async function keepingOtherConversations(
  workspace: Workspace,
  plan: CheckoutPlan,
  rewinding: Rewinding,
  others: string[],
): Promise<CheckoutPlan> {
  const { session, call, position, anchor, record } = workspace;
  const { contents: from } = await workspace.snapshot();
  const steps = await stepsUntil(workspace, rewinding.point, plan, {
    contents: from,
    conversations: rewinding.conversations,
  });
  const lasting = await lastingChanges(workspace, steps);
  const isOwn = ownWork(rewinding);
  const unknown = new Set<RepoPath>();
  let { contents } = plan;
  for (const step of steps) {
    const [dropped, shared, keepers] = [new Set<RepoPath>(), new Set<RepoPath>(), new Map<RepoPath, string[]>()];
    for (const path of step.paths) {
      const { authors, named } = authorsOf(showPath(path), step.works);
      const strangers = authors.filter((work) => !isOwn(work)).map(({ conversation }) => conversation);
      const isMine = authors.some(isOwn);
      keepers.set(path, strangers);
      if (!lasting.get(path)?.includes(step) || (isMine && strangers.length === 0)) dropped.add(path);
      else if (isMine) (named ? shared : unknown).add(path);
    }
    const refuse = (paths: RepoPath[]): WaymarkError =>
      entangled(
        paths,
        paths.flatMap((path) => keepers.get(path) ?? []),
        rewinding,
      );
    if (shared.size > 0) throw refuse([...shared]);
    if (dropped.size === step.paths.length) continue;
    const theirs = await withPathsFrom(session.objects, step.after, step.before, [...dropped]);
    const merged = await mergeContents(
      session,
      { base: step.before, ours: contents, theirs },
      { ours: "rewound", theirs: "kept" },
    );
    if (merged.conflicts.length > 0) throw refuse(merged.conflicts.map(({ path }) => path));
    contents = merged.contents;
  }
  if (unknown.size > 0)
    call.warn(
      `it is not known which conversation changed ${listed([...unknown].map(showPath))}, as their turns overlapped; those changes stay`,
    );
  if (others.length === 0 && sameContents(contents, plan.contents)) return plan;
  return { ...plan, position, anchor, contents, from, merging: record.merging, changes: [] };
}
