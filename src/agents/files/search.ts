// Finds records in a transcript on disk without holding all of it in memory.
import { setTimeout } from "node:timers/promises";
import { withAgentFile } from "./agent-file.ts";
import { ifReadable } from "./folders.ts";
import { parseJson, spansOf } from "./jsonl.ts";

const FIRST_TAIL = 64 * 1024;
const LONGEST_TAIL = 16 * 1024 * 1024;
const BLOCK = 4 * 1024 * 1024;

function withFile<T>(path: string, use: (read: (start: number, length: number) => Buffer, size: number) => T): T {
  return withAgentFile(path, (file) => {
    const size = file.size();
    return use((start, length) => file.read(start, Math.min(size, start + length)), size);
  });
}

/** Returns the last record's answer from `pick` that is not null. It reads ever longer ends of the file. */
export function lastInFile<T>(path: string, pick: (record: unknown) => T | null): T | null {
  return withFile(path, (read, size) => {
    for (let length = FIRST_TAIL; length <= LONGEST_TAIL; length *= 4) {
      const tail = read(Math.max(0, size - length), length);
      for (const span of [...spansOf(tail)].reverse()) {
        const picked = pick(parseJson(tail.toString("utf8", ...span)));
        if (picked !== null) return picked;
      }
      if (length >= size) break;
    }
    return null;
  });
}

/** Parses the short lines that hold `text`, from the offset `start` on. A later search can go on from `end`. */
export function linesHolding(path: string, text: string, start: number): { records: unknown[]; end: number } {
  return withFile(path, (read, size) => {
    const records: unknown[] = [];
    let end = start;
    while (end < size) {
      const block = read(end, BLOCK);
      const whole = block.subarray(0, block.lastIndexOf("\n") + 1);
      for (let at = whole.indexOf(text); at >= 0; at = whole.indexOf(text, whole.indexOf("\n", at)))
        records.push(parseJson(whole.toString("utf8", whole.lastIndexOf("\n", at) + 1, whole.indexOf("\n", at))));
      if (whole.length === 0 && block.length < BLOCK) break;
      end += whole.length || block.length;
    }
    return { records, end };
  });
}

const LATE_RECORD = { lookEveryMs: 10, longestWaitMs: 1000 };

/**
 * Waits until the last record that `isWanted` has an answer for is a wanted one, for an agent that runs a hook before it has
 * written its transcript. It gives up after a second.
 */
export async function untilWritten(path: string, isWanted: (record: unknown) => boolean | null): Promise<void> {
  const { lookEveryMs, longestWaitMs } = LATE_RECORD;
  for (let waited = 0; waited < longestWaitMs && !ifReadable(() => lastInFile(path, isWanted)); waited += lookEveryMs)
    await setTimeout(lookEveryMs);
}
