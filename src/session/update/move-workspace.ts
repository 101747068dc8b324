import { messageOf } from "../../domain/errors.ts";
import type { CaptureId, CheckpointId, Oid } from "../../domain/ids.ts";
import { isAncestor } from "../../git/repository/base-branch.ts";
import { indexCanFollow, moveHead } from "../../git/repository/head.ts";
import { refuseIfBusy } from "../../git/repository/prepare.ts";
import type { Repository } from "../../git/repository/repository.ts";
import { short } from "../../text/short-id.ts";
import type { Anchor } from "../../timeline/facts.ts";
import { anchorId, baseUnder, sameAnchor } from "../../timeline/facts.ts";
import { type CheckoutResult, checkOut } from "../core/checkout.ts";
import type { Workspace } from "../core/workspace.ts";
import { lagsBehind } from "../core/workspace.ts";
import { withBrought } from "../following/brought-anchor.ts";
import { carryCheckpoint } from "../following/carry.ts";
import { keepStaged } from "../repository/staged.ts";
import { attempt } from "./questions.ts";
import type { Replay } from "./replay.ts";
import { setStop } from "./state.ts";

export interface WorkspaceMove extends CheckoutResult {
  moved: boolean;
  /** Null if `HEAD` is at the anchor already, or there is none. */
  head: { moved: boolean; reason: string | null } | null;
  capturesLeft: CaptureId[];
}

type HeadPlan = { leave: string } | { repository: Repository; from: Oid; to: Oid; unstage: boolean };

/** Brings the workspace, its unsaved edits and the WIP captures to the anchor. Null if the edits need a decision. */
export async function moveWorkspace(workspace: Workspace, replay: Replay): Promise<WorkspaceMove | null> {
  const { session } = workspace;
  const { merger, hold } = replay.options;
  const moved =
    lagsBehind(workspace.record, session) && !sameAnchor(workspace.anchor, await anchorFor(workspace, replay));
  const anchor = moved ? await anchorFor(workspace, replay) : workspace.anchor;
  const from = moved ? (await workspace.snapshot()).contents : null;
  const step = from && (await replay.stepFor(workspace.position, workspace.anchor, from));
  const merged = step && (await replay.mergeStep(step));
  if (step && !merged) return null;
  await merger.keep();
  await hold.token();
  hold.signal.throwIfAborted();

  const capturesLeft = await moveCaptures(workspace, replay);
  const plan = workspace.isAhead ? null : await planHead(workspace, replay);
  const { git } = workspace.record;
  const led = git?.led ? { git: { ...git, led: { anchor, era: session.timeline.era } } } : {};
  let head: WorkspaceMove["head"] = null;
  const afterWriting = async (): Promise<void> => {
    head = await followPlan(workspace, plan);
  };
  if (!step || !merged) {
    await workspace.update(led, setStop(session, null));
    if (plan && !("leave" in plan)) await afterWriting();
    return { moved, head, capturesLeft, wip: null, changes: [] };
  }
  // Forget the checkouts in the undo log: undoing one would silently return to the old anchor.
  const undoable = (await session.device.undoLog.steps(workspace.root)).filter(({ kind }) => kind !== "move");
  const position = positionOn(replay, workspace.position);
  await carryCheckpoint(replay.carrier, position, anchor, replay.anchor);
  const result = await checkOut(workspace, {
    action: "update",
    position,
    anchor,
    contents: merged.contents,
    from: step.yours,
    merging: workspace.record.merging,
    undoable: false,
    // A decision may have dropped some of the edits.
    leaving: merged.decided ? "wip" : "auto",
    changes: [...setStop(session, null), session.device.undoLog.set(workspace.root, undoable)],
    afterWriting,
  });
  await workspace.update(led);
  return { moved, head, capturesLeft, ...result };
}

/** Returns the workspace's anchor after the update: the session's, with the commits of others that the base still lacks. */
async function anchorFor({ anchor: { brought } }: Workspace, { anchor, carrier }: Replay): Promise<Anchor> {
  const [{ repository }, base] = [carrier, baseUnder(anchor)];
  if (!brought || !repository || !base.commit) return anchor;
  const commits: Oid[] = [];
  for (const commit of brought.commits) if (!(await isAncestor(repository, commit, base.commit))) commits.push(commit);
  return withBrought(carrier, base, commits);
}

/** Returns `position`, or else its nearest ancestor that has been replayed. */
function positionOn({ anchor, options: { session } }: Replay, position: CheckpointId | null): CheckpointId | null {
  for (const { id } of session.timeline.line(position)) if (session.timeline.revision(id, anchor)) return id;
  return null;
}

/**
 * Replays the WIP captures onto the anchor, and returns those that conflict. These stay on their own anchor, and their
 * conflicts come up if the user restores one and updates.
 */
async function moveCaptures({ session, device }: Workspace, replay: Replay): Promise<CaptureId[]> {
  const { merger } = replay.options;
  const left: CaptureId[] = [];
  for (const capture of await device.captures.list(session.id, "wip")) {
    const from = session.timeline.anchorById(anchorId(capture.anchor));
    if (!from || anchorId(from) === anchorId(replay.anchor)) continue;
    const step = await replay.stepFor(capture.parent, from, await replay.ownPart(capture.contents, from), false);
    const { contents, conflicts } = (await attempt(merger, step, "auto")).merge;
    if (conflicts.length > 0) {
      left.push(capture.id);
      continue;
    }
    await merger.keep();
    await device.database.write([
      device.captures.put({ ...capture, parent: positionOn(replay, capture.parent), anchor: replay.anchor, contents }),
    ]);
  }
  return left;
}

/**
 * Decides whether git's `HEAD` can follow the anchor. It must run before the files change, because afterwards it cannot
 * tell which versions only the index has.
 */
async function planHead(workspace: Workspace, { anchor, options }: Replay): Promise<HeadPlan | null> {
  const { timeline } = workspace.session;
  const { repository } = options;
  const [from, to] = [await repository?.commit("HEAD"), baseUnder(anchor).commit];
  if (!repository || !from || !to || from === to) return null;
  const earlier = timeline.anchorById(from);
  if (!earlier) return { leave: `it is at ${short(from)}, which was not the anchor` };
  if (timeline.groundOf(earlier).commit !== from && !(await isAncestor(repository, from, to)))
    return { leave: "it has commits that the base lacks" };
  try {
    await refuseIfBusy(repository);
  } catch (error) {
    return { leave: messageOf(error) };
  }
  const unstage = !(await indexCanFollow(repository, from, to));
  if (unstage) await keepStaged(workspace, repository, "update");
  return { repository, from, to, unstage };
}

async function followPlan({ directory, call }: Workspace, plan: HeadPlan | null): Promise<WorkspaceMove["head"]> {
  if (!plan) return null;
  if ("leave" in plan) return { moved: false, reason: plan.leave };
  try {
    await moveHead(plan.repository, plan.from, plan.to, plan);
  } catch (error) {
    return { moved: false, reason: messageOf(error) };
  } finally {
    // Git's index has changed, so drop all that is cached about the directory.
    directory.close();
  }
  if (plan.unstage) call.warn("the base changed files that you had staged, so nothing is staged now");
  return { moved: true, reason: null };
}
