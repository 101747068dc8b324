import { appendFileSync, existsSync, renameSync, statSync } from "node:fs";
import { explain } from "../../src/domain/errors.ts";

const LARGEST = 2 ** 20;
const KEPT = 3;

/**
 * Writes the daemon's log as JSON lines, rotated by size. It is given names of operations, ids, times and error codes.
 * An error's message can quote a path or a file's text, so only its code and its stack frames are written.
 */
export class Log {
  readonly path: string;
  #size: number;

  constructor(path: string) {
    this.path = path;
    this.#size = statSync(path, { throwIfNoEntry: false })?.size ?? 0;
  }

  note(event: string, details: Record<string, string | number | undefined> = {}): void {
    const line = `${JSON.stringify({ time: new Date().toISOString(), event, ...details })}\n`;
    try {
      if (this.#size + line.length > LARGEST) this.#rotate();
      appendFileSync(this.path, line, { mode: 0o600 });
      this.#size += line.length;
    } catch {
      // A full disk must not take the daemon down with the log.
    }
  }

  failure(event: string, error: unknown): void {
    const { code, cause } = explain(error);
    const fault = code === "internal" && cause instanceof Error ? cause : undefined;
    const frames = fault?.stack?.split("\n").filter((line) => /^ {4}at .*:\d+\)?$/.test(line));
    this.note(event, { code, fault: fault?.name, at: frames?.map((frame) => frame.trim()).join("; ") });
  }

  #rotate(): void {
    this.#size = 0;
    for (let n = KEPT; n > 0; n--) {
      const newer = n === 1 ? this.path : `${this.path}.${n - 1}`;
      if (existsSync(newer)) renameSync(newer, `${this.path}.${n}`);
    }
  }
}
