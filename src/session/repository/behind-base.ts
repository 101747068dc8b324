import * as z from "zod";
import { defineTable } from "../../database/table.ts";
import { Oid, type SessionId } from "../../domain/ids.ts";
import { isPartlyPromised } from "../../git/packs/packs.ts";
import { isRemoteAt } from "../../git/publishing/address.ts";
import {
  fetchTip,
  isAncestor,
  isOnlyElsewhere,
  isReachable,
  lastOn,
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
import { BaseTrouble, findGoneBase, warnOfTrouble } from "./base-trouble.ts";

/** Where the base branch stands. */
export interface BaseTip {
  base: string | null;
  /** Null if there is no repository, or no such branch. */
  tip: Oid | null;
  /** The remote that has the branch. Null when the local branch is the base. */
  remote: Remote | null;
  /** When the base is being changed, where the former one last was. */
  formerTip?: Oid;
}

export interface BaseCheck extends BaseTip {
  behind: boolean;
  trouble: BaseTrouble | null;
}

/** The result of the last check against the remote. It is valid until the anchor moves or the user fetches. */
const Verdict = z.object({
  anchor: Oid,
  tracked: Oid.nullable(),
  behind: z.boolean(),
  /** The remote has lost the anchor, and it was not uploaded. */
  lost: z.boolean().optional(),
  /** Where the remote last had the base. It is carried from one check to the next. */
  seen: z.object({ base: z.string(), tip: Oid }).optional(),
  trouble: BaseTrouble.optional(),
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

/** Finds the base's tip on its remote, or else locally. It never asks for a password, and changes no ref. */
export async function findBaseTip(repository: Repository | null, base: string | null, call: Call): Promise<BaseTip> {
  if (!repository || base === null) return { base, tip: null, remote: null };
  const remote = await repository.remoteOf(base);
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
  const { base, tip, remote, formerTip } = found;
  if (commit === null || tip === null || base === null) return commit;
  if (formerTip) return repository.mergeBase(commit, [tip, formerTip]);
  const shared = await repository.mergeBase(commit, [tip]);
  if (shared === commit) return commit;
  if (!remote) return (await wasOn(repository, `refs/heads/${base}`, commit)) ? commit : shared;
  const isShared = async (one: Oid): Promise<boolean> => shared !== null && isAncestor(repository, one, shared);
  // `pushed` says nothing about a fork's upstream, nor about commits that were dropped before the session began.
  const isKnown = pushed !== null && remote.name === (await repository.remote())?.name;
  const dropped = isKnown && !(await isShared(pushed)) && !(await isOnlyElsewhere(repository, remote, base, pushed));
  const logged = await lastOn(repository, `refs/remotes/${remote.name}/${base}`, commit);
  if (dropped) return logged && (await isAncestor(repository, pushed, logged)) ? logged : pushed;
  return logged && !(await isShared(logged)) ? logged : shared;
}

/** Where the session's base last was, for when it is no longer on the remote or is being left. */
export async function lastTipOf(session: Session, repository: Repository): Promise<Oid | null> {
  const base = baseOf(session);
  if (base === null) return null;
  const [remote, seen] = [await repository.remoteOf(base), await seenTip(session, base)];
  const onRemote =
    (remote && (await trackedTip(repository, remote, base))) ?? (seen && (await repository.commit(seen)));
  return onRemote ?? repository.commit(`refs/heads/${base}`);
}

async function seenTip({ device, id }: Session, base: string): Promise<Oid | null> {
  const seen = (await device.table(BASE_CHECKS).get(id))?.seen;
  return seen?.base === base ? seen.tip : null;
}

/** Finds out whether the base, whose tip was just fetched, is gone from the remote or has dropped commits of the anchor. */
async function findTrouble(
  session: Session,
  repository: Repository,
  found: BaseTip,
  call: Call,
): Promise<BaseTrouble | null> {
  const anchor = anchorToCheck(session);
  const { base, tip, remote, formerTip } = found;
  if (base === null || formerTip) return null;
  if (remote && tip) {
    const dropped = tip === anchor.commit ? null : await forkPoint(repository, anchor, found);
    const isLacking = dropped && (await repository.commit(dropped)) && !(await isAncestor(repository, dropped, tip));
    return isLacking ? { kind: "rewritten", base, remote: remote.name, dropped } : null;
  }
  const expected = await repository.remoteOf(base);
  return (
    expected && findGoneBase(repository, { remote: expected, base, anchor, seen: await seenTip(session, base) }, call)
  );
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
  const trouble = await findTrouble(session, repository, found, call);
  const behind = trouble?.kind !== "gone" && (await isBehind(repository, anchor, found));
  const isOnBase = remote && tip && anchor.pushed && (await isAncestor(repository, anchor.pushed, tip));
  const lost = !isOnBase && (await isAnchorLost(session, repository, call));
  if (lost && anchor.commit && maySendLostAnchor(session)) {
    const { commit } = anchor;
    await session.record({
      facts: [{ type: "anchor-lost", commit }],
      uploads: [{ kind: "anchor", commit, from: null }],
    });
  }
  const known = await device.table(BASE_CHECKS).get(session.id);
  const seen = remote && base && tip ? { base, tip } : known?.seen;
  const from = base === null ? null : await repository.remoteOf(base);
  const verdict = {
    anchor: anchorId(anchor),
    tracked: from && base && (remote || trouble) ? await trackedTip(repository, from, base) : null,
    behind,
    ...(lost && !maySendLostAnchor(session) && { lost }),
    ...(seen && { seen }),
    ...(trouble && { trouble }),
  };
  if (JSON.stringify(known) !== JSON.stringify(verdict)) {
    await device.database.write([device.table(BASE_CHECKS).put(session.id, verdict)]);
    if (behind !== (known?.behind ?? false) || trouble?.kind !== known?.trouble?.kind)
      device.emit({ type: "base", session: session.id, behind });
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
  { space, header, objects }: Session,
  repository: Repository,
  commit: Oid,
  call: Call,
): Promise<boolean> {
  const heads = await remoteHeads(repository, remote, call);
  if (await isReachable(repository, commit, [...heads.values()])) return false;
  // The files that a partial clone left out may have gone with the commit, and an upload would wait for them for ever.
  if (await isPartlyPromised(objects, commit)) return false;
  if (space.record.personal) return true;
  if (!isRemoteAt(remote, header.remote) || (await repository.isShallow())) return false;
  for (const [branch, known] of heads) {
    if (await repository.commit(known)) continue;
    const tip = await fetchTip(repository, remote, branch, call);
    if (tip && (await isReachable(repository, commit, [tip]))) return false;
  }
  return true;
}

/** What the last check found wrong with the base, if the session still has that base and that anchor. */
export async function knownTrouble(session: Session): Promise<BaseTrouble | null> {
  const verdict = await session.device.table(BASE_CHECKS).get(session.id);
  if (!verdict?.trouble || verdict.trouble.base !== baseOf(session)) return null;
  return verdict.trouble.kind === "gone" || verdict.anchor === anchorId(anchorToCheck(session))
    ? verdict.trouble
    : null;
}

/** Warns if the last check found that the base is gone from the remote, or was rewritten. */
export async function warnOfBase(session: Session, call: Call): Promise<void> {
  const trouble = await knownTrouble(session);
  if (trouble) warnOfTrouble(trouble, call);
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

/** Asks the remote where the session's base stands, and stores the verdict. */
export async function checkSessionBase(
  session: Session,
  repository: Repository | null,
  call: Call,
): Promise<BaseCheck> {
  const found = await findBaseTip(repository, baseOf(session), call);
  if (!repository) return { ...found, behind: false, trouble: null };
  const behind = await recordBaseCheck(session, repository, found, call);
  const trouble = await knownTrouble(session);
  return { ...found, tip: trouble?.kind === "gone" ? null : found.tip, behind, trouble };
}

/**
 * Asks the remote whether the workspace is behind the base, and throws `remote-unreachable` if it cannot. A workspace
 * on an earlier anchor than its session's is behind too.
 */
export async function checkBaseNow({ session, root, record, call }: Workspace): Promise<BaseCheck> {
  const check = await checkSessionBase(session, await repositoryOf(session, root), call);
  return { ...check, behind: check.behind || lagsBehind(record, session) };
}

/**
 * Whether the session is behind its base, by the last check or by what the repository has fetched since. It works
 * offline.
 */
async function isKnownBehind(session: Session, repository: Repository | null): Promise<boolean> {
  const [{ device }, anchor] = [session, anchorToCheck(session)];
  const base = baseOf(session);
  if (!repository || base === null) return false;
  const [remote, verdict] = await Promise.all([repository.remoteOf(base), device.table(BASE_CHECKS).get(session.id)]);
  const tracked = remote && (await trackedTip(repository, remote, base));
  const current = verdict?.anchor === anchorId(anchor) && verdict.tracked === tracked;
  if (current && (tracked || (remote && (verdict.behind || verdict.trouble)))) return verdict.behind;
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
