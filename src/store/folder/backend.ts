import { createHash, randomUUID } from "node:crypto";
import { type BigIntStats, constants } from "node:fs";
import { type FileHandle, link, lstat, mkdir, open, readdir, rename, rm, stat, unlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import pLimit from "p-limit";
import { codeOf, isMissing, messageOf, nullIfMissing, WaymarkError } from "../../domain/errors.ts";
import { syncPath, writeSynced } from "../../runtime/durable-files.ts";
import { creationMode, finishMode, makeDirectories, otherUmask } from "../../runtime/umask.ts";
import {
  type Backend,
  byKey,
  isKey,
  MAX_OBJECT_BYTES,
  sameBytes,
  TransientError,
  tooLargeToRead,
} from "../contract/backend.ts";
import { intercept } from "../contract/intercept.ts";
import type { Store, StoredObject } from "../contract/store.ts";

/** The directory for writes under way. No key has a dot, so nothing in it is ever listed. */
const STAGING = ".tmp";
const STALE_AFTER_MS = 60 * 60 * 1000;
/** Small objects are rewritten faster than file times tick, on reused inodes, so their tag is a hash. */
const HASHED_UP_TO_BYTES = 4096;
/** The umask alone decides who else may use the store. */
const FILE_MODE = 0o666;
const OPEN_FILES = 32;

/** A store that keeps each object as a file under one root directory. */
class Folder implements Store {
  readonly #root: string;
  readonly #mayCreate: boolean;
  readonly #reading = pLimit(OPEN_FILES);
  readonly #durableDirectories = new Set<string>();
  #swept = false;

  constructor(root: string, mayCreate: boolean) {
    this.#root = root;
    this.#mayCreate = mayCreate;
  }

  async get(key: string): Promise<Uint8Array | null> {
    await this.#refuseLinksAbove(key);
    const bytes = await this.#read(key, (file, stats) => {
      if (stats.size > MAX_OBJECT_BYTES) throw tooLargeToRead(key);
      return readAll(file, stats);
    });
    return bytes ?? this.#absent();
  }

  async poll(key: string): Promise<string | null> {
    await this.#refuseLinksAbove(key);
    return (await this.#describe(key))?.tag ?? this.#absent();
  }

  async put(key: string, bytes: Uint8Array): Promise<void> {
    await this.#write(key, bytes, rename);
  }

  async create(key: string, bytes: Uint8Array): Promise<boolean> {
    if (await this.#write(key, bytes, linkIfAbsent)) return true;
    const existing = await this.get(key);
    if (existing) return sameBytes(existing, bytes);
    const message = `${join(this.#root, key)} is in the way, but cannot be read as a file`;
    throw new TransientError("store-failed", message, "if it is not a regular file, move it out of the store");
  }

  async list(prefix: string): Promise<StoredObject[]> {
    await this.#refuseLinksAbove(prefix);
    const objects = await this.#walk(prefix);
    if (objects.length === 0) await this.#absent();
    return objects.sort(byKey);
  }

  async delete(key: string): Promise<void> {
    await this.#refuseLinksAbove(key);
    const path = join(this.#root, key);
    try {
      await unlink(path);
      await syncPath(dirname(path));
    } catch (error) {
      // A directory is no object. Unlinking one is `EISDIR` on Linux, and `EPERM` on macOS.
      if (!isMissing(error) && !(await lstat(path).catch(() => null))?.isDirectory()) throw error;
      await this.#absent();
    }
  }

  /** Returns null for a missing object, but throws if the store itself is missing. */
  async #absent(): Promise<null> {
    const root = await stat(this.#root).catch(nullIfMissing);
    if (root ? root.isDirectory() : this.#mayCreate) return null;
    throw missingFolder(this.#root, root ? "is not a folder" : "does not exist");
  }

  /**
   * Throws if a directory above `key` is a symlink. Whoever shares the folder could use one to make this user read or
   * delete files elsewhere.
   */
  async #refuseLinksAbove(key: string): Promise<void> {
    let path = this.#root;
    for (const name of key.split("/").slice(0, -1)) {
      path = join(path, name);
      if ((await lstat(path).catch(nullIfMissing))?.isSymbolicLink()) throw notAFolder(path);
    }
  }

  /** Opens an object for `use`. Only a regular file is an object: a link is not followed, and a pipe does not block. */
  #read<T>(key: string, use: (file: FileHandle, stats: BigIntStats) => Promise<T>): Promise<T | null> {
    return this.#reading(async () => {
      const flags = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
      const file = await open(join(this.#root, key), flags).catch((error) =>
        codeOf(error) === "ELOOP" ? null : nullIfMissing(error),
      );
      if (!file) return null;
      try {
        const stats = await file.stat({ bigint: true });
        return stats.isFile() ? await use(file, stats) : null;
      } finally {
        await file.close();
      }
    });
  }

  #describe(key: string): Promise<StoredObject | null> {
    return this.#read(key, async (file, stats) => ({
      key,
      size: Number(stats.size),
      tag: await tagOf(file, stats),
      modified: Number(stats.mtimeMs),
    }));
  }

  /**
   * Lists the objects under `prefix`. If one vanishes meanwhile it lists again, since a successor may have replaced it,
   * as with leases.
   */
  async #walk(prefix: string): Promise<StoredObject[]> {
    const found = new Map<string, StoredObject[]>();
    for (let vanished = true; vanished; ) {
      vanished = false;
      const entries = await readdir(join(this.#root, prefix), { withFileTypes: true }).catch(nullIfMissing);
      const unseen = (entries ?? []).filter(({ name }) => isKey(name) && !found.has(name));
      await Promise.all(
        unseen.map(async (entry) => {
          if (entry.isDirectory()) found.set(entry.name, await this.#walk(`${prefix}${entry.name}/`));
          if (!entry.isFile()) return;
          const object = await this.#describe(prefix + entry.name);
          found.set(entry.name, object ? [object] : []);
          vanished ||= !object;
        }),
      );
    }
    return [...found.values()].flat();
  }

  async #write<T>(key: string, bytes: Uint8Array, publish: (from: string, to: string) => Promise<T>): Promise<T> {
    await this.#makeRoot();
    const umask = await this.#umask();
    await this.#makeDirectories([STAGING], umask);
    await this.#makeDirectories(key.split("/").slice(0, -1), umask);
    const staged = join(this.#root, STAGING, randomUUID());
    const path = join(this.#root, key);
    try {
      await writeSynced(staged, bytes, creationMode(FILE_MODE, umask));
      finishMode(staged, FILE_MODE, umask);
      if (!this.#swept) await this.#sweep(staged);
      const result = await publish(staged, path);
      await syncPath(dirname(path));
      return result;
    } finally {
      // What cannot be removed now is swept later, and must not hide how the write went.
      await unlink(staged).catch(() => {});
    }
  }

  /** The shell's umask. In a folder that its group may write to, no one shell can shut that group out. */
  async #umask(): Promise<number | null> {
    const umask = otherUmask();
    return umask !== null && (await stat(this.#root)).mode & 0o020 ? umask & ~0o070 : umask;
  }

  async #makeRoot(): Promise<void> {
    await this.#absent();
    if (!this.#mayCreate) return;
    const first = makeDirectories(this.#root);
    if (first === undefined) return;
    for (let made = this.#root; made.length >= first.length; made = dirname(made)) await syncPath(dirname(made));
  }

  /**
   * Makes directories one level at a time, so that a root that has just vanished is not recreated, and no symlink is
   * followed.
   */
  async #makeDirectories(names: string[], umask: number | null): Promise<void> {
    let path = this.#root;
    for (const name of names) {
      path = join(path, name);
      const existing = await lstat(path).catch(nullIfMissing);
      if (existing && !existing.isDirectory()) throw notAFolder(path);
      if (!existing)
        await mkdir(path, creationMode(0o777, umask)).then(() => finishMode(path, 0o777, umask), unlessExists);
      if (existing && this.#durableDirectories.has(path)) continue;
      await syncPath(dirname(path));
      this.#durableDirectories.add(path);
    }
  }

  /**
   * Removes the staged files of crashed writers. Their age is measured against the file `fresh`, so by the folder's own
   * clock.
   */
  async #sweep(fresh: string): Promise<void> {
    this.#swept = true;
    const cutoff = (await stat(fresh)).mtimeMs - STALE_AFTER_MS;
    const paths = (await readdir(dirname(fresh))).map((name) => join(dirname(fresh), name));
    await Promise.allSettled(paths.map(async (path) => (await lstat(path)).mtimeMs < cutoff && rm(path)));
  }
}

async function readAll(file: FileHandle, stats: BigIntStats): Promise<Uint8Array> {
  const bytes = new Uint8Array(Number(stats.size));
  let filled = 0;
  while (filled < bytes.length) {
    const { bytesRead } = await file.read(bytes, filled, bytes.length - filled, filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return bytes.subarray(0, filled);
}

async function tagOf(file: FileHandle, stats: BigIntStats): Promise<string> {
  if (stats.size > HASHED_UP_TO_BYTES) return `${stats.ino}-${stats.size}-${stats.mtimeNs}`;
  const bytes = await readAll(file, stats);
  return createHash("sha256").update(bytes).digest("hex");
}

function unlessExists(error: unknown): void {
  if (codeOf(error) !== "EEXIST") throw error;
}

async function linkIfAbsent(from: string, to: string): Promise<boolean> {
  try {
    await link(from, to);
    return true;
  } catch (error) {
    if (codeOf(error) === "EEXIST") return false;
    if (!["EPERM", "ENOTSUP", "ENOSYS"].includes(codeOf(error) ?? "")) throw error;
    const message = `the file system of ${dirname(to)} has no hard links, which a folder store needs`;
    throw new WaymarkError("store-failed", message, "use a folder on another disk, or a bucket", { cause: error });
  }
}

function notAFolder(path: string): WaymarkError {
  return new WaymarkError("store-failed", `${path} should be a folder, but is not`, "move it out of the store");
}

function missingFolder(root: string, problem: string): WaymarkError {
  const hint = "check the path, and that its disk or network share is mounted";
  return new WaymarkError("store-missing", `the store ${root} ${problem}`, hint);
}

function explainFolderError(error: unknown, root: string): WaymarkError {
  if (error instanceof WaymarkError) return error;
  const as = (Kind: typeof WaymarkError, code: string, problem: string, hint: string): WaymarkError =>
    new Kind(code, `the store ${root} ${problem} (${messageOf(error)})`, hint, { cause: error });
  switch (codeOf(error)) {
    case "ENOSPC":
    case "EDQUOT":
      return as(WaymarkError, "store-failed", "is full", "free some space on its disk; what it holds is intact");
    case "EROFS":
      return as(WaymarkError, "store-denied", "is read-only", "mount its disk for writing");
    case "EACCES":
    case "EPERM":
      return as(WaymarkError, "store-denied", "denies access", "let this user read and write everything in it");
    case "ENOTDIR":
      return missingFolder(root, "is not a folder");
    case "ENOENT":
    case "ESTALE":
    case "ETIMEDOUT":
    case "ENOTCONN":
    case "EHOSTDOWN":
      return as(TransientError, "store-unreachable", "went away", "check that its disk or network share is mounted");
    default:
      return as(WaymarkError, "store-failed", "failed", "check its disk, then try again");
  }
}

export function folderBackend(root: string, mayCreate: boolean): Backend {
  const explained = intercept(new Folder(root, mayCreate), (_request, send) =>
    send().catch((error) => Promise.reject(explainFolderError(error, root))),
  );
  return { ...explained, close() {} };
}
