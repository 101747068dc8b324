// What a new session takes from the branch that it begins on.
import type { Commit } from "../../git/history/commits.ts";
import type { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import type { Anchor, SessionFact } from "../../timeline/facts.ts";
import type { Session } from "../core/session.ts";
import type { FollowedGit } from "../state/workspace-record.ts";
import { withBrought } from "./brought-anchor.ts";
import type { Carrier } from "./carry.ts";
import { firstLook } from "./follow-head.ts";

/**
 * Returns a new session's anchor, what its workspace knows of git, and the note of the commits that the branch has
 * already. Those are the session's own, unless someone else wrote them.
 */
export async function beginFollowing(
  carrier: Carrier,
  under: Anchor,
): Promise<{ anchor: Anchor; git: FollowedGit | undefined; facts: SessionFact[] }> {
  const { session, repository } = carrier;
  if (!repository) return { anchor: under, git: undefined, facts: [] };
  const isOthers = (commit: Commit, email: string | null): boolean => email !== null && commit.email !== email;
  const { git, unnoted } = await firstLook({ session, repository, anchor: under, isOthers });
  const anchor = await withBrought(
    carrier,
    under,
    git.brought.map(({ commit }) => commit),
  );
  const note = { type: "commits", checkpoint: null, branch: await repository.branch(), clean: false } as const;
  return {
    anchor,
    git: { ...git, led: anchor.brought ? { anchor, era: 0 } : null },
    facts: unnoted ? [{ ...note, ...unnoted }] : [],
  };
}

/**
 * Whether a session that starts unasked must stay out of the team, because its branch has commits that were never
 * pushed. The user may be keeping that branch to themselves. Warns if so.
 */
export async function isUnsharedBranch(
  { header, space }: Session,
  repository: Repository | null,
  call: Call,
): Promise<boolean> {
  const { branch = null, head = null } = (await repository?.headState()) ?? {};
  if (!repository || !head || branch === header.base || space.sharedWith === null) return false;
  const remote = await repository.remote();
  const tips = header.base === null ? [] : await repository.tipsOf(header.base, remote);
  if ((await repository.newestPushed(head, remote)) === head || (await repository.mergeBase(head, tips)) === head)
    return false;
  call.warn(
    `${branch ?? "HEAD"} has commits that were never pushed, so this session is in your personal space; \`waymark share\` copies it to the team`,
  );
  return true;
}
