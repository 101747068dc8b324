import { chmodSync, mkdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { SECOND } from "../runtime/durations.ts";
import { HelperProcess } from "./helper-process.ts";
import type { Reader } from "./reader.ts";
import type { SessionKey, Writer } from "./writer.ts";

/** Searches come in bursts, so the reader stays longer than the writer. */
const [WRITER_IDLE_MS, READER_IDLE_MS] = [5 * SECOND, 30 * SECOND];

/** The index's folder, and the processes that write and read it. Making one touches neither. */
export class SearchIndex {
  readonly writer: HelperProcess<Writer>;
  readonly reader: HelperProcess<Reader>;
  /** Goes up whenever text is erased from the index, so that indexing that began before can stop. */
  generation = 0;
  readonly #folder: string;
  readonly #path: string;
  /** The inode of the file that the processes have open. */
  #opened: number | undefined;

  /** `scripts` is the folder with the two processes' code. */
  constructor(home: string, scripts: string) {
    this.#folder = join(home, "search");
    this.#path = join(this.#folder, "index.db");
    const writing = ["--max-semi-space-size=8", join(scripts, "search-writer.cjs"), this.#path];
    this.writer = new HelperProcess(writing, WRITER_IDLE_MS);
    this.reader = new HelperProcess([join(scripts, "search-reader.cjs"), this.#path], READER_IDLE_MS);
  }

  /** Whether the writer has opened the file that is there now. */
  get isOpen(): boolean {
    return this.#opened !== undefined && this.#opened === this.#inode();
  }

  get exists(): boolean {
    return this.#inode() !== undefined;
  }

  /** Opens or creates the file, and makes it forget every session but these. Returns whether it is empty. */
  async open(kept: SessionKey[]): Promise<boolean> {
    // A log that outlived its file must not be taken for the new file's.
    if (!this.isOpen && (this.#opened !== undefined || !this.exists)) await this.discard();
    mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
    chmodSync(this.#folder, 0o700);
    const isNew = await this.writer.call("keepOnly", kept);
    this.#opened = this.#inode();
    return isNew;
  }

  /** Takes a session's text off the disk. If the writer cannot, the whole index goes. */
  async forget(session: string): Promise<void> {
    this.generation++;
    if (!this.exists || (this.#opened !== undefined && !this.isOpen)) return this.discard();
    await this.writer.call("forget", session).catch(() => this.discard());
  }

  async discard(): Promise<void> {
    this.generation++;
    this.#opened = undefined;
    const ended = this.close();
    rmSync(this.#folder, { recursive: true, force: true, maxRetries: 3 });
    await ended;
  }

  async close(): Promise<void> {
    await Promise.all([this.writer.end(), this.reader.end()]);
  }

  #inode(): number | undefined {
    try {
      return statSync(this.#path).ino;
    } catch {
      return undefined;
    }
  }
}
