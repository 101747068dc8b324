import type { Call } from "../../call.ts";
import { codeOf, messageOf, WaymarkError } from "../../errors.ts";
import { isAncestor } from "../../git/base-branch.ts";
import { track } from "../../git/head.ts";
import { Merger } from "../../git/merge.ts";
import type { Repository } from "../../git/repository.ts";
import type { Oid } from "../../ids.ts";
import type { Settings } from "../../settings.ts";
import { short } from "../../short-id.ts";
import { type Anchor, anchorId } from "../../timeline/facts.ts";
import { anchorCargo, emptyAnchor, seedAnchor } from "../anchors.ts";
import { auditFact } from "../audit-fact.ts";
import { type BaseTip, baseOf, findBaseTip, forkPoint, judge, repositoryOf } from "../behind-base.ts";
import type { Device } from "../device.ts";
import { giveAnchor } from "../open-site.ts";
import type { Locator } from "../points.ts";
import type { Session } from "../session.ts";
import { noSession } from "../workspaces.ts";
import { type Arrived, arrive } from "./arrive.ts";
import { LABELS } from "./questions.ts";
import { Replay } from "./replay.ts";
import { loadMemory, loadStop, setStop } from "./state.ts";
import { locate, summarise, type UpdateSummary } from "./summary.ts";
import { type Hold, Updaters } from "./updater.ts";

export interface UpdateRequest extends Locator {
  /** Finishes on the present anchor, and looks for no newer. */
  continue?: boolean;
}

export interface Updated extends UpdateSummary, Arrived {
  replayed: number;
}

const STAYED: Arrived = { moved: false, head: null, capturesLeft: [], wip: null, changes: [] };

/** Moves the anchor to the base's tip, replays every checkpoint onto it, and then brings the workspace there. */
export async function update(device: Device, request: UpdateRequest, call: Call): Promise<Updated> {
  const site = await locate(device, request);
  const { session, root } = site;
  if (root === null) {
    const { name } = session.header;
    throw new WaymarkError("no-session", `"${name}" is not open on this device`, "open it with `waymark open` first");
  }
  const settings = device.settings.at(root, call);
  const repository = await repositoryOf(session, root);

  const work = async (hold: Hold): Promise<{ arrived: Arrived | null; replayed: number }> => {
    const held = { ...call, signal: hold.signal };
    const stop = await loadStop(session);
    if (repository) await giveAnchor(session, session.anchor, repository, held);
    if (!stop && !request.continue) await followBase(session, root, repository, settings, hold, held);
    const { automation } = settings.conflicts;
    const memory = await loadMemory(session);
    return Merger.use(session.objects, LABELS, async (merger) => {
      const replay = new Replay({ session, root, repository, merger, hold, call: held, automation, memory, stop });
      if (!(await replay.checkpoints())) return { arrived: null, replayed: replay.count };
      // The workspace was free until now, so something may have been saved meanwhile. A move is not cut short.
      const arrived = await device.workspaces.use(root, { ...call, signal: undefined }, async (workspace) => {
        if (workspace.session.id !== session.id) throw noSession(root);
        return (await replay.checkpoints()) ? arrive(workspace, replay) : null;
      });
      return { arrived, replayed: replay.count };
    });
  };
  const { arrived, replayed } = await Updaters.of(session).hold(session, call, work, (result) => !result.arrived);
  return { ...(await summarise(site)), ...(arrived ?? STAYED), replayed };
}

/** Makes the base's tip the anchor, if the anchor is behind it. From then on every checkpoint is pending. */
async function followBase(
  session: Session,
  root: string,
  repository: Repository | null,
  settings: Settings,
  hold: Hold,
  call: Call,
): Promise<void> {
  const { anchor: before, holdings, timeline } = session;
  const unfinished =
    timeline.pending().length > 0 ||
    anchorId(session.device.workspaces.get(root)?.anchor ?? before) !== anchorId(before);
  let found: BaseTip;
  try {
    call.progress({ step: "checking the base" });
    found = await findBaseTip(repository, baseOf(session), call);
  } catch (error) {
    if (!unfinished || codeOf(error) !== "remote-unreachable") throw error;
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
  if (!(await judge(session, repository, found, call))) return;

  const fork = await forkPoint(repository, before, found);
  const ground =
    fork === before.commit
      ? before
      : fork
        ? await repository.anchorAt(fork, remote)
        : emptyAnchor(session.objects.emptyTree);
  const anchor = await anchorFrom(session, repository, tip, remote !== null);
  const seeded = [
    ...(await seedAnchor(holdings, repository, ground)),
    ...(await seedAnchor(holdings, repository, anchor)),
  ];
  const left = { anchor: anchorId(before), ground };
  const fact = { type: "anchor", anchor, left, base, token: await hold.token() } as const;
  const cargo = anchorCargo(anchor, settings);
  if (fork && fork !== before.commit && !(await isAncestor(repository, fork, tip)))
    cargo.push({ kind: "anchor", commit: fork, from: null });
  await session.record({ facts: [fact, auditFact(session.device, "update", null, null)], cargo }, seeded);
  if (remote) await track(repository, remote, base, tip);
  if (fork !== before.commit)
    call.warn("the old anchor has commits that are not on the base; their changes are now part of the session's work");
}

/** Other devices can fetch a commit only from the remote that the session names. */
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

/** What is done stays done. Decisions on the checkpoint at which it stopped are forgotten. */
export async function cancelUpdate(device: Device, request: Locator): Promise<UpdateSummary> {
  const site = await locate(device, request);
  const updater = Updaters.of(site.session);
  updater.interrupt();
  await updater.turn(async () => {
    await device.database.write(setStop(site.session, null));
    await updater.release();
  });
  device.emit({ type: "updating", session: site.session.id });
  return summarise(site);
}
