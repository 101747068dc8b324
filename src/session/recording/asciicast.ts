import type { Request } from "../../api/operations.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { DrawingFilter, onAlternateScreen, PLAIN_TERMINAL } from "../../text/terminal-escapes.ts";
import type { Checkpoint } from "../../timeline/timeline.ts";
import { partOf } from "../core/context.ts";
import type { Device } from "../core/device.ts";
import { resolveRef } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { withReadView } from "../sessions/landing.ts";
import { type Segment, segmentsNewestFirst } from "./segments.ts";

/** The most characters in one response. A longer recording loses its beginning. */
const LONGEST = 48 * 2 ** 20;
/** The characters that an event takes in the cast, apart from its data. */
const EVENT_LENGTH = 20;
const PAUSE_BETWEEN_TAKES = 1;

interface Tick {
  checkpoint: CheckpointId;
  title: string;
  /** Seconds into the cast. */
  time: number;
}

interface Recording {
  cast: string | null;
  duration: number;
  ticks: Tick[];
  truncated: boolean;
}

/** Returns the recording at a point as asciicast v2, with a marker for each checkpoint. */
export async function recording(device: Device, request: Request<"recording">, call: Call): Promise<Recording> {
  const { session, position, since } = await withReadView(device, request, call, async (view) => ({
    session: view.session,
    position: (await resolveRef(view, request.ref ?? "@")).position,
    since: request.since === undefined ? null : (await resolveRef(view, request.since)).position,
  }));
  const earlier = new Set(savedLine(session, since).map(({ id }) => id));
  const whole = savedLine(session, position);
  const line = whole.filter(({ id }) => !earlier.has(id));
  const part = await partOf(session, whole.at(-1)?.context ?? null, "recording", call);

  const old = new Set<string | null>(whole.filter(({ id }) => earlier.has(id)).map(({ savedOn }) => savedOn));
  const segments: Segment[] = [];
  let length = 0;
  let [truncated, continues] = [false, false];
  for await (const segment of part === null ? [] : segmentsNewestFirst(session.objects, part)) {
    continues = old.has(segment.after);
    if (continues) break;
    length += segment.events.reduce((sum, [, , data]) => sum + data.length + EVENT_LENGTH, EVENT_LENGTH);
    truncated = length > LONGEST;
    if (truncated) break;
    segments.push(segment);
  }
  const [first] = segments.reverse();
  if (!first) return { cast: null, duration: 0, ticks: [], truncated };

  const cast = new Cast(first, request.idleLimit ?? Number.POSITIVE_INFINITY);
  const indexBySavedOn = new Map<string | null, number>(line.map(({ savedOn }, at) => [savedOn, at]));
  // Checkpoints from before anything was recorded have no tick.
  let ticked = continues ? 0 : (indexBySavedOn.get(first.after) ?? 0);
  const tickUpTo = (end: number): void => {
    for (const checkpoint of line.slice(ticked, end))
      if (!session.timeline.isDropped(checkpoint.id)) cast.tick(checkpoint);
    ticked = Math.max(ticked, end);
  };
  for (const segment of segments) {
    tickUpTo(indexBySavedOn.get(segment.after) ?? 0);
    cast.add(segment);
  }
  tickUpTo(line.length);
  return { cast: `${cast.lines.join("\n")}\n`, duration: cast.time, ticks: cast.ticks, truncated };
}

/**
 * Lists `id` and the checkpoints that it was saved on, oldest first. Dropped ones are included, because they added
 * segments too.
 */
function savedLine({ timeline }: Session, id: CheckpointId | null): Checkpoint[] {
  const line: Checkpoint[] = [];
  for (let next = id && timeline.checkpoint(id); next; next = next.savedOn && timeline.checkpoint(next.savedOn))
    line.push(next);
  return line.reverse();
}

/**
 * Joins segments into one asciicast with one clock. It filters all output again, because a segment may come from
 * another device.
 */
class Cast {
  readonly lines: string[];
  readonly ticks: Tick[] = [];
  #seconds = 0;
  readonly #idleLimit: number;
  #filter = new DrawingFilter();
  #take: string;
  #size: string;
  #alternate = false;
  /** The time of the take's last event, by its own clock. */
  #last: number | null = null;

  constructor({ take, size, started }: Segment, idleLimit: number) {
    const [width, height] = size.split("x").map(Number);
    this.lines = [JSON.stringify({ version: 2, width, height, timestamp: Math.floor(started / 1000) })];
    this.#idleLimit = idleLimit;
    this.#take = take;
    this.#size = size;
  }

  get time(): number {
    return Math.round(this.#seconds * 1000) / 1000;
  }

  add({ take, size, events }: Segment): void {
    if (take !== this.#take) {
      this.#seconds += Math.min(PAUSE_BETWEEN_TAKES, this.#idleLimit);
      this.#emit("o", `${this.#alternate ? "\x1b[?1049l" : ""}${PLAIN_TERMINAL}\r\n`);
      [this.#take, this.#last, this.#filter] = [take, null, new DrawingFilter()];
    }
    if (size !== this.#size) this.#emit("r", size);
    for (const [time, code, data] of events) {
      this.#seconds += Math.min(Math.max(0, time - (this.#last ?? time)), this.#idleLimit);
      this.#last = time;
      this.#emit(code, code === "o" ? this.#filter.pass(data) : data);
    }
  }

  tick({ id, title }: Checkpoint): void {
    this.ticks.push({ checkpoint: id, title, time: this.time });
    this.lines.push(JSON.stringify([this.time, "m", title.replace(/\p{Cc}/gu, " ")]));
  }

  #emit(code: "o" | "r", data: string): void {
    if (code === "r") this.#size = data;
    else this.#alternate = onAlternateScreen(data, this.#alternate);
    if (data !== "") this.lines.push(JSON.stringify([this.time, code, data]));
  }
}
