import { appendFileSync, openSync } from "node:fs";
import { messageOf } from "../../../domain/errors.ts";
import { DrawingFilter } from "../../../text/terminal-escapes.ts";
import type { PtyListener, Size } from "./pty.ts";

const LARGEST = 256 * 2 ** 20;

/** Writes a terminal's output to the spool that the daemon reads at a save, and only then shows it. */
export class Recorder implements PtyListener {
  /** Why the recording ended before the command did, or null. A failed recording never delays or stops the command. */
  stopped: string | null = null;
  readonly #spool: number;
  readonly #screen: NodeJS.WriteStream;
  readonly #began = performance.now();
  readonly #decoder = new TextDecoder();
  readonly #filter = new DrawingFilter();
  #bytes = 0;

  constructor(spool: string, screen: NodeJS.WriteStream) {
    this.#spool = openSync(spool, "a", 0o600);
    this.#screen = screen;
  }

  output(bytes: Buffer): void {
    this.#append("o", this.#filter.pass(this.#decoder.decode(bytes, { stream: true })));
    this.#screen.write(bytes);
  }

  resized({ columns, rows }: Size): void {
    this.#append("r", `${columns}x${rows}`);
  }

  #append(code: "o" | "r", data: string): void {
    if (this.stopped !== null || data === "") return;
    const line = Buffer.from(`${JSON.stringify([Math.round(performance.now() - this.#began) / 1000, code, data])}\n`);
    this.#bytes += line.length;
    try {
      if (this.#bytes > LARGEST) this.stopped = "one run records at most 256 MiB";
      else appendFileSync(this.#spool, line);
    } catch (error) {
      this.stopped = messageOf(error);
    }
  }
}
