import type { Request } from "../../api/operations.ts";
import { explain, WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import { checkBranchName } from "../../git/publishing/commit.ts";
import { branchSlug } from "../../git/repository/prepare.ts";
import type { Remote, Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { anchorId, baseUnder, type FactOf, sameContents } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import type { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import { explainTrouble, warnOfTrouble } from "../repository/base-trouble.ts";
import { baseOf, checkBaseNow, isBehindBase, knownTrouble, repositoryOf } from "../repository/behind-base.ts";

/** The preconditions of publishing, in the order in which the user should meet them. */
const PRECONDITIONS = ["remote", "saved", "changed", "branch", "unpublished", "current"] as const;
type Precondition = (typeof PRECONDITIONS)[number];

interface Assessment {
  repository: Repository | null;
  remote: Remote | null;
  branch: string;
  /** The session's last publication, if it is of this very revision and on this branch. */
  published: FactOf<"publish"> | null;
  /** Why each precondition fails, or null where it holds. */
  problems: Record<Precondition, WaymarkError | null>;
}

interface PublishCheck {
  ready: boolean;
  checkpoint: CheckpointId | null;
  branch: string;
  base: string | null;
  remote: string | null;
  commit: Oid | null;
  checks: { name: Precondition; holds: boolean; problem: { code: string; message: string; hint: string } | null }[];
}

/** Says which of publishing's preconditions hold. Only with `fresh` does it use the network. */
export function publishCheck(device: Device, request: Request<"publishCheck">, call: Call): Promise<PublishCheck> {
  return device.workspaces
    .use(request.cwd, call, async (workspace) => ({ workspace, ...(await assess(workspace, request.branch)) }))
    .then(async ({ workspace, remote, branch, published, problems }) => {
      if (request.fresh && remote) problems.current = await freshBaseProblem(workspace).catch(explain);
      const checks = PRECONDITIONS.map((name) => {
        const found = problems[name];
        return {
          name,
          holds: !found,
          problem: found && { code: found.code, message: found.message, hint: found.hint },
        };
      });
      return {
        ready: checks.every(({ holds }) => holds),
        checkpoint: workspace.position,
        branch,
        base: baseOf(workspace.session),
        remote: remote?.url ?? null,
        commit: published?.commit ?? null,
        checks,
      };
    });
}

/** Checks the preconditions without using the network. Call it holding the workspace's lock. */
export async function assess(workspace: Workspace, named: string | undefined): Promise<Assessment> {
  const { session, root, position, anchor, saved, record } = workspace;
  const { contents } = await workspace.snapshot();
  const repository = await repositoryOf(session, root);
  const remote = (await repository?.remoteSettings())?.forPushing ?? null;
  const last = session.timeline.facts("publish").at(-1);
  const branch = named ?? last?.branch ?? `waymark/${branchSlug(session.header.name)}`;
  const same = last?.checkpoint === position && last.anchor === anchorId(baseUnder(anchor)) && last.branch === branch;
  const published = same ? last : null;
  const when = (fails: boolean, code: string, message: string, hint: string): WaymarkError | null =>
    fails ? new WaymarkError(code, message, hint) : null;

  const problems = {
    remote:
      when(!repository, "no-repository", `${root} is not a git repository`, "open the session in a clone first") ??
      when(
        !remote,
        "no-remote",
        "this repository has no git remote to publish to",
        "add one with `git remote add origin URL`, or make a local branch with `waymark branch NAME`",
      ),
    saved: when(
      !sameContents(contents, saved) || record.merging !== null,
      "unsaved-changes",
      "the workspace has unsaved changes",
      "run `waymark save` first",
    ),
    changed: when(
      saved.files === anchor.tree,
      "nothing-to-publish",
      position
        ? `${short(position)} has the same files as the anchor`
        : "the workspace is at the base, not at a checkpoint",
      "save some work first, or restore a checkpoint that has some",
    ),
    branch: await checkBranch(session, branch, named !== undefined).then(() => null, explain),
    unpublished: when(
      published !== null,
      "already-published",
      `this checkpoint is already published, on ${branch}`,
      "save new work first; `--pr` and `--merge` work on what is published",
    ),
    current: (await isBehindBase(workspace)) ? await behindBase(session) : null,
  };
  return { repository, remote, branch, published, problems };
}

/** Asks the remote about the base. One that is gone is a problem only if it is `needed`, and otherwise a warning. */
export async function freshBaseProblem(workspace: Workspace, needed = false): Promise<WaymarkError | null> {
  const { behind, trouble } = await checkBaseNow(workspace);
  if (trouble?.kind === "gone" && needed) return explainTrouble(trouble);
  if (trouble?.kind === "gone") warnOfTrouble(trouble, workspace.call);
  return behind ? behindBase(workspace.session) : null;
}

async function behindBase(session: Session): Promise<WaymarkError> {
  const trouble = await knownTrouble(session);
  if (trouble?.kind === "rewritten") return explainTrouble(trouble);
  const message = `the session's anchor is behind ${baseOf(session) ?? "its base"}`;
  return new WaymarkError("behind-base", message, "run `waymark update` first");
}

/** Throws if `branch` is the base. It ignores case, because the remote's file system may. */
export function refuseBase(branch: string, base: string | null): void {
  if (branch.toLowerCase() !== base?.toLowerCase()) return;
  throw new WaymarkError(
    "branch-is-base",
    `${branch} is the base or the remote's default branch, which Waymark never force-pushes`,
    "name another with --branch; `waymark publish --merge` fast-forwards the base",
  );
}

/**
 * Throws if the session may not publish to `branch`. A name outside `waymark/` must have been given on this device, so
 * that another device cannot choose which branch is force-pushed.
 */
async function checkBranch(session: Session, branch: string, named: boolean): Promise<void> {
  const { device, timeline } = session;
  await checkBranchName(device.git, branch);
  refuseBase(branch, baseOf(session));
  const chosenHere = timeline
    .facts("publish")
    .some((fact) => fact.branch === branch && fact.stamp.device === device.identity.id);
  if (named || chosenHere || branch.startsWith("waymark/")) return;
  throw new WaymarkError(
    "branch-unconfirmed",
    `another device published this session to ${branch}`,
    "if that is the session's own branch, name it once with --branch; or name another",
  );
}
