// Finds out whether the base has a session's work, by merge, rebase or squash.
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import { type Commit, commitsBetween } from "../../git/history/commits.ts";
import type { Repository } from "../../git/repository/repository.ts";
import { seed } from "../../git/repository/seed.ts";
import type { Call } from "../../runtime/call.ts";
import { baseUnder, type SessionFact, sameContents } from "../../timeline/facts.ts";
import type { Timeline } from "../../timeline/timeline.ts";
import type { Session } from "../core/session.ts";
import { baseOf } from "../repository/behind-base.ts";
import { applySteps } from "./carry.ts";
import { changesIn, ownAmong } from "./own-commits.ts";

/** What each session was last checked against. */
const checked = new WeakMap<Timeline, string>();

export const landedCheckpoints = (timeline: Timeline): CheckpointId[] =>
  timeline.facts("landed").map(({ checkpoint }) => checkpoint);

/** Whether a checkpoint changed no file, or only took over what the base has. */
function addsNothing(timeline: Timeline, id: CheckpointId, parent: CheckpointId | null): boolean {
  const saved = timeline.asSaved(id);
  const before = saved && parent && timeline.revision(parent, saved.anchor);
  return !!saved && (saved.contents.files === saved.anchor.tree || (!!before && sameContents(before, saved.contents)));
}

/** Whether the base has the session's latest work. Turns that changed no file since then do not count. */
export function isMerged(timeline: Timeline): boolean {
  const landed = new Set(landedCheckpoints(timeline));
  if (landed.size === 0) return false;
  for (const { id, parent } of timeline.line(timeline.latest()?.id ?? null)) {
    if (landed.has(id)) return true;
    if (!addsNothing(timeline, id, parent)) return false;
  }
  return false;
}

/** Whether the commit has all that the checkpoint changed. With `superseded`, it may have other text in the same lines. */
async function hasWork(
  session: Session,
  id: CheckpointId,
  commit: Commit,
  superseded: boolean,
  call: Call,
): Promise<boolean> {
  const revision = session.timeline.revisions(id).find(({ partial }) => !partial);
  if (!revision) return false;
  await session.fetchContents(revision.contents, revision.anchor, call);
  const { contents, conflicts } = await applySteps(session, [[revision.anchor.tree, commit.tree]], revision.contents);
  return contents.files === commit.tree && (superseded || conflicts.length === 0);
}

/** Records which checkpoints' work the base's `tip` has. It looks only at a session that has made commits. */
export async function noteLandings(
  session: Session,
  repository: Repository,
  tip: Oid | null,
  call: Call,
): Promise<void> {
  const { timeline, space } = session;
  const [notes, published, latest] = [timeline.facts("commits"), timeline.facts("publish"), timeline.latest()];
  const key = `${tip} ${latest?.id} ${notes.length} ${published.length}`;
  if (!tip || !latest || notes.length + published.length === 0 || checked.get(timeline) === key) return;
  if (space.isRevoked || isMerged(timeline)) return;
  const known = new Set(landedCheckpoints(timeline));
  const first = timeline.facts("anchor")[0]?.anchor;
  const since = [timeline.facts("landed").at(-1)?.commit, first && baseUnder(first).commit].flatMap((one) => one ?? []);
  const commits = await commitsBetween(repository, [tip], since);
  const own = await ownAmong(session, repository, commits, { tip, known: since });
  const newest = commits.findLast(({ commit }) => own.has(commit));
  const facts: SessionFact[] = [];
  if (newest) {
    await seed(session.objects, repository, [{ commit: newest.commit, from: since[0] ?? null }]);
    const sources = new Set([...own.values()].flat().map(({ commit }) => commit));
    const note = notes.findLast((one) => sources.has(changesIn(one).at(-1)?.commit ?? tip));
    const candidates = new Set([latest.id, note?.checkpoint, published.at(-1)?.checkpoint].flatMap((id) => id ?? []));
    for (const checkpoint of candidates) {
      if (known.has(checkpoint)) continue;
      // A commit that was made after the checkpoint, with nothing left over, is what that work became.
      const wasCommitted = note?.checkpoint === checkpoint;
      const isWhole = wasCommitted && note.clean && (note.branch !== baseOf(session) || note === notes.at(-1));
      if (isWhole || (await hasWork(session, checkpoint, newest, wasCommitted, call)))
        facts.push({ type: "landed", checkpoint, commit: newest.commit });
    }
  }
  if (facts.length > 0) await session.record({ facts });
  checked.set(timeline, key);
}
