import { isUtf8 } from "node:buffer";
import type * as z from "zod";
import { cutDeep } from "../../text/json.ts";
import { decodeText, encodingOf } from "../../text/text-file.ts";
import type { Line } from "../contract/adapter.ts";
import { readFileRange } from "./agent-file.ts";

const NEWLINE = 0x0a;
const FIRST_READ = 32 * 1024;
/** How far to look for a header. It is large because a prompt with images can come before that record. */
const LONGEST_HEAD = 32 * 1024 * 1024;

export function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Converts UTF-16 to UTF-8, and returns any other bytes unchanged. */
export function utf8Of(bytes: Uint8Array): Buffer {
  // A crash can leave zeros in a line, which makes a chunk look like UTF-16 for a character or two.
  const wide = encodingOf(bytes) !== "utf-8" && encodingOf(bytes.subarray(2)) === encodingOf(bytes);
  return wide ? Buffer.from(decodeText(bytes)) : bufferOf(bytes);
}

/** Parses JSON, or returns undefined if the text is not JSON. What is nested too deep to write again is cut. */
export function parseJson(text: string): unknown {
  try {
    return cutDeep(JSON.parse(text.trim()));
  } catch {
    return undefined;
  }
}

/** Each line's start, and the offset just past its line end. */
export function* spansOf(bytes: Buffer): Generator<[number, number]> {
  for (let start = 0; start < bytes.length; ) {
    const end = bytes.indexOf(NEWLINE, start) + 1 || bytes.length;
    yield [start, end];
    start = end;
  }
}

/** Parses each line, and skips those that are not JSON. `onDamaged` also hears of lines that are not UTF-8. */
export function* linesOf(bytes: Buffer, onDamaged?: (line: number) => void): Generator<Line> {
  let line = 0;
  for (const [start, end] of spansOf(bytes)) {
    line++;
    const text = bytes.toString("utf8", start, end);
    const value = parseJson(text);
    const damaged =
      value === undefined ? text.endsWith("\n") && text.trim() !== "" : !isUtf8(bytes.subarray(start, end));
    if (damaged) onDamaged?.(line);
    if (value !== undefined) yield { value, end };
  }
}

/** The lines that fit `schema`. */
export function* recordsOf<T>(lines: Iterable<Line>, schema: z.ZodType<T>): Generator<{ record: T; end: number }> {
  for (const { value, end } of lines) {
    const parsed = schema.safeParse(value);
    if (parsed.success) yield { record: parsed.data, end };
  }
}

/** Calls `pick` on each line in order, and returns its first result that is not null. */
export function firstOf<T>(lines: Iterable<Line>, pick: (record: unknown) => T | null): T | null {
  for (const { value } of lines) {
    const picked = pick(value);
    if (picked !== null) return picked;
  }
  return null;
}

/** Up to `length` bytes from the start of a file. */
export const readStart = (path: string, length: number): Buffer => readFileRange(path, 0, length);

/** Does `firstOf` on a file's lines. It reads ever longer starts of the file, so that a large one is not read whole. */
export function firstInFile<T>(path: string, pick: (record: unknown) => T | null): T | null {
  for (let length = FIRST_READ; length <= LONGEST_HEAD; length *= 4) {
    const head = readStart(path, length);
    const picked = firstOf(linesOf(utf8Of(head)), pick);
    if (picked !== null || head.length < length) return picked;
  }
  return null;
}

/** Drops a half-written last line, or ends a complete one with a line end, so that more can be appended. */
export function wholeLines(bytes: Buffer): Buffer {
  const end = bytes.lastIndexOf(NEWLINE) + 1;
  const unfinished = parseJson(bytes.toString("utf8", end)) === undefined;
  return unfinished ? bytes.subarray(0, end) : Buffer.concat([bytes, Buffer.of(NEWLINE)]);
}

export function withRecord(bytes: Buffer, record: object): Buffer {
  return Buffer.concat([wholeLines(bytes), Buffer.from(`${JSON.stringify(record)}\n`)]);
}
