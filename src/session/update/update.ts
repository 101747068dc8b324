import type { Request } from "../../api/operations.ts";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { Merger } from "../../git/diff/merge.ts";
import { isAncestor } from "../../git/repository/base-branch.ts";
import { track } from "../../git/repository/head.ts";
import type { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { type Anchor, anchorId, baseUnder } from "../../timeline/facts.ts";
import { anchorSettings, anchorUploads, emptyAnchor, maySendLostAnchor, seedAnchor } from "../core/anchors.ts";
import { auditFact } from "../core/audit-fact.ts";
import { groundwork } from "../core/checkpoint.ts";
import type { Device } from "../core/device.ts";
import type { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import { lagsBehind } from "../core/workspace.ts";
import { noSession } from "../core/workspaces.ts";
import { isMerged, noteLandings } from "../following/landed.ts";
import { warnOfAnchor } from "../outgoing/outgoing.ts";
import { explainTrouble } from "../repository/base-trouble.ts";
import {
  type BaseTip,
  baseOf,
  forkPoint,
  isBehind,
  isLostFrom,
  knownTrouble,
  recordBaseCheck,
  repositoryOf,
} from "../repository/behind-base.ts";
import { ensureAnchorIn } from "../repository/open-target.ts";
import { moveWorkspace, type WorkspaceMove } from "./move-workspace.ts";
import { findUpdateTip } from "./new-base.ts";
import { LABELS } from "./questions.ts";
import { Replay } from "./replay.ts";
import { loadPastDecisions, loadStop, setStop } from "./state.ts";
import { locate, summarise, type UpdateSummary } from "./summary.ts";
import type { LeaseHold, Updaters } from "./updater.ts";

interface Updated extends UpdateSummary, WorkspaceMove {
  replayed: number;
}

const NOT_MOVED: WorkspaceMove = { moved: false, head: null, capturesLeft: [], wip: null, changes: [] };

/** Moves the anchor to the base's tip, replays every checkpoint onto it, and then brings the workspace there. */
export async function update(
  device: Device,
  request: Request<"update">,
  call: Call,
  updaters: Updaters,
): Promise<Updated> {
  if (request.cwd !== undefined) await device.workspaces.current(device.workspaces.rootOf(request.cwd), call);
  const located = await locate(device, request);
  const { session, root } = located;
  if (root === null) {
    const { name } = session.header;
    throw new WaymarkError("no-session", `"${name}" is not open on this device`, "open it with `waymark open` first");
  }
  const updater = updaters.of(session);
  const { processing } = updater;
  const settings = device.settings.at(root, call);
  const repository = await repositoryOf(session, root);

  const work = async (hold: LeaseHold): Promise<{ workspaceMove: WorkspaceMove | null; replayed: number }> => {
    const held = { ...call, signal: hold.signal };
    const stop = await loadStop(session);
    if (repository) await ensureAnchorIn(session, baseUnder(session.anchor), repository, held);
    await device.workspaces.use(root, held, (workspace) => recordCarried(workspace, session));
    if (request.base !== undefined && (stop || request.continue))
      throw new WaymarkError(
        "update-unfinished",
        "the base cannot change during an update",
        "finish it with `waymark update --continue` first",
      );
    if (!stop && !request.continue) await followBase(session, root, repository, hold, held, request.base);
    const { automation } = settings.conflicts;
    const pastDecisions = await loadPastDecisions(session);
    return Merger.use(session.objects, LABELS, async (merger) => {
      const replay = new Replay({
        session,
        root,
        repository,
        merger,
        hold,
        processing,
        call: held,
        automation,
        pastDecisions,
        stop,
      });
      if (!(await replay.checkpoints())) return { workspaceMove: null, replayed: replay.count };
      // Replay again under the lock, since a checkpoint may have been saved meanwhile. The call has no signal here, so
      // that the checkout is not cut short.
      const workspaceMove = await device.workspaces.use(root, { ...call, signal: undefined }, async (workspace) => {
        if (workspace.session.id !== session.id) throw noSession(root);
        return (await replay.checkpoints()) ? moveWorkspace(workspace, replay) : null;
      });
      return { workspaceMove, replayed: replay.count };
    });
  };
  const { workspaceMove, replayed } = await updater.hold(session, call, work, (result) => !result.workspaceMove);
  return { ...(await summarise(located, updater)), ...(workspaceMove ?? NOT_MOVED), replayed };
}

/** Records the position as git has carried it, so that the update starts from what the user has settled in git. */
async function recordCarried(workspace: Workspace, session: Session): Promise<void> {
  const { position: parent, anchor, isAhead, root, call } = workspace;
  if (workspace.session.id !== session.id) throw noSession(root);
  const edit = groundwork(session, { parent, anchor, isAhead });
  if (edit.facts.length === 0) return;
  await session.record(edit);
  await warnOfAnchor(session, anchor, call, session.anchor);
}

/** Makes the base's tip the anchor, if the anchor is behind it. From then on every checkpoint is pending. */
async function followBase(
  session: Session,
  root: string,
  repository: Repository | null,
  hold: LeaseHold,
  call: Call,
  newBase?: string,
): Promise<void> {
  const { localObjects, timeline } = session;
  const [before, record] = [baseUnder(session.anchor), session.device.workspaces.get(root)];
  const unfinished = timeline.pending().length > 0 || (record !== undefined && lagsBehind(record, session));
  let found: BaseTip;
  try {
    call.progress({ step: "checking the base" });
    found = await findUpdateTip(session, repository, newBase, call);
  } catch (error) {
    if (!unfinished || newBase || !["remote-unreachable", "no-base"].includes(codeOf(error) ?? "")) throw error;
    return call.warn(`finishing the update that was begun, since ${messageOf(error)}`);
  }
  const { base, tip, remote } = found;
  if (!repository || base === null || tip === null) {
    if (unfinished) return;
    const first = before.commit === null ? "set its anchor with `waymark anchor --repository CLONE`; then, " : "";
    throw new WaymarkError(
      "no-base",
      !repository
        ? `${root} is not a git repository, so there is no base to update from`
        : base === null
          ? "this session has no base branch"
          : `the base branch "${base}" is neither here nor on the remote`,
      repository
        ? "`waymark anchor --base BRANCH` lists a branch's commits, of which you can make one the anchor"
        : `${first}in a clone of the project, run \`waymark open ${short(session.id)}\`, and update there`,
    );
  }
  await noteLandings(session, repository, tip, call);
  // HEAD could not follow, so the base's later changes would only get in the way of leaving the branch.
  const head = record?.git?.head;
  if (newBase === undefined && !unfinished && isMerged(timeline) && head && !(await isAncestor(repository, head, tip)))
    return call.warn(`${base} has all of this session's work, so there is nothing to update`);
  if (!(await recordBaseCheck(session, repository, found, call)) && !(await isBehind(repository, before, found))) {
    if (base === baseOf(session)) return;
    return session.record({ facts: [{ type: "anchor", anchor: session.anchor, base, token: await hold.token() }] });
  }
  const trouble = await knownTrouble(session);
  if (trouble) call.warn(`${explainTrouble(trouble).message}; only the session's own work is replayed`);

  const isOnOwnRemote = remote !== null && remote.name === (await repository.remote())?.name;
  const anchor = await anchorFrom(session, repository, tip, isOnOwnRemote);
  const seeded = await seedAnchor(localObjects, repository, anchor);
  const leave = async (old: Anchor): Promise<{ anchor: Oid; ground: Anchor }> => {
    const at = await forkPoint(repository, old, found);
    const ground =
      at === old.commit ? old : at ? await repository.anchorAt(at, remote) : emptyAnchor(session.objects.emptyTree);
    seeded.push(...(await seedAnchor(localObjects, repository, ground)));
    return { anchor: anchorId(old), ground };
  };
  const lefts = [await leave(before)];
  const fork = lefts[0]?.ground.commit ?? null;
  // An anchor that git led to needs a ground of its own only if it has commits that were never pushed.
  for (const ahead of timeline.anchorsAhead().map(baseUnder))
    if (ahead.pushed !== ahead.commit && ahead.commit && (await repository.commit(ahead.commit)))
      lefts.push(await leave(ahead));
  const token = await hold.token();
  const facts = lefts.map((left) => ({ type: "anchor", anchor, left, base, token }) as const);
  const uploads = anchorUploads(anchor, anchorSettings(session, root));
  if (fork && fork !== before.commit && !(await isAncestor(repository, fork, tip))) {
    if (!remote || (maySendLostAnchor(session) && (await isLostFrom(remote, session, repository, fork, call))))
      uploads.push({ kind: "anchor", commit: fork, from: null });
  }
  await session.record({ facts: [...facts, auditFact(session.device, "update", null, null)], uploads }, seeded);
  await warnOfAnchor(session, anchor, call, before);
  if (remote) await track(repository, remote, base, tip);
  if (fork !== before.commit)
    call.warn("the old anchor has commits that are not on the base; their changes are now part of the session's work");
}

/**
 * Describes a commit as an anchor. It counts as pushed only if the session names a remote, because other devices can
 * fetch it from nowhere else.
 */
export async function anchorFrom(
  { header }: Session,
  repository: Repository,
  commit: Oid,
  onRemote: boolean,
): Promise<Anchor> {
  const anchor = await repository.anchorAt(
    commit,
    header.remote === null || onRemote ? null : await repository.remote(),
  );
  return onRemote && header.remote !== null ? { ...anchor, pushed: commit } : anchor;
}

/** Cancels an update. Replayed checkpoints stay replayed, and decisions at the current stop are forgotten. */
export async function cancelUpdate(
  device: Device,
  request: Request<"cancelUpdate">,
  updaters: Updaters,
): Promise<UpdateSummary> {
  const located = await locate(device, request);
  const updater = updaters.of(located.session);
  updater.interrupt();
  await updater.lock(async () => {
    await device.database.write(setStop(located.session, null));
    await updater.release();
  });
  device.emit({ type: "updating", session: located.session.id });
  return summarise(located, updater);
}
