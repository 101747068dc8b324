// Finds the files to go back to when git has switched branches since a turn began, as when the agent made a branch in
// mid-turn. The files from before that turn are then another session's. `HEAD` never moves, so a rewind takes those
// files, and makes in them the changes that git's switches, pulls and merges have made since.

import { statSync } from "node:fs";
import { join } from "node:path";
import type { Message } from "../../agents/index.ts";
import { type HeadMove, headLog, headMovesSince } from "../../git/history/head-moves.ts";
import { copyTree } from "../../git/objects/copy-tree.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { showPath } from "../../git/objects/path.ts";
import type { Repository } from "../../git/repository/repository.ts";
import { seed } from "../../git/repository/seed.ts";
import type { Contents } from "../../timeline/facts.ts";
import { FILE_CLOCK_LAG_MS } from "../conversation/transcripts.ts";
import { fetchPoint, type Point, pointAt, pointOfCapture } from "../core/points.ts";
import { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import { applySteps, carryCheckpoint } from "../following/carry.ts";
import { listed } from "../outgoing/outgoing.ts";
import { repositoryOf } from "../repository/behind-base.ts";
import type { TurnStart } from "../sessions/turn-starts.ts";

interface Crossing {
  point: Point;
  /** The files come from a session in another space. */
  isFromOutside: boolean;
}

/** Copies the files that a turn began with into the workspace's store. Null if their capture has expired. */
async function filesAt(workspace: Workspace, earlier: Session, start: TurnStart): Promise<Contents | null> {
  const { device, session, anchor, call } = workspace;
  const view = { session: earlier, workspace: null };
  const capture = (await device.captures.list(earlier.id, "auto")).find(({ id }) => id === start.capture);
  if (!capture && (start.capture || (start.position && !earlier.timeline.checkpoint(start.position)))) return null;
  const point = capture ? pointOfCapture(view, capture) : pointAt(view, start.position, start.anchor);
  await fetchPoint(earlier, point, call);
  await session.fetchContents(session.baseContents(anchor), anchor, call);
  const writer = new ObjectWriter(session.objects);
  const files = await copyTree(earlier.objects, writer, point.contents.files, anchor.tree);
  const raw = await copyTree(earlier.objects, writer, point.contents.raw, session.objects.emptyTree);
  await writer.flush();
  return { files, raw };
}

/** Joins the moves that follow on from each other. Work that left with one switch and came back by a merge then counts as the turn's. */
function joined(moves: HeadMove[]): Pick<HeadMove, "from" | "to">[] {
  const runs: Pick<HeadMove, "from" | "to">[] = [];
  for (const { from, to } of moves)
    runs.push({ from: (runs.at(-1)?.to.tree === from.tree && runs.pop()?.from) || from, to });
  return runs.filter(({ from, to }) => from.tree !== to.tree);
}

/** Makes git's moves in `files`, and returns the result as a point of the workspace's session at `time`. */
async function pointAfterMoves(
  workspace: Workspace,
  repository: Repository,
  files: Contents,
  moves: HeadMove[],
  time: number,
): Promise<Point> {
  const { session, anchor, position, call } = workspace;
  const runs = joined(moves);
  const commits = runs.flatMap(({ from, to }) => [from, to]).map(({ commit }) => ({ commit, from: null }));
  if (commits.length > 0) await seed(session.objects, repository, commits);
  const { contents, conflicts } = await applySteps(
    session,
    runs.map(({ from, to }) => [from.tree, to.tree]),
    files,
  );
  if (conflicts.length > 0)
    call.warn(`git has since changed the same lines of ${listed(conflicts.map(showPath))}, and its lines stay`);
  const parent = [...session.timeline.line(position)].find((one) => one.time <= time)?.id ?? null;
  await carryCheckpoint({ session, repository, call }, parent, anchor);
  const capture = { ...workspace.capture("auto", "Before a turn", contents), parent, time };
  return { kind: "capture", capture, isCopy: true, position: parent, anchor, contents, context: null };
}

/** Returns the point to go back to if a turn began on another branch, in another session. Otherwise null. */
export async function filesAcrossBranches(workspace: Workspace, start: TurnStart): Promise<Crossing | null> {
  const { device, session, root, call } = workspace;
  const earlier = start.session !== session.id && (await Session.at(device, start));
  if (!earlier || earlier.header.format !== session.header.format) return null;
  const repository = await repositoryOf(session, root);
  const moves = repository ? await headMovesSince(repository, start.time, start.branch) : [];
  const files = moves.some(({ isSwitch }) => isSwitch) && (await filesAt(workspace, earlier, start));
  if (!repository || !files) return null;
  const left = start.branch ?? "another branch";
  call.warn(`that turn began on ${left}; git stays on this branch, and what was committed on ${left} stays there`);
  const point = await pointAfterMoves(workspace, repository, files, moves, start.time);
  return { point, isFromOutside: earlier.space !== session.space };
}

/** Returns the files that a linked worktree was made with, if that was during the turns that are `gone`. Otherwise null. */
export async function filesOfNewWorktree(workspace: Workspace, gone: Message[]): Promise<Crossing | null> {
  const { session, root, call } = workspace;
  const [acted, ended] = [gone.find(({ role }) => role === "assistant")?.time, gone.at(-1)?.time];
  const link = statSync(join(root, ".git"), { throwIfNoEntry: false });
  if (!acted || !ended || !link?.isFile()) return null;
  if (link.mtimeMs + FILE_CLOCK_LAG_MS < acted || link.mtimeMs > ended) return null;
  const repository = await repositoryOf(session, root);
  const [first] = repository ? await headLog(repository) : [];
  // Git also rewrites the link when a worktree is moved.
  if (!repository || !first || first.second < Math.floor(acted / 1000)) return null;
  if ((await workspace.device.captures.list(session.id)).some(({ time }) => time <= acted)) return null;
  call.warn("that turn made this worktree, which stays, as does what the turn changed outside it");
  await seed(session.objects, repository, [{ commit: first.at.commit, from: null }]);
  const files = { files: first.at.tree, raw: session.objects.emptyTree };
  const point = await pointAfterMoves(
    workspace,
    repository,
    files,
    await headMovesSince(repository, acted, null),
    acted,
  );
  return { point, isFromOutside: false };
}
