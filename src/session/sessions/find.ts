import { codeOf, WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import { describeCommits } from "../../git/history/commits.ts";
import { isBranchName } from "../../git/publishing/commit.ts";
import { parsePullRequest, webAddress } from "../../git/publishing/forge.ts";
import type { CommitMessage } from "../../git/repository/commit-messages.ts";
import { fetchMessages, messagesFrom } from "../../git/repository/commit-messages.ts";
import { fetchInto } from "../../git/repository/prepare.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { anchorId } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import type { Landing } from "../core/points.ts";
import { Session } from "../core/session.ts";
import { redacted } from "../core/wording.ts";
import { followAll } from "../following/follow-all.ts";
import type { Origin } from "../following/origins.ts";
import { originOfNoted, originsOf, originsOfBranch } from "../following/origins.ts";
import { isOutOfDate, pushedAnchor } from "../following/published.ts";
import { baseOf } from "../repository/behind-base.ts";
import { readTrailers } from "../repository/commit-message.ts";
import { sharesHistory } from "../repository/same-repository.ts";
import { pullIfPossible } from "../syncing/sync.ts";
import { canonicalUrl } from "./link.ts";

interface SessionMatch {
  session: Session;
  /** The checkpoint behind a commit, where that is what was asked for. */
  checkpoint: CheckpointId | null;
  /** The commit, if it may be one that the session published. */
  commit?: Oid;
}

interface Search {
  device: Device;
  /** Without one, no clone is looked in. */
  cwd: string | undefined;
  call: Call;
  /** No git remote is asked. */
  offline?: boolean;
}

/**
 * Pulls, and then finds the session that `open` was asked for and the REF to open it at. The request may name a
 * session, a linked URL, or a commit, branch or pull request that came from one.
 */
export async function findSession(
  device: Device,
  request: { cwd: string; session: string },
  call: Call,
): Promise<{ session: Session; ref: string }> {
  await followAll(device, call);
  const problems = await pullIfPossible(device.spaces.all(), call);
  const { session, landing } = await findHere({ device, cwd: request.cwd, call }, request.session).catch(
    // A session that is missing after a failed pull is most likely missing because of it.
    (error: unknown) => Promise.reject(problems[0] ?? error),
  );
  if (landing?.published && isOutOfDate(session.timeline, landing.published))
    call.warn(
      `this opens it on the newer base; \`waymark diff --session ${short(landing.published.commit)}\` shows what was pushed`,
    );
  return { session, ref: landing?.checkpoint ?? "@" };
}

/** Finds a session among those that this device has, and what `text` holds of it if that is not simply the latest. */
export async function findHere(
  search: Search,
  text: string,
): Promise<{ session: Session; landing: Landing | undefined }> {
  const { session, checkpoint, commit } = await find(search, text);
  const [{ timeline }, { call }] = [session, search];
  if (checkpoint === null) return { session, landing: undefined };
  if (timeline.surviving(checkpoint) !== checkpoint) {
    call.warn(`the published checkpoint ${short(checkpoint)} was dropped or has not arrived, so this is the latest`);
    return { session, landing: undefined };
  }
  if (timeline.latest()?.id !== checkpoint)
    call.warn(
      `${short(checkpoint)} is the checkpoint behind that; the session has later checkpoints, as \`waymark log\` shows`,
    );
  const facts = timeline.facts("publish").filter((fact) => fact.checkpoint === checkpoint);
  // A commit that names the checkpoint and was not pushed by Waymark is a rebased copy of the last one that was.
  const published = commit && (facts.find((fact) => fact.commit === commit) ?? facts.at(-1));
  if (published && isOutOfDate(timeline, published))
    call.warn(`the published commit ${short(published.commit)} is out of date: the session has moved to a newer base`);
  const inGit = timeline.checkpoint(checkpoint)?.git?.anchor;
  const anchor = published
    ? pushedAnchor(timeline, published)
    : timeline.revisions(checkpoint).find((one) => anchorId(one.anchor) === inGit)?.anchor;
  return { session, landing: { checkpoint, anchor, published } };
}

async function find(search: Search, text: string): Promise<SessionMatch> {
  const url = canonicalUrl(text);
  if (url !== null) return byUrl(search, url);
  try {
    return { session: await Session.find(search.device, text), checkpoint: null };
  } catch (error) {
    if (codeOf(error) !== "unknown-session") throw error;
    const found =
      (await byPublication(search, text)) ?? (await byNote(search, text)) ?? (await byRevision(search, text));
    if (found) return found;
    throw error;
  }
}

const cloneAround = async ({ device, cwd }: Search): Promise<Repository | null> =>
  cwd === undefined ? null : Repository.at(device.git, device.workspaces.rootOf(cwd));

/** Finds a session by its `publish` facts. Unless several match, that needs neither a clone nor the git remote. */
async function byPublication(search: Search, text: string): Promise<SessionMatch | null> {
  const isCommit = /^[0-9a-f]{7,64}$/.test(text);
  const matches = (await Session.all(search.device)).flatMap((session) => {
    const fact = session.timeline
      .facts("publish")
      .findLast(({ branch, commit }) => branch === text || (isCommit && commit.startsWith(text)));
    return fact ? [{ session, checkpoint: fact.checkpoint, commit: fact.commit }] : [];
  });
  if (matches.length <= 1) return matches[0] ?? null;
  const found = await byRevision(search, text);
  if (found) return found;
  throw new WaymarkError(
    "ambiguous-session",
    `more than one session was published as "${text}"`,
    `give one of their ids: ${matches.map(({ session }) => short(session.id)).join(", ")}`,
  );
}

/** Finds a session by a commit that it noted or a branch that it was saved on. That needs no clone and no git remote. */
async function byNote(search: Search, text: string): Promise<SessionMatch | null> {
  const all = await Session.all(search.device);
  const made = /^[0-9a-f]{7,64}$/.test(text) && originOfNoted(all, ({ commit }) => commit.startsWith(text));
  if (made) return made;
  const repository = await cloneAround(search);
  const remote = await repository?.remote();
  const name = remote && text.startsWith(`${remote.name}/`) ? text.slice(remote.name.length + 1) : text;
  // The base branch is everybody's, so its name stands for the commit at its tip.
  const found: Origin[] = [];
  for (const origin of originsOfBranch(all, name))
    if (baseOf(origin.session) !== name && (!repository || (await sharesHistory(origin.session, repository))))
      found.push(origin);
  if (repository || new Set(found.map(({ session }) => session.header.project)).size <= 1) return found[0] ?? null;
  throw new WaymarkError(
    "ambiguous-session",
    `more than one project has a session on the branch "${text}"`,
    `run this in a clone, or give one of their ids: ${found.map(({ session }) => short(session.id)).join(", ")}`,
  );
}

/** Finds a session by a commit that the clone around `cwd`, or its remote, has. */
async function byRevision(search: Search, text: string): Promise<SessionMatch | null> {
  const repository = await cloneAround(search);
  if (!repository || text === "" || /\p{Cc}/u.test(text)) return null;
  const remote = await repository.remote();
  const base = await repository.defaultBase(remote);
  const baseTips = base === null ? [] : await repository.tipsOf(base, remote);
  const tips = [(await repository.tipsOf(text, remote)).at(-1), await repository.commit(text)].flatMap(
    (tip) => tip ?? [],
  );
  for (const tip of tips) {
    const found = await byCommits(
      search,
      await messagesFrom(repository.git, tip, baseTips.length > 0 ? baseTips : [tip]),
      repository,
    );
    if (found) return found;
  }
  if (tips[0])
    throw new WaymarkError(
      "unknown-session",
      `"${text}" is no session, and the commit ${short(tips[0])} came from none that this device has`,
      "see `waymark sessions`; if it is a teammate's, ask for an invite to their space",
    );
  if (!remote || !(await isBranchName(repository.git, text))) return null;
  return byRemoteRef(search, remote.url, /^[0-9a-f]{40}([0-9a-f]{24})?$/.test(text) ? text : `refs/heads/${text}`);
}

async function byUrl(search: Search, url: string): Promise<SessionMatch> {
  const pull = parsePullRequest(url);
  for (const space of search.device.spaces.all()) {
    const links = (await space.replica.catalogue()).links();
    const id = links.get(url) ?? links.get(await redacted(url)) ?? (pull && links.get(pull.url));
    const session = id && (await Session.at(search.device, { space: space.id, session: id }));
    if (session) return pull ? heldBy(search, session, pull) : { session, checkpoint: null };
  }
  const remote = pull && ((await remoteFor(search, pull.repository)) ?? `${pull.repository}.git`);
  const found = remote && (await byRemoteRef(search, remote, pull.ref));
  if (found) return found;
  throw new WaymarkError(
    "unknown-session",
    `no session is linked to ${url}${pull ? ", and no commit of a session could be fetched from it" : ""}`,
    "run `waymark link URL` where the session is open, or see `waymark sessions`",
  );
}

/**
 * Finds what a linked pull request holds. That is the last thing that the session pushed, unless it has used several
 * branches or made commits with git: then only the forge knows, and it is asked first.
 */
async function heldBy(
  search: Search,
  session: Session,
  pull: { repository: string; ref: string },
): Promise<SessionMatch> {
  const { timeline } = session;
  const [published, notes] = [timeline.facts("publish"), timeline.facts("commits")];
  const [last, made] = [published.at(-1), notes.flatMap(({ commits }) => commits).at(-1)];
  const hasBranches = published.some(({ branch }) => branch !== last?.branch);
  const remote = (hasBranches || made) && ((await remoteFor(search, pull.repository)) ?? session.header.remote);
  const asked = remote && (await byRemoteRef(search, remote, pull.ref).catch(() => null));
  search.call.signal?.throwIfAborted();
  if (asked && asked.session.id === session.id) return asked;
  if (last && hasBranches)
    search.call.warn(
      `the forge did not say what that pull request holds, so this is what was last pushed, to ${last.branch}`,
    );
  if (last) return { session, checkpoint: last.checkpoint, commit: last.commit };
  return (made && originOfNoted([session], ({ commit }) => commit === made.commit)) ?? { session, checkpoint: null };
}

/** Finds a git URL for a repository's web page that is known to work, such as the clone's own. */
async function remoteFor(search: Search, page: string): Promise<string | undefined> {
  const own = (await (await cloneAround(search))?.remotes()) ?? [];
  const recorded = (await Session.all(search.device)).flatMap(({ header }) => header.remote ?? []);
  const fits = (remote: string): boolean => webAddress(remote)?.toLowerCase() === page.toLowerCase();
  // A remote that is a local folder may mirror any repository, so it is worth a try.
  const folder = own.find(({ url }) => webAddress(url) === null)?.url;
  return [...own.map(({ url }) => url), ...recorded].find(fits) ?? folder;
}

async function byRemoteRef(search: Search, url: string, ref: string): Promise<SessionMatch | null> {
  if (search.offline) return null;
  const stores = new Map((await Session.all(search.device)).map(({ objects }) => [objects.format, objects]));
  for (const store of stores.values()) {
    const messages = await fetchMessages(store, url, ref, search.call);
    if (!messages) continue;
    const found = await byCommits(search, messages, null);
    const [tip] = messages;
    const repository = found || !tip ? null : await cloneAround(search);
    const remote = (await repository?.remotes())?.find((one) => one.url === url);
    if (!repository || !remote || !tip) return found;
    // The forge may have rebased the commits, and only their patches show where they came from.
    await fetchInto(repository, remote, tip.commit, store.bounds(), search.call);
    return byCommits(search, messages, repository);
  }
  return null;
}

/** Finds the session of the newest of `commits` that has one. Without a repository, only ids and trees can be compared. */
async function byCommits(
  search: Search,
  commits: CommitMessage[],
  repository: Repository | null,
): Promise<SessionMatch | null> {
  const all = await Session.all(search.device);
  const ids = commits.map(({ commit }) => commit);
  const origins = repository && (await originsOf(all, repository, await describeCommits(repository, ids)));
  for (const { commit, tree, message } of commits) {
    const found =
      (await byTrailer(search, commit, message)) ??
      origins?.get(commit) ??
      originOfNoted(all, (change) => change.commit === commit || (!repository && change.tree === tree));
    if (found) return found;
  }
  return null;
}

async function byTrailer({ device }: Search, commit: Oid, message: string): Promise<SessionMatch | null> {
  const trailers = readTrailers(message);
  if (!trailers) return null;
  for (const space of device.spaces.all()) {
    const session = await Session.at(device, { space: space.id, session: trailers.session });
    if (session) return { session, checkpoint: trailers.checkpoint, commit };
  }
  throw new WaymarkError(
    "unknown-session",
    `that commit comes from the session ${short(trailers.session)}, which is in none of this device's spaces`,
    "ask its author for an invite to its space, and run `waymark join`",
  );
}
