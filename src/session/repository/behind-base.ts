import { existsSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod";
import { defineTable } from "../../database/table.ts";
import { Oid, type SessionId } from "../../domain/ids.ts";
import {
  fetchTip,
  isAncestor,
  isOnlyElsewhere,
  isReachable,
  remoteHeads,
  wasOn,
} from "../../git/repository/base-branch.ts";
import { type Remote, Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { type Anchor, anchorId, baseUnder } from "../../timeline/facts.ts";
import { isSentWhole, maySendLostAnchor } from "../core/anchors.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import type { Space } from "../core/space.ts";
import type { Workspace } from "../core/workspace.ts";
import { lagsBehind } from "../core/workspace.ts";

/** Where the base branch stands. */
export interface BaseTip {
  base: string | null;
  /** Null if there is no repository, or no such branch. */
  tip: Oid | null;
  /** The remote that has the branch. Null when the local branch is the base. */
  remote: Remote | null;
}

export interface BaseCheck extends BaseTip {
  behind: boolean;
}

/** The result of the last check against the remote. It is valid until the anchor moves or the user fetches. */
const Verdict = z.object({
  anchor: Oid,
  tracked: Oid.nullable(),
  behind: z.boolean(),
  /** The remote has lost the anchor, and it was not uploaded. */
  lost: z.boolean().optional(),
});
export const BASE_CHECKS = defineTable({ name: "base-checks", owner: "repository", scope: "session", row: Verdict });

/** The branch that the session is meant for. Repairing the anchor can name one. */
export function baseOf({ timeline, header }: Session): string | null {
  return timeline.base ?? header.base;
}

/** Returns the base's commit that this device's work rests on: the session's anchor, unless git has led a workspace on. */
function anchorToCheck(session: Session): Anchor {
  const open = session.device.workspaces.all().filter((record) => record.session === session.id);
  return baseUnder(open.find((record) => !lagsBehind(record, session))?.anchor ?? session.anchor);
}

const trackedTip = (repository: Repository, remote: Remote, base: string): Promise<Oid | null> =>
  repository.commit(`refs/remotes/${remote.name}/${base}`);

/** Finds the base's tip on the repository's remote, or else locally. It never asks for a password, and changes no ref. */
export async function findBaseTip(repository: Repository | null, base: string | null, call: Call): Promise<BaseTip> {
  if (!repository || base === null) return { base, tip: null, remote: null };
  const remote = await repository.remote();
  const tip = remote && (await fetchTip(repository, remote, base, call));
  return tip ? { base, tip, remote } : { base, tip: await repository.commit(`refs/heads/${base}`), remote: null };
}

/**
 * Finds the newest commit of the anchor's history that came from the base, or null if none did. Later commits were
 * never pushed to the base, and are the user's own. Earlier ones count as the base's, even if it has since dropped
 * them.
 */
export async function forkPoint(repository: Repository, anchor: Anchor, found: BaseTip): Promise<Oid | null> {
  const { commit, pushed } = anchor;
  const { base, tip, remote } = found;
  if (commit === null || tip === null || base === null) return commit;
  const shared = await repository.mergeBase(commit, [tip]);
  if (!remote) return (await wasOn(repository, `refs/heads/${base}`, commit)) ? commit : shared;
  if (pushed === null || (shared && (await isAncestor(repository, pushed, shared)))) return shared;
  return (await isOnlyElsewhere(repository, remote, base, pushed)) ? shared : pushed;
}

export async function isBehind(repository: Repository, anchor: Anchor, found: BaseTip): Promise<boolean> {
  const { tip, remote } = found;
  if (tip === null || tip === anchor.commit) return false;
  if (anchor.commit === null) return true;
  if (remote) return (await forkPoint(repository, anchor, found)) !== tip;
  // A local branch may merely be older than the one that another device updated from.
  return (await repository.commit(anchor.commit)) !== null && !(await isAncestor(repository, tip, anchor.commit));
}

/**
 * Works out whether the anchor is behind the tip that was just fetched, and stores the verdict. If the git remote has
 * lost the anchor, this also queues it for upload, so that other devices can still get it.
 */
export async function recordBaseCheck(
  session: Session,
  repository: Repository,
  found: BaseTip,
  call: Call,
): Promise<boolean> {
  const [{ device }, anchor] = [session, anchorToCheck(session)];
  const { base, tip, remote } = found;
  const behind = await isBehind(repository, anchor, found);
  const isOnBase = remote && tip && anchor.pushed && (await isAncestor(repository, anchor.pushed, tip));
  const lost = !isOnBase && (await isAnchorLost(session, repository, call));
  if (lost && anchor.commit && maySendLostAnchor(session)) {
    const { commit } = anchor;
    await session.record({
      facts: [{ type: "anchor-lost", commit }],
      uploads: [{ kind: "anchor", commit, from: null }],
    });
  }
  const verdict = {
    anchor: anchorId(anchor),
    tracked: remote && base ? await trackedTip(repository, remote, base) : null,
    behind,
    ...(lost && !maySendLostAnchor(session) && { lost }),
  };
  const known = await device.table(BASE_CHECKS).get(session.id);
  if (JSON.stringify(known) !== JSON.stringify(verdict)) {
    await device.database.write([device.table(BASE_CHECKS).put(session.id, verdict)]);
    if (behind !== (known?.behind ?? false)) device.emit({ type: "base", session: session.id, behind });
  }
  return behind;
}

/** Whether this device holds the session's anchor, and neither the git remote nor the store has it. */
async function isAnchorLost(session: Session, repository: Repository, call: Call): Promise<boolean> {
  const { localObjects } = session;
  const { commit, pushed } = anchorToCheck(session);
  if (commit === null || pushed === null || !(await localObjects.anchorRange(commit))) return false;
  const remote = await repository.remote();
  if (!remote || isSentWhole(session, commit)) return false;
  return isLostFrom(remote, session, repository, pushed, call);
}

/**
 * Whether no branch of the remote has a commit any more. A remote that cannot be read is an error. In a team space any
 * doubt counts as not lost: a shallow clone cannot see all of a branch's history, and another remote than the session's
 * says nothing about that one.
 */
export async function isLostFrom(
  remote: Remote,
  { space, header }: Session,
  repository: Repository,
  commit: Oid,
  call: Call,
): Promise<boolean> {
  const heads = await remoteHeads(repository, remote, call);
  if (await isReachable(repository, commit, [...heads.values()])) return false;
  if (space.record.personal) return true;
  if (remote.url !== header.remote || existsSync(join(repository.commonDir, "shallow"))) return false;
  for (const [branch, known] of heads) {
    if (await repository.commit(known)) continue;
    const tip = await fetchTip(repository, remote, branch, call);
    if (tip && (await isReachable(repository, commit, [tip]))) return false;
  }
  return true;
}

/** Warns if the last check found that the remote has lost the anchor, and it was kept from the team. */
export async function warnIfAnchorLost(session: Session, call: Call): Promise<void> {
  const [{ device, id }, anchor] = [session, anchorToCheck(session)];
  const verdict = await device.table(BASE_CHECKS).get(id);
  if (!verdict?.lost || verdict.anchor !== anchorId(anchor)) return;
  call.warn(
    `the git remote no longer has the anchor ${short(verdict.anchor)}, so a teammate without it gets only the changed files; run \`waymark update\`, or set \`sync.upload-anchor = "always"\` in config.toml to send the team all of that commit`,
  );
}

export async function repositoryOf({ device, header }: Session, root: string): Promise<Repository | null> {
  const repository = await Repository.at(device.git, root);
  return repository?.format === header.format ? repository : null;
}

/**
 * Asks the remote whether the workspace is behind the base, and throws `remote-unreachable` if it cannot. A workspace
 * on an earlier anchor than its session's is behind too.
 */
export async function checkBaseNow({ session, root, record, call }: Workspace): Promise<BaseCheck> {
  const repository = await repositoryOf(session, root);
  const found = await findBaseTip(repository, baseOf(session), call);
  const behind = repository !== null && (await recordBaseCheck(session, repository, found, call));
  return { ...found, behind: behind || lagsBehind(record, session) };
}

/**
 * Whether the session is behind its base, by the last check or by what the repository has fetched since. It works
 * offline.
 */
async function isKnownBehind(session: Session, repository: Repository | null): Promise<boolean> {
  const [{ device }, anchor] = [session, anchorToCheck(session)];
  const base = baseOf(session);
  if (!repository || base === null) return false;
  const [remote, verdict] = await Promise.all([repository.remote(), device.table(BASE_CHECKS).get(session.id)]);
  const tracked = remote && (await trackedTip(repository, remote, base));
  const current = verdict?.anchor === anchorId(anchor) && verdict.tracked === tracked;
  if (current && (tracked || (remote && verdict.behind))) return verdict.behind;
  const tip = tracked ?? (await repository.commit(`refs/heads/${base}`));
  return isBehind(repository, anchor, { base, tip, remote: null });
}

/** Whether a listed session is behind its base. For one that is not open on this device, only the last check counts. */
export async function isSessionBehind(device: Device, space: Space, id: SessionId): Promise<boolean> {
  const open = device.workspaces.all().filter(({ session }) => session === id);
  const verdict = await device.table(BASE_CHECKS).get(id);
  const session = open[0] || verdict?.behind ? await Session.at(device, { space: space.id, session: id }) : null;
  const current = session?.timeline.anchor;
  if (!session || !current) return false;
  if (!open[0]) return anchorId(current) === verdict?.anchor;
  if (open.some((record) => lagsBehind(record, session))) return true;
  return isKnownBehind(session, await repositoryOf(session, open[0].root).catch(() => null));
}

/** Whether the workspace is known to be behind the base. Call it after a snapshot, which finds the repository. */
export async function isBehindBase({ directory, session, record }: Workspace): Promise<boolean> {
  return lagsBehind(record, session) || isKnownBehind(session, directory.repository);
}
