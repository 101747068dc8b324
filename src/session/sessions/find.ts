import { codeOf, WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import { isBranchName } from "../../git/publishing/commit.ts";
import { parsePullRequest, webAddress } from "../../git/publishing/forge.ts";
import { fetchMessages, messagesFrom } from "../../git/repository/commit-messages.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import { redacted } from "../core/wording.ts";
import { readTrailers } from "../repository/commit-message.ts";
import { pullIfPossible } from "../syncing/sync.ts";
import { canonicalUrl } from "./link.ts";

interface SessionMatch {
  session: Session;
  /** The checkpoint that was published, where that is what was asked for. */
  checkpoint: CheckpointId | null;
}

interface Search {
  device: Device;
  cwd: string;
  call: Call;
}

/**
 * Pulls, and then finds the session that `open` was asked for and the REF to open it at. The request may name a
 * session, a linked URL, or a published commit, branch or pull request.
 */
export async function findSession(
  device: Device,
  request: { cwd: string; session: string },
  call: Call,
): Promise<{ session: Session; ref: string }> {
  const problems = await pullIfPossible(device.spaces.all(), call);
  const { session, checkpoint } = await find({ device, cwd: request.cwd, call }, request.session).catch(
    // A session that is missing after a failed pull is most likely missing because of it.
    (error: unknown) => Promise.reject(problems[0] ?? error),
  );
  const { timeline } = session;
  if (checkpoint === null) return { session, ref: "@" };
  if (timeline.surviving(checkpoint) !== checkpoint) {
    call.warn(`the published checkpoint ${short(checkpoint)} was dropped or has not arrived, so this is the latest`);
    return { session, ref: "@" };
  }
  if (timeline.latest()?.id !== checkpoint)
    call.warn(
      `${short(checkpoint)} is what was published; the session has later checkpoints, as \`waymark log\` shows`,
    );
  return { session, ref: checkpoint };
}

async function find(search: Search, text: string): Promise<SessionMatch> {
  const url = canonicalUrl(text);
  if (url !== null) return byUrl(search, url);
  try {
    return { session: await Session.find(search.device, text), checkpoint: null };
  } catch (error) {
    if (codeOf(error) !== "unknown-session") throw error;
    const found = (await byPublication(search, text)) ?? (await byRevision(search, text));
    if (found) return found;
    throw error;
  }
}

const cloneAround = ({ device, cwd }: Search): Promise<Repository | null> =>
  Repository.at(device.git, device.workspaces.rootOf(cwd));

/** Finds a session by its `publish` facts. Unless several match, that needs neither a clone nor the git remote. */
async function byPublication(search: Search, text: string): Promise<SessionMatch | null> {
  const isCommit = /^[0-9a-f]{7,64}$/.test(text);
  const matches = (await Session.all(search.device)).flatMap((session) => {
    const fact = session.timeline
      .facts("publish")
      .findLast(({ branch, commit }) => branch === text || (isCommit && commit.startsWith(text)));
    return fact ? [{ session, checkpoint: fact.checkpoint }] : [];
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

/** Finds a session by the trailer of a commit that the clone around `cwd`, or its remote, has. */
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
    const found = await byTrailer(
      search,
      await messagesFrom(repository.git, tip, baseTips.length > 0 ? baseTips : [tip]),
    );
    if (found) return found;
  }
  if (tips[0])
    throw new WaymarkError(
      "unknown-session",
      `"${text}" is no session, and the commit ${short(tips[0])} was not published by Waymark`,
      "see `waymark sessions`, or give a commit with a Waymark-Session trailer",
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
    if (session) return { session, checkpoint: (pull && session.timeline.facts("publish").at(-1)?.checkpoint) ?? null };
  }
  const found = pull && (await byRemoteRef(search, await remoteFor(search, pull.repository), pull.ref));
  if (found) return found;
  throw new WaymarkError(
    "unknown-session",
    `no session is linked to ${url}${pull ? ", and no published commit could be fetched from it" : ""}`,
    "run `waymark link URL` where the session is open, or see `waymark sessions`",
  );
}

/** Chooses the git URL for a repository's web page. It prefers one that is known to work, such as the clone's own. */
async function remoteFor(search: Search, page: string): Promise<string> {
  const own = (await (await cloneAround(search))?.remotes()) ?? [];
  const recorded = (await Session.all(search.device)).flatMap(({ header }) => header.remote ?? []);
  const fits = (remote: string): boolean => webAddress(remote)?.toLowerCase() === page.toLowerCase();
  // A remote that is a local folder may mirror any repository, so it is worth a try.
  const folder = own.find(({ url }) => webAddress(url) === null)?.url;
  return [...own.map(({ url }) => url), ...recorded].find(fits) ?? folder ?? `${page}.git`;
}

async function byRemoteRef(search: Search, url: string, ref: string): Promise<SessionMatch | null> {
  const stores = new Map((await Session.all(search.device)).map(({ objects }) => [objects.format, objects]));
  for (const store of stores.values()) {
    const messages = await fetchMessages(store, url, ref, search.call);
    if (messages) return byTrailer(search, messages);
  }
  return null;
}

async function byTrailer({ device }: Search, messages: string[]): Promise<SessionMatch | null> {
  const trailers = messages.map(readTrailers).find((found) => found !== null);
  if (!trailers) return null;
  for (const space of device.spaces.all()) {
    const session = await Session.at(device, { space: space.id, session: trailers.session });
    if (session) return { session, checkpoint: trailers.checkpoint };
  }
  throw new WaymarkError(
    "unknown-session",
    `that commit comes from the session ${short(trailers.session)}, which is in none of this device's spaces`,
    "ask its author for an invite to its space, and run `waymark join`",
  );
}
