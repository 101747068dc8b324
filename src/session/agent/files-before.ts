// Finds the checkpoint or capture whose files match a cut in the conversation. Time only narrows the search, because
// abandoned turns fall in the same period. The messages that a candidate holds decide.
import { basename } from "node:path";
import type { Message } from "../../agents/index.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { FileChange } from "../../workspace/changes.ts";
import { conversationsIn } from "../conversation/collection.ts";
import { transcriptPathsOf } from "../conversation/transcripts.ts";
import { type Point, pointAt, pointOfCapture } from "../core/points.ts";
import type { Workspace } from "../core/workspace.ts";
import { listed } from "../outgoing/outgoing.ts";
import { transcriptIn } from "../reading/transcript.ts";
import { names } from "../reading/turn-work.ts";
import { type TurnStart, turnStarts } from "../sessions/turn-starts.ts";

/** How far another device's clock may be ahead of the agent's. */
const SKEW_MS = 10 * 60_000;

/** A conversation's messages, divided into those that a rewind keeps and those that it removes. */
export interface Cut {
  /** The conversation's id, or null if there is none. */
  id: string | null;
  kept: Message[];
  gone: Message[];
}

interface Candidate {
  time: number;
  latest: number;
  isCapture: boolean;
  point(): Point;
}

/** Identifies a message. A prompt's text is included, because the plain format only numbers its messages. */
const identity = ({ id, role, text }: Message): string => (role === "user" ? `${id}\n${text}` : id);
const withoutSystem = (messages: Message[]): Message[] => messages.filter(({ role }) => role !== "system");

async function candidates(workspace: Workspace, deadline: number): Promise<Candidate[]> {
  const { device, session, root } = workspace;
  const view = { session, workspace };
  const checkpoints = [...session.timeline.line(workspace.position)].map(({ id, time, device: author }) => ({
    time,
    latest: author === device.identity.id ? deadline : deadline + SKEW_MS,
    isCapture: false,
    point: () => pointAt(view, id),
  }));
  const captures = (await device.captures.list(session.id))
    .filter((capture) => capture.root === root)
    .map((capture) => ({
      time: capture.time,
      latest: deadline,
      isCapture: true,
      point: () => pointOfCapture(view, capture),
    }));
  return [...checkpoints, ...captures].filter(({ time, latest }) => time <= latest).sort((a, b) => b.time - a.time);
}

/**
 * Returns the time of this device's last restore, rewind or undo up to `deadline`. An older capture holds work that the
 * user had abandoned by then.
 */
function lastCheckoutTime({ device, session }: Workspace, deadline: number): number {
  const moves = session.timeline
    .facts("audit")
    .filter(
      ({ stamp, action, time }) =>
        stamp.device === device.identity.id && time <= deadline && /^(restore|rewind|undo)(-files)?$/.test(action),
    );
  return moves.at(-1)?.time ?? Number.NEGATIVE_INFINITY;
}

/** Finds where the first turn that a cut removes began, if a prompt hook ran for it in this directory. */
export async function startOf(workspace: Workspace, { id, kept, gone }: Cut): Promise<TurnStart | undefined> {
  const [last, first] = [
    kept.findLast(({ role }) => role === "assistant"),
    gone.find(({ role }) => role === "assistant"),
  ];
  const [after, until] = [last ? last.time : 0, first ? first.time : Number.POSITIVE_INFINITY];
  if (id === null || after === null || until === null) return undefined;
  // An agent may move a transcript to another folder.
  const files = (await transcriptPathsOf(workspace, id)).map((path) => basename(path));
  return (await turnStarts(workspace.device, workspace.root)).findLast(
    ({ transcript, time }) => time >= after && time <= until && files.includes(basename(transcript)),
  );
}

/**
 * Finds the last checkpoint or capture from before the agent acted on any removed message, and from before `time`. `start`
 * names the one that the prompt hook kept, if it ran here.
 */
export async function filesBefore(
  workspace: Workspace,
  { id, kept, gone }: Cut,
  time: number | null,
  start?: TurnStart,
): Promise<Point> {
  const { session, call } = workspace;
  const answer = gone.findIndex(({ role }) => role === "assistant");
  const acted = answer < 0 ? Number.POSITIVE_INFINITY : (gone[answer]?.time ?? null);
  const deadline = Math.min(acted ?? Number.POSITIVE_INFINITY, time ?? Number.POSITIVE_INFINITY);
  const checkedOut = lastCheckoutTime(workspace, deadline);
  // Some agents log a prompt before they run its hook, and others after.
  const allowed = new Set([...kept, ...(answer < 0 ? gone : gone.slice(0, answer))].map(identity));
  const all = new Set([...kept, ...gone].map(identity));

  for (const candidate of await candidates(workspace, deadline)) {
    call.signal?.throwIfAborted();
    const point = candidate.point();
    const { current, parts, isWhole } = await conversationsIn(session, point.context, call);
    // A conversation has another id where release 1 saved it, or before it forked, and was then the current one.
    const part = parts.get(id ?? "") ?? parts.get(current ?? "");
    const held = new Set(part ? withoutSystem((await transcriptIn(session, part)).messages).map(identity) : []);
    const related = [...held].some((message) => all.has(message));
    // Where the agent records no times, a point that lists every conversation shows that this one had not begun.
    const isKnownEarlier = (acted ?? time) !== null || isWhole;
    const fits = related
      ? [...held].every((message) => allowed.has(message))
      : isKnownEarlier && candidate.time <= deadline && (!candidate.isCapture || candidate.time > checkedOut);
    if (!fits) continue;
    const isLater = (message: Message): boolean =>
      related ? !held.has(identity(message)) : (message.time ?? 0) > candidate.time;
    const missed = kept.filter(isLater).flatMap(({ tools }) => tools).length;
    const isExact =
      start && (start.capture ?? start.position) === (point.kind === "capture" ? point.capture.id : point.position);
    if (missed > 0 && !isExact) {
      call.warn(
        `the files are from ${missed} tool call${missed === 1 ? "" : "s"} earlier, the nearest point that was kept; \`waymark agents install\` keeps one at every turn`,
      );
    }
    return point;
  }
  throw new WaymarkError(
    "no-files-then",
    "no checkpoint or capture holds the files as they were then",
    "rewind with `--only conversation`, or see `waymark log --all`; `waymark agents install` keeps the files at every turn",
  );
}

/**
 * Warns of the files that went back and that the removed turns do not name, if those turns ran on another device. The
 * capture from the moment of the prompt stays there, so an edit that the user made before the prompt goes back too.
 */
export function warnOfEditsBetweenTurns(
  { device, session, call }: Workspace,
  point: Point,
  from: CheckpointId | null,
  gone: Message[],
  changes: FileChange[],
): void {
  const next = [...session.timeline.line(from)].find(({ parent }) => parent === point.position);
  if (gone.length === 0 || point.kind === "capture" || !next || next.device === device.identity.id) return;
  const tools = gone.flatMap((message) => message.tools);
  const unnamed = changes.map(({ path }) => path).filter((path) => !tools.some((tool) => names({ tool }, path)));
  if (unnamed.length > 0)
    call.warn(
      `that turn ran on another device, so any edits made by hand just before it go back too; look at ${listed(unnamed)}`,
    );
}
