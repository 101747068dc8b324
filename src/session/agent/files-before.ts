// Finds the files that go with a cut in the conversation. Time narrows the search, and what a checkpoint or capture
// holds of the conversation decides, because turns that were abandoned lie in between in time.
import { type Message, readConversation } from "../../agents/index.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { loadConversation } from "../conversation/stored.ts";
import { type Point, pointAt, pointOfCapture } from "../core/points.ts";
import type { Workspace } from "../core/workspace.ts";

/** How far another device's clock may be ahead of the agent's. */
const SKEW_MS = 10 * 60_000;

export interface Cut {
  kept: Message[];
  gone: Message[];
}

interface Candidate {
  time: number;
  latest: number;
  isCapture: boolean;
  point(): Point;
}

/** The plain form numbers its messages, so an id alone may stand for different ones. */
const identity = ({ id, role, text }: Message): string => (role === "user" ? `${id}\n${text}` : id);
const spoken = (messages: Message[]): Message[] => messages.filter(({ role }) => role !== "system");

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

/** A capture from before this shows work that had been left by the deadline. */
function lastMove({ device, session }: Workspace, deadline: number): number {
  const moves = session.timeline
    .facts("audit")
    .filter(
      ({ stamp, action, time }) =>
        stamp.device === device.identity.id && time <= deadline && /^(restore|rewind|undo)(-files)?$/.test(action),
    );
  return moves.at(-1)?.time ?? Number.NEGATIVE_INFINITY;
}

/** The last checkpoint or capture from before the agent acted on anything that goes, and from before `time`. */
export async function filesBefore(workspace: Workspace, { kept, gone }: Cut, time: number | null): Promise<Point> {
  const { session, call } = workspace;
  const answer = gone.findIndex(({ role }) => role === "assistant");
  const acted = answer < 0 ? Number.POSITIVE_INFINITY : (gone[answer]?.time ?? null);
  const deadline = Math.min(acted ?? Number.POSITIVE_INFINITY, time ?? Number.POSITIVE_INFINITY);
  const moved = lastMove(workspace, deadline);
  // Some agents log a prompt before they run its hook, and others after.
  const allowed = new Set([...kept, ...(answer < 0 ? gone : gone.slice(0, answer))].map(identity));
  const all = new Set([...kept, ...gone].map(identity));

  for (const candidate of await candidates(workspace, deadline)) {
    call.signal?.throwIfAborted();
    const point = candidate.point();
    const stored = await loadConversation(session, point.context, call);
    const held = new Set(stored ? spoken(readConversation(stored).messages).map(identity) : []);
    const related = [...held].some((message) => all.has(message));
    const fits = related
      ? [...held].every((message) => allowed.has(message))
      : (acted ?? time) !== null && candidate.time <= deadline && (!candidate.isCapture || candidate.time > moved);
    if (!fits) continue;
    const isLater = (message: Message): boolean =>
      related ? !held.has(identity(message)) : (message.time ?? 0) > candidate.time;
    const missed = kept.filter(isLater).flatMap(({ tools }) => tools).length;
    if (missed > 0) {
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
