import { resolve } from "node:path";
import pLimit from "p-limit";
import type { Request } from "../../api/operations.ts";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import { countChanged, recentCommits } from "../../git/repository/base-branch.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import type { PendingUpload } from "../../sync/replica.ts";
import { anchorId, type Contents, type SessionFact } from "../../timeline/facts.ts";
import { anchorSettings, anchorUploads, seedAnchor } from "../core/anchors.ts";
import { auditFact } from "../core/audit-fact.ts";
import { checkOut } from "../core/checkout.ts";
import type { Device } from "../core/device.ts";
import type { Session } from "../core/session.ts";
import { lagsBehind } from "../core/workspace.ts";
import { noSession } from "../core/workspaces.ts";
import { warnOfAnchor } from "../outgoing/outgoing.ts";
import { baseOf, findBaseTip, repositoryOf } from "../repository/behind-base.ts";
import { locate } from "./summary.ts";
import { anchorFrom } from "./update.ts";
import type { LeaseHold, Updaters } from "./updater.ts";

interface Candidate {
  commit: Oid;
  subject: string;
  author: string;
  time: string;
  changed: number;
  current: boolean;
}

/** Lists recent commits of the base as possible anchors, sorted by how few files on disk differ from each. */
export async function anchorCandidates(
  device: Device,
  request: Request<"anchorCandidates">,
  call: Call,
): Promise<Candidate[]> {
  const { session, files } = await device.workspaces.use(request.cwd, call, async (workspace) => ({
    session: workspace.session,
    files: (await workspace.snapshot()).contents.files,
  }));
  const { repository, tip } = await findSource(session, request, call);
  const commits = await recentCommits(repository, tip, request.limit ?? 50);
  let done = 0;
  const candidates = await pLimit(4).map(commits, async ({ commit, subject, author, time }) => {
    call.signal?.throwIfAborted();
    call.progress({ step: "comparing commits", done: done++, total: commits.length });
    const changed = await countChanged(repository, commit, session.objects, files);
    return {
      commit,
      subject,
      author,
      time: new Date(time).toISOString(),
      changed,
      current: commit === session.anchor.commit,
    };
  });
  return candidates.sort((a, b) => a.changed - b.changed);
}

/** Makes a commit the session's anchor. Nothing is merged: every checkpoint, and the disk, keeps exactly its files. */
export async function setAnchor(
  device: Device,
  request: Request<"setAnchor">,
  call: Call,
  updaters: Updaters,
): Promise<{ anchor: Oid; base: string | null; changed: number }> {
  const { session } = await locate(device, request);
  const { timeline, localObjects } = session;
  const { repository, base } = await findSource(session, request, call);
  const commit = await repository.commit(request.commit);
  if (!commit)
    throw new WaymarkError(
      "unknown-commit",
      `there is no commit "${request.commit}" in ${repository.root}`,
      "`waymark anchor` lists the likely ones",
    );
  const refuseUnfinished = (root: string): void => {
    const open = device.workspaces.get(root);
    if (timeline.pending().length === 0 && open && !lagsBehind(open, session)) return;
    throw new WaymarkError(
      "update-unfinished",
      "an update of this session is unfinished",
      "run `waymark update --continue` first",
    );
  };
  refuseUnfinished(device.workspaces.rootOf(request.cwd));

  const work = (hold: LeaseHold): Promise<number> =>
    device.workspaces.use(request.cwd, call, async (workspace) => {
      if (workspace.session.id !== session.id) throw noSession(workspace.root);
      refuseUnfinished(workspace.root);
      const before = session.anchor;
      const anchor = await anchorFrom(session, repository, commit, false);
      const { position, record } = workspace;
      const { contents } = await workspace.snapshot();
      const revisions = new Map<CheckpointId | null, Contents>([[null, session.baseContents(anchor)]]);
      const uploads: PendingUpload[] = anchorUploads(anchor, anchorSettings(session, workspace.root));
      for (const { id, parent } of timeline.checkpoints()) {
        const under = [workspace.anchor, before, ...timeline.anchorsAhead()].find((one) => session.contentsAt(id, one));
        const own = under && session.contentsAt(id, under);
        if (!own) continue;
        await session.fetchContents(own, under, call);
        revisions.set(id, own);
        uploads.push(session.revisionUpload(own, revisions.get(parent) ?? session.baseContents(anchor), anchor));
      }
      const captures = (await device.captures.list(session.id, "wip"))
        .filter((capture) => anchorId(capture.anchor) === anchorId(before))
        .map((capture) => device.captures.put({ ...capture, anchor }));
      const seeded = await seedAnchor(localObjects, repository, anchor);
      const token = await hold.token();
      // Make the new anchor the old one's ground, so that what other devices still save on the old one replays
      // unchanged.
      const left = anchorId(before) === commit ? {} : { left: { anchor: anchorId(before), ground: anchor } };
      const facts: SessionFact[] = [
        { type: "anchor", anchor, token, base, ...left },
        auditFact(device, "anchor", null, null),
      ];
      for (const [checkpoint, own] of revisions)
        if (checkpoint) facts.push({ type: "revision", checkpoint, anchor: commit, contents: own, token });
      await session.record({ facts, uploads }, [...seeded, ...captures]);
      await warnOfAnchor(session, anchor, call, before);
      const location = { position, anchor, merging: record.merging };
      if (record.git) await workspace.update({ git: { ...record.git, led: null } });
      await checkOut(workspace, {
        action: "anchor",
        ...location,
        contents,
        from: contents,
        undoable: false,
        leaving: "auto",
      });
      return countChanged(repository, commit, session.objects, contents.files);
    });
  return { anchor: commit, base, changed: await updaters.of(session).hold(session, call, work, () => false) };
}

async function findSource(
  session: Session,
  request: Request<"anchorCandidates">,
  call: Call,
): Promise<{ repository: Repository; base: string; tip: Oid }> {
  const root = session.device.workspaces.rootOf(resolve(request.cwd, request.repository ?? "."));
  const repository = await repositoryOf(session, root);
  if (!repository) {
    throw new WaymarkError(
      "no-repository",
      (await Repository.at(session.device.git, root))
        ? `${root} does not use ${session.header.format} object ids, as this session does`
        : `${root} is not a git repository`,
      "name a clone of the project with --repository DIR",
    );
  }
  const remote = await repository.remote();
  // Try several names: a session that began with no commit may name a branch that was never created.
  for (const base of request.base === undefined
    ? [baseOf(session), await repository.defaultBase(remote), "main", "master"]
    : [request.base]) {
    if (base === null) continue;
    const { tip } = await findBaseTip(repository, base, call).catch(async (error: unknown) => {
      if (codeOf(error) !== "remote-unreachable") throw error;
      call.warn(`going by what was last fetched: ${messageOf(error)}`);
      return { tip: (await repository.tipsOf(base, remote)).at(-1) };
    });
    if (tip) return { repository, base, tip };
  }
  throw new WaymarkError(
    "unknown-branch",
    `${root} has no branch ${request.base ?? "that could be the base"}`,
    "name the base with --base BRANCH",
  );
}
