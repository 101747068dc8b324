import { closeSync, constants, fstatSync, lstatSync, openSync, readFileSync, readlinkSync, type Stats } from "node:fs";
import { constants as system } from "node:os";
import { setImmediate as yieldToOthers } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import { isMissing } from "../domain/errors.ts";
import { storeLargeFile } from "../git/objects/large-file.ts";
import type { ObjectWriter } from "../git/objects/object-writer.ts";
import { pathOnDisk, type RepoPath } from "../git/objects/path.ts";
import { type Entry, EXECUTABLE, FILE, SYMLINK } from "../git/objects/tree-format.ts";
import type { Clock } from "../runtime/clock.ts";
import { freeMemory } from "../runtime/free-memory.ts";
import { AccessMemory, type AccessStorage } from "./access-memory.ts";

/** Files above this size are streamed, and never held in memory. */
export const LARGE_FILE = 8 * 2 ** 20;
/** A file written this recently could be written again without its times changing (FAT counts in 2 s steps). */
const SETTLED_MS = 2000;
const LONGEST_BLOCK_MS = 10;

export interface DiskFile extends Entry {
  /** False only when the file is known to hold no carriage return, so that no line-end rule can alter it. */
  mayHaveCr: boolean;
}

/**
 * Returns a string that changes when the file does. It uses `join`, since a template's result keeps all its parts in
 * memory.
 */
export const signature = ({ ino, mode, size, mtimeMs, ctimeMs }: Stats): string =>
  [ino, mode, size, mtimeMs, ctimeMs].join(":");

/** Whether the disk cannot hold a name. Older versions of Node have no code for `EILSEQ`, so this goes by its number. */
export const isBadName = (error: unknown): boolean =>
  error instanceof Error && "errno" in error && error.errno === -system.errno.EILSEQ;

/** Like `lstat`, but null when nothing is there. */
export function statAt(path: Buffer): Stats | null {
  try {
    return lstatSync(path, { throwIfNoEntry: false }) ?? null;
  } catch (error) {
    if (isMissing(error) || isBadName(error)) return null;
    throw error;
  }
}

/** Reads a directory's files into the object store. Its calls block, as that is several times faster; see `pause`. */
export class Disk {
  readonly root: string;
  /** It is told of every directory that `stat` finds, and every file that `read` reads. */
  readonly access: AccessMemory;
  readonly #clock: Clock;
  readonly #known = new LRUCache<RepoPath, { signature: string; file: DiskFile }>({
    maxSize: 250_000,
    sizeCalculation: () => 1,
  });
  #lastYield = 0;

  constructor(root: string, clock: Clock, storage?: AccessStorage) {
    this.root = root;
    this.access = new AccessMemory(root, storage);
    this.#clock = clock;
  }

  locate(path: RepoPath): Buffer {
    return pathOnDisk(this.root, path);
  }

  stat(path: RepoPath): Stats | null {
    const stats = statAt(this.locate(path));
    if (stats?.isDirectory()) this.access.observe(path, stats, null);
    return stats;
  }

  /** Stores the file or symlink that `stats` describes. Null if it has just gone. */
  async read(writer: ObjectWriter, path: RepoPath, stats: Stats): Promise<DiskFile | null> {
    const file = await this.#read(writer, path, stats);
    if (file && stats.isFile()) this.access.observe(path, stats, file);
    return file;
  }

  async #read(writer: ObjectWriter, path: RepoPath, stats: Stats): Promise<DiskFile | null> {
    const known = this.#known.get(path);
    if (known?.signature === signature(stats)) return known.file;
    const settled = this.#clock.now() - Math.max(stats.ctimeMs, stats.mtimeMs) > SETTLED_MS;
    const file = await storeFile(writer, this.locate(path), stats);
    if (file && settled) this.#known.set(path, { signature: signature(stats), file });
    return file;
  }

  /**
   * Yields to the event loop if it has been blocked too long. Call it in long loops, so that the daemon goes on
   * answering.
   */
  async pause(): Promise<void> {
    if (this.#clock.elapsed() - this.#lastYield < LONGEST_BLOCK_MS) return;
    await yieldToOthers();
    this.#lastYield = this.#clock.elapsed();
  }

  /** Stores, in the background, the access that a snapshot has seen. A checkout stores it too, and reports a failure. */
  rememberAccess(): void {
    this.stat("");
    this.access.save().catch(() => {});
  }

  /** Clears the cache of files read. Call it when their objects may not have been stored, or may have been deleted. */
  forget(): void {
    this.#known.clear();
  }
}

export async function storeFile(writer: ObjectWriter, location: Buffer, stats: Stats): Promise<DiskFile | null> {
  let descriptor: number;
  try {
    if (stats.isSymbolicLink()) {
      return { mode: SYMLINK, oid: await writer.add("blob", readlinkSync(location, "buffer")), mayHaveCr: false };
    }
    // The path may have become a symlink or a pipe since `stats` was taken.
    descriptor = openSync(location, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  } catch (error) {
    if (isMissing(error)) return null;
    throw error;
  }
  try {
    const opened = fstatSync(descriptor);
    if (!opened.isFile()) return null;
    const mode = opened.mode & 0o100 ? EXECUTABLE : FILE;
    if (opened.size > LARGE_FILE)
      return { mode, oid: await storeLargeFile(writer.store, descriptor, opened.size), mayHaveCr: true };
    const bytes = readFileSync(descriptor);
    const file: DiskFile = { mode, oid: await writer.add("blob", bytes), mayHaveCr: bytes.includes(0x0d) };
    freeMemory(bytes);
    return file;
  } finally {
    closeSync(descriptor);
  }
}
