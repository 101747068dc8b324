import * as z from "zod";
import type { Request } from "../../api/operations.ts";
import { defineTable } from "../../database/table.ts";
import { explain, WaymarkError } from "../../domain/errors.ts";
import { type CheckpointId, Oid } from "../../domain/ids.ts";
import { showPath } from "../../git/objects/path.ts";
import { leafAt, leavesUnder } from "../../git/objects/trees.ts";
import type { Environment } from "../../git/process/git.ts";
import { checkBranchName, commitOnAnchor } from "../../git/publishing/commit.ts";
import { openPullRequest, type PullRequest } from "../../git/publishing/forge.ts";
import { Destination } from "../../git/publishing/push.ts";
import { fetchInto } from "../../git/repository/prepare.ts";
import type { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { anchorId } from "../../timeline/facts.ts";
import { auditFact } from "../core/audit-fact.ts";
import type { Device } from "../core/device.ts";
import { type Point, resolveCheckpoint } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { ownPartOf } from "../following/own-part.ts";
import { baseOf } from "../repository/behind-base.ts";
import { commitMessage, readTrailers } from "../repository/commit-message.ts";
import { ensureAnchorIn } from "../repository/open-target.ts";
import { addLink } from "../sessions/link.ts";
import { pullIfPossible } from "../syncing/sync.ts";
import { mergeInto, refuseToMakeBase } from "./merge-target.ts";
import { assess, freshBaseProblem, refuseBase } from "./publish-check.ts";
import { refuseUnseen } from "./publish-preview.ts";

interface Published {
  branch: string;
  commit: Oid;
  checkpoint: CheckpointId;
  subject: string;
  remote: string;
  base: string | null;
  /** False when the commit was on the branch already. */
  pushed: boolean;
  merged: boolean;
  pullRequest: PullRequest | null;
}

interface Publication {
  session: Session;
  repository: Repository;
  destination: Destination;
  point: Extract<Point, { kind: "checkpoint" }>;
  branch: string;
  call: Call;
}

/** The commits that this device began to push and has no fact for. After a crash, one of them may be on the remote. */
export const PUBLISH_ATTEMPTS = defineTable({
  name: "publish-attempts",
  owner: "publish",
  scope: "session",
  row: z.array(Oid),
});

/**
 * Pushes the current checkpoint as one commit on the anchor. `env` is the environment for `gh` and `glab`. It holds the
 * workspace's lock only to read the workspace, so that no save waits for the network.
 */
export async function publish(
  device: Device,
  request: Request<"publish">,
  call: Call,
  env: Environment,
): Promise<Published> {
  const { cwd, pr = false, merge = false, verify = true } = request;
  if (pr && merge) throw new WaymarkError("usage", "--pr and --merge exclude each other", "give one of them");
  // Another device may have published since the last pull.
  await pullIfPossible([await device.workspaces.use(cwd, call, async ({ session }) => session.space)], call);
  const { workspace, point, repository, remote, branch, published } = await device.workspaces.use(
    cwd,
    call,
    async (open) => {
      const { problems, repository, remote, ...found } = await assess(open, request.branch);
      const problem = problems.remote ?? problems.saved ?? problems.changed ?? problems.branch;
      if (problem || !repository || !remote) throw problem;
      refuseUnseen(open.position, request.seen);
      const point = await ownPartOf(open, await resolveCheckpoint({ session: open.session, workspace: open }, "@"), {
        lands: merge,
      });
      const published = found.published && { commit: found.published.commit, refusal: problems.unpublished };
      return { workspace: open, point, repository, remote, branch: found.branch, published };
    },
  );
  const { session } = workspace;
  const base = baseOf(session);
  const target = pr || merge ? await checkedBase(session, base) : null;

  const destination = await Destination.of(repository, remote, verify, call);
  const publication = { session, repository, destination, point, branch, call };
  const { tip, defaultBranch } = await destination.readBranch(branch);
  refuseBase(branch, defaultBranch);
  const isOnBranch = published?.commit === tip && request.message === undefined && (await isOfPoint(publication, tip));
  if (isOnBranch && target === null) throw published.refusal;
  // Read the base's tip before checking it, so that a rewind after the check makes the push fail.
  const baseTip = merge && target ? await destination.readBranch(target) : null;
  const behind = await freshBaseProblem(workspace, target !== null);
  if (behind) throw behind;
  if (target && baseTip) refuseToMakeBase(remote, target, baseTip, point.anchor);
  const baseRemote = (target && (await repository.remoteOf(target))) || remote;

  const message = commitMessage(session, point.checkpoint, request.message);
  const commit = isOnBranch ? published.commit : await replaceBranch(publication, tip, message.text);
  const afterwards = (error: unknown): never => {
    const { code, message: cause, hint } = explain(error);
    throw new WaymarkError(code, `the commit is on ${branch}, but ${cause}`, hint, { cause: error });
  };
  if (target && baseTip) await mergeInto(publication, { base: target, tip: baseTip.tip, commit }).catch(afterwards);
  if (merge && baseRemote.name !== remote.name)
    call.warn(
      `this moved ${target} on ${remote.name}; to get the work into ${baseRemote.name}, run \`waymark publish --pr\``,
    );
  const draft =
    pr && target
      ? {
          remote: remote.url,
          upstream: baseRemote.url,
          branch,
          base: target,
          title: message.subject,
          body: message.body,
        }
      : null;
  const pullRequest = draft && (await openPullRequest(draft, { cwd: repository.root, env }, call));
  if (pullRequest?.open && pullRequest.url) await addLink(session, pullRequest.url, call).catch(afterwards);
  return {
    branch,
    commit,
    checkpoint: point.checkpoint.id,
    subject: message.subject,
    remote: remote.name,
    base,
    pushed: !isOnBranch,
    merged: merge,
    pullRequest,
  };
}

async function checkedBase({ device }: Session, base: string | null): Promise<string> {
  if (base === null)
    throw new WaymarkError(
      "no-base",
      "this session has no base branch",
      "name one with `waymark anchor`, or publish without --pr and --merge",
    );
  await checkBranchName(device.git, base);
  return base;
}

async function replaceBranch(publication: Publication, tip: Oid | null, message: string): Promise<Oid> {
  const { session, repository, destination, point, branch, call } = publication;
  const { device, objects } = session;
  const { anchor, contents, checkpoint } = point;
  await ensureAnchorIn(session, anchor, repository, call);
  const attempted = (await device.table(PUBLISH_ATTEMPTS).get(session.id)) ?? [];
  if (tip && !(await mayReplace(publication, tip, attempted)))
    throw new WaymarkError(
      "branch-moved",
      `${branch} on ${destination.remote.name} is at ${short(tip)}, which this session did not publish`,
      "publish to another branch with --branch; or bring that commit's work in, delete the branch there, and publish again",
    );
  await warnOfExtras(publication);

  const commit = await commitOnAnchor(repository, objects, { tree: contents.files, anchor, message }, call);
  await destination.sendLargeFiles(objects, contents, anchor.tree);
  await device.database.write([device.table(PUBLISH_ATTEMPTS).put(session.id, [...attempted, commit])]);
  await destination.replace(branch, commit, tip);
  const time = device.clock.now();
  await session.record(
    {
      facts: [
        { type: "publish", checkpoint: checkpoint.id, anchor: anchorId(anchor), branch, commit, time },
        auditFact(device, "publish", null, checkpoint.id),
      ],
    },
    [device.table(PUBLISH_ATTEMPTS).delete(session.id)],
  );
  return commit;
}

/**
 * Whether the branch's tip may be overwritten: it is in the anchor's history, or this session published it. Another
 * device could record a false `publish` fact, so the commit's own trailer must name the session too.
 */
async function mayReplace(publication: Publication, tip: Oid, attempted: Oid[]): Promise<boolean> {
  const { session, repository, point, branch } = publication;
  const { commit } = point.anchor;
  if (commit && (await repository.mergeBase(commit, [tip])) === tip) return true;
  const recorded = session.timeline.facts("publish").some((fact) => fact.branch === branch && fact.commit === tip);
  if (!recorded && !attempted.includes(tip)) return false;
  return readTrailers(await readCommit(publication, tip))?.session === session.id;
}

/**
 * Whether a commit is exactly these files on this anchor. `--merge` puts it on the base, so a fact alone is not
 * trusted.
 */
async function isOfPoint(publication: Publication, commit: Oid): Promise<boolean> {
  const { anchor, contents } = publication.point;
  const parent = anchor.commit ? `parent ${anchor.commit}\n` : "";
  return (await readCommit(publication, commit)).startsWith(`tree ${contents.files}\n${parent}author `);
}

async function readCommit({ session, repository, destination, call }: Publication, commit: Oid): Promise<string> {
  if (!(await repository.commit(commit)))
    await fetchInto(repository, destination.remote, commit, session.objects.bounds(), call);
  return (await repository.git.ask(["cat-file", "commit", commit])) ?? "";
}

/** Warns if the branch will hold more, or less, than the checkpoint's changes. */
async function warnOfExtras({ session, repository, destination, point, call }: Publication): Promise<void> {
  const { anchor, contents } = point;
  const { commit, pushed } = anchor;
  if (commit && pushed !== commit && (await repository.newestPushed(commit, destination.remote)) !== commit)
    call.warn(`the anchor ${short(commit)} is not on ${destination.remote.name} yet, so its commits are pushed too`);
  for (const path of (await leavesUnder(session.objects, contents.raw)).keys()) {
    if (await leafAt(session.objects, contents.files, path)) continue;
    return call.warn(`changes inside submodules and nested repositories, such as ${showPath(path)}, are not published`);
  }
}
