import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import type { Destination } from "../../git/publishing/push.ts";
import { isAncestor, wasOn } from "../../git/repository/base-branch.ts";
import type { Remote, Repository } from "../../git/repository/repository.ts";
import { short } from "../../text/short-id.ts";
import type { Anchor } from "../../timeline/facts.ts";

/**
 * Throws if `--merge` would make the base. It may only on a remote that has never had this history, since the branch
 * may otherwise have been deleted on purpose.
 */
export function refuseToMakeBase(
  remote: Remote,
  base: string,
  { tip, defaultBranch }: { tip: Oid | null; defaultBranch: string | null },
  anchor: Anchor,
): void {
  if (tip || (anchor.pushed === null && defaultBranch === null)) return;
  throw new WaymarkError(
    "no-base",
    `${remote.name} has no branch ${base}, and \`publish --merge\` does not make one`,
    "push it yourself first, or change the base with `waymark update --base BRANCH`",
  );
}

/**
 * Moves the base from `tip` forward to `commit`, unless somebody has moved it since, in either direction. A commit that
 * was taken off the base is not put back.
 */
export async function mergeInto(
  { repository, destination }: { repository: Repository; destination: Destination },
  { base, tip, commit }: { base: string; tip: Oid | null; commit: Oid },
): Promise<void> {
  const { name } = destination.remote;
  if (tip === commit) return;
  if (tip && !(await isAncestor(repository, tip, commit)))
    throw new WaymarkError(
      "branch-moved",
      `${base} on ${name} has commits that this session lacks, and they were left alone`,
      "run `waymark update`, and publish again",
    );
  if (await wasOn(repository, `refs/remotes/${name}/${base}`, commit))
    throw new WaymarkError(
      "branch-moved",
      `${base} on ${name} had ${short(commit)} and was rewound, so it was left alone`,
      "if the work belongs there after all, publish it as a new commit with `waymark publish --merge -m MESSAGE`",
    );
  await destination.replace(base, commit, tip);
}
