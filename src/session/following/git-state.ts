// Works out what a checkpoint records of git, and packs the commits that travel with it.

import { holdsSecret } from "../../agents/index.ts";
import type { Oid } from "../../domain/ids.ts";
import { messagesOf, packCommits, versionsAddedBy } from "../../git/history/commit-packs.ts";
import { commitsBetween, treeOf } from "../../git/history/commits.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { showPath } from "../../git/objects/path.ts";
import { FILE, sameEntry } from "../../git/objects/tree-format.ts";
import { diffTrees, leafAt } from "../../git/objects/trees.ts";
import type { Repository } from "../../git/repository/repository.ts";
import { seed } from "../../git/repository/seed.ts";
import { anchorId, baseUnder, type GitState } from "../../timeline/facts.ts";
import { groundwork } from "../core/checkpoint.ts";
import { contextUploads } from "../core/context.ts";
import type { Workspace } from "../core/workspace.ts";
import { listed } from "../outgoing/outgoing.ts";
import { looksSecret } from "../outgoing/secret-files.ts";
import { branchFor } from "../repository/open-target.ts";

/** The most that the new commits of one save may pack to. */
const LARGEST_PACK = 100 * 2 ** 20;

interface Sending {
  /** Sends commits to a team even if they seem to hold a secret. */
  force?: boolean;
  /** The paths whose changes this checkpoint keeps from the team. */
  held?: string[];
}

/** Says why a team must not get these commits, if anything in them would be kept out of a checkpoint. */
async function objection(
  workspace: Workspace,
  repository: Repository,
  commits: Oid[],
  floor: Oid | null,
  { held = [] }: Sending,
): Promise<string | null> {
  const { objects } = workspace.session;
  await seed(
    objects,
    repository,
    commits.slice(-1).map((commit) => ({ commit, from: floor })),
  );
  const paths = new Set<string>();
  for (const { path, blob, before } of await versionsAddedBy(repository, commits)) {
    const wasSecret = async (): Promise<boolean> =>
      !!before && (await objects.has(before)) && looksSecret(objects, path, before);
    if (held.includes(path) || ((await looksSecret(objects, path, blob)) && !(await wasSecret())))
      paths.add(showPath(path));
  }
  if (paths.size > 0) return `they hold ${listed([...paths])}, which may be secret`;
  return (await holdsSecret(await messagesOf(repository, commits))) ? "a message holds what looks like a secret" : null;
}

/** Packs the commits of `head` that neither the git remote, the anchor nor the packs of `earlier` have. */
async function packsFor(
  workspace: Workspace,
  repository: Repository,
  head: Oid,
  earlier: GitState | null,
  sending: Sending,
): Promise<Pick<GitState, "packs" | "needs">> {
  const { session, call, anchor } = workspace;
  const none = { packs: null, needs: [head] };
  const [base, remote] = [baseUnder(anchor).commit, session.header.remote === null ? null : await repository.remote()];
  if (head === base) return none;
  const unpushed = await commitsBetween(
    repository,
    [head],
    [...(base ? [base] : []), ...(remote ? [`--remotes=${remote.name}`] : [])],
  );
  if (unpushed.length === 0) return none;
  const ids = new Set(unpushed.map(({ commit }) => commit));
  const floor = [...new Set(unpushed.flatMap(({ parents }) => parents).filter((parent) => !ids.has(parent)))];
  const sent = earlier?.packs && ids.has(earlier.head) ? { ...earlier, packs: earlier.packs } : null;
  if (sent?.head === head) return sent;
  const known = sent ? [...floor, sent.head] : floor;
  const fresh = (await commitsBetween(repository, [head], known)).map(({ commit }) => commit);
  const { sharedWith } = session.space;
  const reason =
    session.space.record.personal || sending.force
      ? null
      : await objection(workspace, repository, fresh, base, sending);
  if (reason) {
    call.warn(
      `the branch's commits stay on this device, because ${reason}; \`waymark save --force\` sends them to ${sharedWith}`,
    );
    return none;
  }
  const pack = await packCommits(repository, head, known, LARGEST_PACK);
  if (!pack) {
    call.warn(
      "the branch's new commits are over 100 MiB, so other devices get its files as uncommitted changes until you push",
    );
    return none;
  }
  if (sent) await session.fetch([sent.packs], call);
  const tree = new Map(sent ? await session.objects.tree(sent.packs) : []);
  const writer = new ObjectWriter(session.objects);
  tree.set(String(tree.size).padStart(6, "0"), { mode: FILE, oid: await writer.add("blob", pack) });
  const packs = await writer.addTree(tree);
  await writer.flush();
  return { packs, needs: [...new Set([...(sent?.needs ?? []), ...floor])] };
}

/** Returns where git stands, for a checkpoint at the workspace's position. It starts no process while git stands still. */
export async function gitStateNow(workspace: Workspace, sending: Sending = {}): Promise<GitState | null> {
  const { session, record, position, anchor, directory } = workspace;
  const { repository } = directory;
  if (!repository || !record.git?.head) return null;
  const { head, busy } = record.git;
  const earlier = (position && session.timeline.checkpoint(position)?.git) ?? null;
  // A branch that `open` made in place of the checkpoint's own goes by that one's name on other devices.
  const standsIn = earlier?.branch && record.branch?.startsWith(branchFor(session));
  const here = {
    branch: busy ? await repository.branch() : standsIn ? earlier.branch : record.branch,
    head,
    anchor: anchorId(anchor),
    base: baseUnder(anchor).commit,
  };
  const isSame = earlier?.head === head && earlier.branch === here.branch && earlier.base === here.base;
  if (isSame && (earlier.packs || !sending.force)) return { ...earlier, ...here };
  const remote = await repository.remote();
  const pushed =
    !!remote && here.branch !== null && !!(await repository.commit(`refs/remotes/${remote.name}/${here.branch}`));
  const { packs, needs } = await packsFor(workspace, repository, head, earlier, sending);
  return { ...here, packs, needs, pushed };
}

/** Records that git has moved on since the position was saved. Does nothing if it has not. */
export async function amendGitState(workspace: Workspace, git: GitState | null): Promise<void> {
  const { session, position, anchor, isAhead } = workspace;
  const earlier = position && session.timeline.checkpoint(position)?.git;
  const fields = ["branch", "head", "anchor", "packs"] as const;
  if (!git || !position || fields.every((field) => git[field] === earlier?.[field])) return;
  const { facts, uploads } = groundwork(session, { parent: position, anchor, isAhead });
  const packs = git.packs === earlier?.packs ? [] : contextUploads(git.packs, earlier?.packs ?? null);
  await session.record({
    facts: [...facts, { type: "git", checkpoint: position, git }],
    uploads: [...uploads, ...packs],
  });
}

/**
 * With autosave on, sends the commits that were made after the last turn, if they hold only what that turn saved. A team
 * gets commits only with a save.
 */
export async function sendLaterCommits(workspace: Workspace, repository: Repository): Promise<void> {
  const { device, session, position, record, anchor } = workspace;
  const head = record.git?.head;
  if (
    !head ||
    !position ||
    !session.space.record.personal ||
    device.settings.orDefaults(null).agents.autosave === "off"
  )
    return;
  const { timeline, objects } = session;
  const earlier = timeline.checkpoint(position)?.git;
  if (!earlier || position !== timeline.latest()?.id || session.isPartial(position, anchor)) return;
  const [tree, before] = await Promise.all([treeOf(repository, head), treeOf(repository, earlier.head)]);
  if (!tree || !before) return;
  await seed(
    objects,
    repository,
    [head, earlier.head].map((commit) => ({ commit, from: baseUnder(anchor).commit })),
  );
  const { contents } = await workspace.snapshot();
  // Opening the checkpoint must show no uncommitted change that this workspace does not have.
  for (const { path, after } of await diffTrees(objects, tree, workspace.saved.files)) {
    const isUntouched = sameEntry(await leafAt(objects, tree, path), await leafAt(objects, before, path));
    if (!isUntouched && !sameEntry(after, await leafAt(objects, contents.files, path))) return;
  }
  await amendGitState(workspace, await gitStateNow(workspace));
}
