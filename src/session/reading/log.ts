import { agentNamed, Format } from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import type { CaptureId, CheckpointId } from "../../domain/ids.ts";
import { type RepoPath, toRepoPath } from "../../git/objects/path.ts";
import { sameEntry } from "../../git/objects/tree-format.ts";
import { lookUp } from "../../git/objects/trees.ts";
import type { Call } from "../../runtime/call.ts";
import type { Card } from "../../space/epochs.ts";
import type { Checkpoint, Timeline } from "../../timeline/timeline.ts";
import type { Device } from "../core/device.ts";
import { type DirectoryWork, directoryWork, isDirectorysOwn } from "../core/directory-work.ts";
import { changeAt, pointAt, pointOfCapture, resolveRef, treesBetween, type View } from "../core/points.ts";
import { noSessionIn } from "../core/workspaces.ts";
import { isOutOfDate } from "../following/published.ts";
import { withReadView } from "../sessions/landing.ts";
import type { Capture } from "../state/captures.ts";
import { pathsIn } from "./diff.ts";
import { hasWords } from "./words.ts";

export interface LogEntry {
  id: CheckpointId | CaptureId;
  parent: CheckpointId | null;
  title: string;
  description: string;
  kind: "checkpoint" | "wip" | "auto";
  author: string;
  device: string;
  time: string;
  /** It has no revision on the session's anchor yet. */
  pending: boolean;
  labels: string[];
  /** The workspace is at it. */
  current: boolean;
  agent: string | null;
  /** The tip that was merged to make this one. */
  mergedFrom: CheckpointId | null;
  /** The checkpoint that this one was merged into. */
  foldedInto: CheckpointId | null;
  published: boolean;
  /** It is published, and has moved to another base since the push. */
  outOfDate: boolean;
  /** A hook saved it, and nobody has given it a title since. */
  autosave: boolean;
}

/**
 * Lists the checkpoints and this device's captures, parents before children. `skip` and `limit` count from the newest.
 */
export function log(device: Device, request: Request<"log">, call: Call): Promise<LogEntry[]> {
  const { cwd, session, all } = request;
  if (cwd === undefined || session !== undefined)
    return withReadView(device, request, call, (view) => sessionLog(view, request, call));
  const root = device.workspaces.rootOf(cwd);
  return device.workspaces.withLock(root, call, async (workspace) => {
    if (workspace) return sessionLog({ session: workspace.session, workspace }, request, call);
    const works = all && !request.paths?.length ? await directoryWork(device, root) : [];
    if (works.length === 0) throw await noSessionIn(device, root);
    const { skip = 0, limit = Number.POSITIVE_INFINITY } = request;
    const [card, matches] = [await device.card(), matcher(request)];
    const entries = works
      .map((work) => entryOfWork(work, card))
      .filter((entry) => matches(entry, Date.parse(entry.time)));
    return entries
      .reverse()
      .slice(skip, skip + limit)
      .reverse();
  });
}

async function sessionLog(view: View, request: Request<"log">, call: Call): Promise<LogEntry[]> {
  const { skip = 0, limit = Number.POSITIVE_INFINITY } = request;
  const { timeline, device, space } = view.session;
  const [describe, matches] = [logEntryBuilder(view), matcher(request)];
  const paths = pathsIn(view, request.cwd, request.paths ?? []).map(toRepoPath);
  const captures = await device.captures.list(view.session.id, request.all ? undefined : "wip");
  const works = view.workspace ? await directoryWork(device, view.workspace.root) : [];
  const outside = works
    .filter((work) => request.all || isDirectorysOwn(work))
    .map((work) => ({ work, time: work.time, parent: null }));
  const local: Local[] = [...captures, ...outside].sort((a, b) => a.time - b.time);
  const total = paths.length > 0 ? timeline.size + local.length : 0;
  const found: LogEntry[] = [];
  let done = 0;
  for (const item of newestFirst(timeline, local)) {
    if (found.length >= skip + limit) break;
    done++;
    const entry = "work" in item ? entryOfWork(item.work, space.membership.cardOf(device.identity.id)) : describe(item);
    if (!matches(entry, item.time)) continue;
    if (paths.length > 0) call.progress({ step: "looking through checkpoints", done, total });
    if (paths.length === 0 || (await changesAny(view, item, paths, call))) found.push(entry);
  }
  return found.slice(skip).reverse();
}

/** A capture of the session, or the directory's work from outside it, which is shown on the base. */
type Local = Capture | { work: DirectoryWork; time: number; parent: null };

function entryOfWork({ id, title, time }: DirectoryWork, { user, device }: Card): LogEntry {
  const unmarked = {
    pending: false,
    labels: [],
    current: false,
    agent: null,
    mergedFrom: null,
    foldedInto: null,
    published: false,
    outOfDate: false,
    autosave: false,
  };
  const when = new Date(time).toISOString();
  return { id, parent: null, title, description: "", kind: "wip", author: user, device, time: when, ...unmarked };
}

/**
 * Yields checkpoints and captures, newest first. A capture is ordered by its time, but never as older than its parent.
 */
function* newestFirst(timeline: Timeline, captures: Local[]): Generator<Checkpoint | Local> {
  const waiting = new Map(captures.toReversed().map((capture) => [capture, timeline.surviving(capture.parent)]));
  for (const checkpoint of timeline.newestFirst()) {
    for (const [capture, parent] of waiting) {
      if (parent !== checkpoint.id && capture.time < checkpoint.time) continue;
      waiting.delete(capture);
      yield capture;
    }
    yield checkpoint;
  }
  yield* waiting.keys();
}

function matcher({
  search = "",
  author = "",
  agent,
  since,
  until,
}: Request<"log">): (entry: LogEntry, time: number) => boolean {
  const [says, isBy] = [hasWords(search), hasWords(author)];
  const format = agent === undefined ? undefined : (Format.safeParse(agent).data ?? agentNamed(agent));
  const [from, to] = [since ? Date.parse(since) : -Infinity, until ? Date.parse(until) : Infinity];
  return (entry, time) =>
    time >= from &&
    time <= to &&
    says([entry.title, entry.description, ...entry.labels]) &&
    isBy([entry.author, entry.device]) &&
    (format === undefined || entry.agent === format);
}

async function changesAny(view: View, item: Checkpoint | Local, paths: RepoPath[], call: Call): Promise<boolean> {
  call.signal?.throwIfAborted();
  const { objects } = view.session;
  const point =
    "work" in item
      ? await resolveRef(view, item.work.id)
      : "kind" in item
        ? pointOfCapture(view, item)
        : pointAt(view, item.id);
  const change = changeAt(view, point);
  const [before, after] = await treesBetween(view, change.parent, change.point, call);
  for (const path of paths)
    if (!sameEntry(await lookUp(objects, before, path), await lookUp(objects, after, path))) return true;
  return false;
}

export function logEntryBuilder({ session, workspace }: View): (item: Checkpoint | Capture) => LogEntry {
  const { timeline, space, device } = session;
  const position = workspace?.position;
  const labels = new Map<string, string[]>();
  for (const [label, id] of timeline.labels()) labels.set(id, [...(labels.get(id) ?? []), label]);
  const folded = timeline.folds();
  const published = timeline.facts("publish").at(-1);
  const outOfDate = published !== undefined && isOutOfDate(timeline, published);
  const cards = new Map([...space.membership.chain.members.keys()].map((id) => [id, space.membership.cardOf(id)]));

  // One object literal serves both kinds, because spreading a shared part would take most of a long log's time.
  return (item) => {
    const saved = "kind" in item ? null : item;
    const card = cards.get(saved?.device ?? device.identity.id);
    return {
      id: item.id,
      parent: saved ? saved.parent : timeline.surviving(item.parent),
      title: item.title,
      description: saved?.description ?? "",
      kind: "kind" in item ? item.kind : "checkpoint",
      author: card?.user ?? "",
      device: card?.device ?? "",
      time: new Date(item.time).toISOString(),
      pending: saved !== null && !timeline.isCurrent(saved.id),
      labels: labels.get(item.id) ?? [],
      current: item.id === position,
      agent: saved?.agent ?? null,
      mergedFrom: saved?.mergedFrom ?? null,
      foldedInto: (saved && folded.get(saved.id)) ?? null,
      published: item.id === published?.checkpoint,
      outOfDate: outOfDate && item.id === published.checkpoint,
      autosave: saved?.autoTitled ?? false,
    };
  };
}
