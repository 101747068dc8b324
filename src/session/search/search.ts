import { agentNamed, Format } from "../../agents/index.ts";
import type { Output, Request } from "../../api/operations.ts";
import { codeOf } from "../../domain/errors.ts";
import { CheckpointId, SessionId, SpaceId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { SECOND } from "../../runtime/durations.ts";
import { termsIn } from "../../search/query.ts";
import type { Found, Query } from "../../search/reader.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import type { Indexer } from "./indexer.ts";
import { sessionsOfProject, teamAt } from "./project.ts";

type Hit = Output<"search">[number];

/** Indexing that has taken longer than this is a long job, and a search does not wait for its end. */
const PATIENCE_MS = 8 * SECOND;
const STEP_MS = 250;

/** Lets the index catch up, so that a search finds what was saved or synced a moment ago. */
async function letCatchUp({ clock }: Device, indexer: Indexer, wait: boolean, call: Call): Promise<void> {
  const caughtUp = indexer.catchUp({ retry: wait }).then(() => true);
  while (!(await Promise.race([caughtUp, clock.sleep(STEP_MS)]))) {
    call.signal?.throwIfAborted();
    const isLong = indexer.isOnlyRetrying || clock.elapsed() - indexer.busySince > PATIENCE_MS;
    if (isLong && !wait && indexer.index.isOpen) return;
    call.progress({ step: "indexing sessions", ...indexer.progress });
  }
}

/** Null if the hit has been dropped or erased, and the index has yet to hear of that. */
async function hitOf(device: Device, found: Found): Promise<Hit | null> {
  const session = await Session.at(device, {
    space: SpaceId.parse(found.space),
    session: SessionId.parse(found.session),
  });
  if (!session) return null;
  const { timeline, header, space } = session;
  const checkpoint = found.checkpoint ? timeline.checkpoint(CheckpointId.parse(found.checkpoint)) : timeline.latest();
  if (!checkpoint || timeline.isDropped(checkpoint.id)) return null;
  const { conversation, message, role, excerpt, highlights, subagent, agent } = found;
  return {
    session: session.id,
    checkpoint: checkpoint.id,
    conversation: conversation ?? checkpoint.imported?.conversation ?? null,
    message,
    role,
    excerpt,
    time: new Date(found.time).toISOString(),
    highlights,
    subagent,
    agent,
    author: session.authorOf(checkpoint.device),
    title: checkpoint.title,
    name: header.name,
    project: header.directory,
    space: space.name,
    imported: checkpoint.imported !== undefined,
  };
}

/** Null stands for all. */
async function sessionsToSearch(
  device: Device,
  { project, quotable, cwd }: Request<"search">,
  call: Call,
): Promise<SessionId[] | null> {
  const sessions = project === undefined ? null : await sessionsOfProject(device, project, cwd);
  const team = quotable && cwd !== undefined ? await teamAt(device, cwd) : null;
  if (!team) return sessions;
  const shared = (await team.replica.catalogue()).sessions().map(({ id }) => id);
  if (sessions?.some((id) => !shared.includes(id)) ?? true)
    call.warn(`only the team space "${team.name}" was searched, because that team can read this conversation`);
  return shared.filter((id) => sessions?.includes(id) ?? true);
}

export async function search(device: Device, indexer: Indexer, request: Request<"search">, call: Call): Promise<Hit[]> {
  const { text, since, limit, unfinished = false, wait = false } = request;
  const agent =
    request.agent === undefined ? null : (Format.safeParse(request.agent).data ?? agentNamed(request.agent));
  const sessions = await sessionsToSearch(device, request, call);
  if (termsIn(text).length === 0) {
    call.warn("there is no word in that to search for: punctuation is not indexed");
    return [];
  }
  const query: Query = { text, unfinished, sessions, agent, since: since ? Date.parse(since) : null, limit };
  const { index } = indexer;
  const attempt = async (): Promise<{ found: Found[]; gaps: string[] }> => {
    if (index.exists) index.reader.warm();
    await letCatchUp(device, indexer, wait, call);
    if (indexer.failure && !index.isOpen) throw indexer.failure;
    const gaps = indexer.gaps(sessions && new Set(sessions));
    return { gaps, found: index.isOpen ? await index.reader.call("find", query) : [] };
  };
  const { found, gaps } = await attempt().catch(async (error: unknown) => {
    if (codeOf(error) === "damaged-index") await index.discard();
    else if (codeOf(error) !== "search-interrupted") throw error;
    return attempt();
  });
  for (const gap of gaps) call.warn(gap);
  const hits: Hit[] = [];
  for (const one of found) {
    const hit = await hitOf(device, one);
    if (hit) hits.push(hit);
  }
  return hits;
}
