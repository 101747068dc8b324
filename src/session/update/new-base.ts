import { WaymarkError } from "../../domain/errors.ts";
import { checkBranchName } from "../../git/publishing/commit.ts";
import type { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import type { Session } from "../core/session.ts";
import { explainTrouble } from "../repository/base-trouble.ts";
import {
  type BaseTip,
  baseOf,
  findBaseTip,
  knownTrouble,
  lastTipOf,
  recordBaseCheck,
} from "../repository/behind-base.ts";

/**
 * Finds the tip that an update goes to: the base's, or that of the branch `wanted`, which is to become the base. Throws
 * if the remote no longer has the base.
 */
export async function findUpdateTip(
  session: Session,
  repository: Repository | null,
  wanted: string | undefined,
  call: Call,
): Promise<BaseTip> {
  const current = baseOf(session);
  if (!repository) return { base: current, tip: null, remote: null };
  const base = wanted === undefined ? current : await withoutRemoteName(repository, wanted);
  if (base === null || base === current) {
    const found = await findBaseTip(repository, base, call);
    if (found.remote) return found;
    await recordBaseCheck(session, repository, found, call);
    const trouble = await knownTrouble(session);
    if (trouble) throw explainTrouble(trouble);
    return found;
  }
  await checkBranchName(repository.git, base);
  const found = await findBaseTip(repository, base, call);
  if (found.tip === null)
    throw new WaymarkError(
      "unknown-branch",
      `there is no branch "${base}", either here or on the remote`,
      "check the name with `git branch -a`, after `git fetch`",
    );
  return { ...found, formerTip: (await lastTipOf(session, repository)) ?? undefined };
}

/** Reads `origin/trunk` as `trunk`. */
async function withoutRemoteName(repository: Repository, name: string): Promise<string> {
  const remote = (await repository.remotes()).find((one) => name.startsWith(`${one.name}/`));
  return remote && !(await repository.commit(`refs/heads/${name}`)) ? name.slice(remote.name.length + 1) : name;
}
