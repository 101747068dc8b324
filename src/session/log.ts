import { agentNamed, Format } from "../agents/index.ts";
import type { Call } from "../call.ts";
import { type RepoPath, toRepoPath } from "../git/path.ts";
import { sameEntry } from "../git/tree-format.ts";
import { lookUp } from "../git/trees.ts";
import type { CaptureId, CheckpointId } from "../ids.ts";
import type { Checkpoint } from "../timeline/timeline.ts";
import type { Capture } from "./captures.ts";
import type { Device } from "./device.ts";
import { pathsIn, treesBetween } from "./diff.ts";
import { type Locator, pointAt, pointOfCapture, type View, withView } from "./points.ts";
import { hasWords } from "./reading/words.ts";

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
}

export interface LogRequest extends Locator {
  search?: string;
  all?: boolean;
  /** A part of the person's or the device's name. */
  author?: string;
  agent?: string;
  since?: string;
  until?: string;
  /** Only those that changed something at or under one of these. */
  paths?: string[];
  /** Passes over this many of the newest that match. */
  skip?: number;
  limit?: number;
}

/** The timeline with this device's captures, parents before children. A page is counted from the newest. */
export function log(device: Device, request: LogRequest, call: Call): Promise<LogEntry[]> {
  return withView(device, request, call, async (view) => {
    const { skip = 0, limit = Number.POSITIVE_INFINITY } = request;
    const [describe, matches] = [describer(view), matcher(request)];
    const paths = pathsIn(view, request.cwd, request.paths ?? []).map(toRepoPath);
    const captures = await device.captures.list(view.session.id, request.all ? undefined : "wip");
    const items = interleaved(view, view.session.timeline.checkpoints(), captures);
    const found: LogEntry[] = [];
    for (const [done, item] of items.reverse().entries()) {
      if (found.length >= skip + limit) break;
      const entry = describe(item);
      if (!matches(entry)) continue;
      if (paths.length > 0) call.progress({ step: "looking through checkpoints", done, total: items.length });
      if (paths.length === 0 || (await changesAny(view, item, paths, call))) found.push(entry);
    }
    return found.slice(skip).reverse();
  });
}

/** Oldest first. A capture goes among the checkpoints by its time, but never before its parent. */
function interleaved({ session }: View, checkpoints: Checkpoint[], captures: Capture[]): (Checkpoint | Capture)[] {
  if (captures.length === 0) return checkpoints;
  const places = new Map<CheckpointId | null, number>(checkpoints.map(({ id }, at) => [id, at]));
  const placeOf = ({ parent, time }: Capture): number =>
    Math.max(
      places.get(session.timeline.surviving(parent)) ?? -1,
      checkpoints.findLastIndex((checkpoint) => checkpoint.time <= time),
    );
  return [
    ...checkpoints.map((item, place) => ({ item, place })),
    ...captures.map((item) => ({ item, place: placeOf(item) + 0.5 })),
  ]
    .sort((a, b) => a.place - b.place)
    .map(({ item }) => item);
}

function matcher({ search = "", author = "", agent, since, until }: LogRequest): (entry: LogEntry) => boolean {
  const [says, isBy] = [hasWords(search), hasWords(author)];
  const format = agent === undefined ? undefined : (Format.safeParse(agent).data ?? agentNamed(agent));
  return (entry) =>
    says([entry.title, entry.description, ...entry.labels]) &&
    isBy([entry.author, entry.device]) &&
    (format === undefined || entry.agent === format) &&
    (since === undefined || Date.parse(entry.time) >= Date.parse(since)) &&
    (until === undefined || Date.parse(entry.time) <= Date.parse(until));
}

async function changesAny(view: View, item: Checkpoint | Capture, paths: RepoPath[], call: Call): Promise<boolean> {
  call.signal?.throwIfAborted();
  const { objects } = view.session;
  const point = "kind" in item ? pointOfCapture(view, item) : pointAt(view, item.id);
  const parent = pointAt(view, "kind" in item ? point.position : item.parent, point.anchor);
  const [before, after] = await treesBetween(view, parent, point, call);
  for (const path of paths)
    if (!sameEntry(await lookUp(objects, before, path), await lookUp(objects, after, path))) return true;
  return false;
}

export function describer({ session, workspace }: View): (item: Checkpoint | Capture) => LogEntry {
  const { timeline, space, device, anchor } = session;
  const position = workspace?.position;
  const labels = new Map<string, string[]>();
  for (const [label, id] of timeline.labels()) labels.set(id, [...(labels.get(id) ?? []), label]);
  const folded = timeline.folds();
  const published = timeline.facts("publish").at(-1)?.checkpoint;
  const cards = new Map([...space.membership.chain.members.keys()].map((id) => [id, space.membership.cardOf(id)]));

  // One literal for both kinds: spreading a common part takes most of the time that a long log does.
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
      pending: saved !== null && timeline.revision(saved.id, anchor) === undefined,
      labels: labels.get(item.id) ?? [],
      current: item.id === position,
      agent: saved?.agent ?? null,
      mergedFrom: saved?.mergedFrom ?? null,
      foldedInto: (saved && folded.get(saved.id)) ?? null,
      published: item.id === published,
    };
  };
}
