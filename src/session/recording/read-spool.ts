import { type FileHandle, open } from "node:fs/promises";
import { nullIfMissing } from "../../domain/errors.ts";
import { decodeJson } from "../../text/json.ts";
import { lastWordLength, redactOutput } from "./redact.ts";
import { TerminalEvent } from "./segments.ts";
import type { Cursor } from "./spools.ts";

/** Bytes of a spool that make one segment. The recorder's lines are much shorter. */
const SEGMENT_BYTES = 2 ** 20;
/** Bytes read on either side of a segment, because redaction recognises some secrets by the text around them. */
const MARGIN_BYTES = 2 ** 17;
const LONGEST_SECRET = 4096;

interface Line {
  offset: number;
  event: TerminalEvent;
}

/** Reads the complete lines between two offsets, and returns where the last ends. Skips a partial or damaged line. */
async function linesBetween(file: FileHandle, from: number, to: number): Promise<{ lines: Line[]; end: number }> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(to - from), 0, to - from, from);
  const bytes = buffer.subarray(0, bytesRead);
  const lines: Line[] = [];
  let start = 0;
  for (let end = bytes.indexOf(10); end >= 0; start = end + 1, end = bytes.indexOf(10, start)) {
    const event = decodeJson(TerminalEvent, bytes.subarray(start, end));
    if (event) lines.push({ offset: from + start, event });
  }
  return { lines, end: from + start };
}

const outputOf = ({ event: [, code, data] }: Line): string => (code === "o" ? data : "");

/**
 * Finds the start of a last word that may still be incomplete. It waits for a later save, as it may be half a secret.
 */
function unfinishedWord(lines: Line[]): Omit<Cursor, "size"> | null {
  let length = lastWordLength(lines.map(outputOf).join("").slice(-LONGEST_SECRET));
  if (length === 0) return null;
  for (const line of lines.toReversed()) {
    length -= outputOf(line).length;
    if (length <= 0) return { offset: line.offset, skip: Math.abs(length) };
  }
  return null;
}

/** Returns the events between `from` and `to`. `lines` reaches further on both sides, to give redaction its context. */
async function eventsBetween(
  lines: Line[],
  from: Cursor,
  to: Omit<Cursor, "size">,
  redact: boolean,
): Promise<TerminalEvent[]> {
  const charactersBefore = (line: Line, { offset, skip }: Omit<Cursor, "size">): number =>
    line.offset < offset ? outputOf(line).length : line.offset === offset ? skip : 0;
  const thirds = lines.flatMap((line) => {
    const [text, start, end] = [outputOf(line), charactersBefore(line, from), charactersBefore(line, to)];
    return [text.slice(0, start), text.slice(start, end), text.slice(end)];
  });
  const texts = redact ? await redactOutput(thirds) : thirds;
  return lines.flatMap(({ offset, event }, at): TerminalEvent[] => {
    if (event[1] === "r") return offset >= from.offset && offset < to.offset ? [event] : [];
    const text = texts[3 * at + 1];
    return text ? [[event[0], "o", text]] : [];
  });
}

/** Reads the events in a spool after `cursor`, one segment at a time. */
export async function* readSpool(
  path: string,
  cursor: Cursor,
  { redact, running }: { redact: boolean; running: boolean },
): AsyncGenerator<{ events: TerminalEvent[]; from: Cursor; to: Cursor }> {
  const file = await open(path).catch(nullIfMissing);
  if (!file) return;
  try {
    const { size: length } = await file.stat();
    for (let from = cursor, more = from.offset < length; more; ) {
      const limit = Math.min(length, from.offset + SEGMENT_BYTES + MARGIN_BYTES);
      const { lines, end } = await linesBetween(file, Math.max(0, from.offset - MARGIN_BYTES), limit);
      more = limit < length;
      const next = more ? lines.find(({ offset }) => offset >= from.offset + SEGMENT_BYTES) : undefined;
      const held = !more && redact && running ? unfinishedWord(lines) : null;
      const stop = held ?? { offset: next?.offset ?? end, skip: 0 };
      if (stop.offset < from.offset || (stop.offset === from.offset && stop.skip <= from.skip)) return;
      const events = await eventsBetween(lines, from, stop, redact);
      const to = { ...stop, size: events.findLast(([, code]) => code === "r")?.[2] ?? from.size };
      yield { events, from, to };
      from = to;
    }
  } finally {
    await file.close();
  }
}
