import type { Request } from "../../api/operations.ts";
import { explain } from "../../domain/errors.ts";
import { commitsBetween } from "../../git/history/commits.ts";
import { isAncestor } from "../../git/repository/base-branch.ts";
import { byAuthor } from "../../text/drops.ts";
import { baseUnder } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import { BASE_CHECKS, baseOf, lastTipOf, repositoryOf } from "../repository/behind-base.ts";
import { type LocatedSession, locate } from "./summary.ts";
import type { Updaters } from "./updater.ts";

interface UpdatePreview {
  base: string | null;
  newCommits: number | null;
  authors: { author: string; checkpoints: number }[];
  sharedWith: string | null;
  holder: { author: string; device: string; here: boolean } | null;
  leaseProblem: string | null;
}

/** Says what an update would replay, for whom, and who holds the lease. It records nothing, and takes no lease. */
export async function updatePreview(
  device: Device,
  request: Request<"updatePreview">,
  updaters: Updaters,
): Promise<UpdatePreview> {
  const located = await locate(device, request);
  const { session } = located;
  const { timeline, space } = session;
  const newCommits = await countNewCommits(located);
  const pending = new Set(timeline.pending());
  const replayed = timeline.checkpoints().filter(({ id }) => newCommits !== 0 || pending.has(id));
  const lease = await updaters
    .of(session)
    .holder(session)
    .then(
      (holder) => ({ holder, problem: null }),
      (error: unknown) => ({ holder: null, problem: explain(error).message }),
    );
  const card = lease.holder && space.membership.cardOf(lease.holder);
  return {
    base: baseOf(session),
    newCommits,
    authors: byAuthor(replayed.map((checkpoint) => ({ author: session.authorOf(checkpoint.device) }))),
    sharedWith: space.sharedWith,
    holder: card && { author: card.user, device: card.device, here: lease.holder === device.identity.id },
    leaseProblem: lease.problem,
  };
}

/** Counts the base's commits that the anchor lacks, as of the last check. Null without a repository that has them. */
async function countNewCommits({ session, root }: LocatedSession): Promise<number | null> {
  const repository = root === null ? null : await repositoryOf(session, root);
  const fetched = repository && (await lastTipOf(session, repository));
  const { commit } = baseUnder(session.anchor);
  if (!repository || !fetched || !commit || !(await repository.commit(commit))) return null;
  // A check changes no ref, so it may have seen a later tip than the user has fetched.
  const { seen } = (await session.device.table(BASE_CHECKS).get(session.id)) ?? {};
  const isLater = seen?.base === baseOf(session) && !(await isAncestor(repository, seen.tip, fetched));
  const tip = isLater ? seen.tip : fetched;
  return (await commitsBetween(repository, [tip], [commit])).length;
}
