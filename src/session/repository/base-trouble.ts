// Names what has happened to a base branch on the remote, other than new commits: it is gone, or it was rewritten.
import * as z from "zod";
import { WaymarkError } from "../../domain/errors.ts";
import { Oid } from "../../domain/ids.ts";
import { remoteBranches } from "../../git/repository/base-branch.ts";
import type { Remote, Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import type { Anchor } from "../../timeline/facts.ts";

export const BaseTrouble = z.discriminatedUnion("kind", [
  z.object({
    kind: z.literal("gone"),
    base: z.string(),
    remote: z.string(),
    /** A branch that is new on the remote, and is where the base last was. */
    renamedTo: z.string().nullable(),
    defaultBranch: z.string().nullable(),
  }),
  /** `dropped` is the newest commit under the anchor that the base had, and has no longer. */
  z.object({ kind: z.literal("rewritten"), base: z.string(), remote: z.string(), dropped: Oid }),
]);
export type BaseTrouble = z.infer<typeof BaseTrouble>;

const USUAL_BASES = ["main", "master", "trunk"];

/**
 * Works out why the remote has no branch `base`. Null if it may never have had it, which makes the local branch the
 * base. `seen` is its tip at an earlier check.
 */
export async function findGoneBase(
  repository: Repository,
  { remote, base, anchor, seen }: { remote: Remote; base: string; anchor: Anchor; seen: Oid | null },
  call: Call,
): Promise<BaseTrouble | null> {
  const tracked = (branch: string): Promise<Oid | null> => repository.commit(`refs/remotes/${remote.name}/${branch}`);
  const last = (await tracked(base)) ?? seen;
  const local = await repository.commit(`refs/heads/${base}`);
  const isFollowed = (await repository.remoteSettings()).followedBy(base) !== null;
  // After `git fetch --prune` nothing says for sure that the remote had it. One with none of this history did not.
  if (!last && (anchor.pushed === null || (local && !isFollowed && !USUAL_BASES.includes(base)))) return null;
  const { heads, defaultBranch } = await remoteBranches(repository, remote, call);
  const candidates: string[] = [];
  for (const [branch, tip] of heads)
    if ((tip === last || tip === seen) && !(await tracked(branch))) candidates.push(branch);
  const renamedTo = candidates.length === 1 ? (candidates[0] ?? null) : null;
  return { kind: "gone", base, remote: remote.name, renamedTo, defaultBranch };
}

/** Quotes a branch for a command that the user may paste, since the remote chose its name. */
const asArgument = (branch: string): string =>
  /^[\w./+-]+$/.test(branch) ? branch : `'${branch.replaceAll("'", "'\\''")}'`;

export function explainTrouble(trouble: BaseTrouble): WaymarkError {
  const { base, remote } = trouble;
  if (trouble.kind === "rewritten") {
    return new WaymarkError(
      "behind-base",
      `the base branch ${base} was rewritten on ${remote}, and no longer has ${short(trouble.dropped)}, which this session builds on`,
      `run \`waymark update\`, which moves the session's own work onto ${base} as it is now`,
    );
  }
  const { renamedTo, defaultBranch } = trouble;
  const next = renamedTo ?? defaultBranch;
  const cause = renamedTo
    ? `it seems to have been renamed to ${renamedTo}`
    : `it was renamed or deleted${defaultBranch ? `, and the default branch there is ${defaultBranch}` : ""}`;
  return new WaymarkError(
    "no-base",
    `the base branch ${base} is no longer on ${remote}: ${cause}`,
    next
      ? `run \`waymark update --base ${asArgument(next)}\`, or name another branch`
      : `name the new base with \`waymark update --base BRANCH\`; \`git ls-remote --heads ${asArgument(remote)}\` lists them`,
  );
}

export function warnOfTrouble(trouble: BaseTrouble, call: Call): void {
  const { message, hint } = explainTrouble(trouble);
  call.warn(`${message}; ${hint}`);
}
