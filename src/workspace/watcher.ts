import { type Dirent, type FSWatcher, readdirSync } from "node:fs";
import { basename } from "node:path";
import { isMissing } from "../domain/errors.ts";
import { isWithin, joinPath, type RepoPath, toRepoPath } from "../git/objects/path.ts";
import type { Disk } from "./disk.ts";
import type { Scope, Scopes } from "./scopes.ts";
import type { WatchQueue } from "./watch-queue.ts";

/** With more changed paths than this, a scan is quicker than looking at each. */
export const MOST_DIRTY = 2000;
/** A change to one of these alters what is followed, or how it is stored. */
const RULE_NAMES = new Set([".gitignore", ".gitattributes", ".git"]);

/** Keeps the set of paths that changed since it was last asked, with one watch for each followed directory. */
export class Watcher {
  readonly #queue: WatchQueue;
  readonly #disk: Disk;
  readonly #onEvent: () => void;
  readonly #watches = new Map<RepoPath, FSWatcher>();
  #dirty = new Set<RepoPath>();
  #needsScan = false;
  #losses: number;

  constructor(queue: WatchQueue, disk: Disk, onEvent: () => void) {
    this.#queue = queue;
    this.#disk = disk;
    this.#onEvent = onEvent;
    this.#losses = queue.losses;
  }

  /** Every path written since the last call, or null if that cannot be known. */
  async drain(): Promise<Set<RepoPath> | null> {
    await this.#queue.barrier();
    const dirty = this.#dirty;
    this.#dirty = new Set();
    return this.#needsScan || this.#losses !== this.#queue.losses ? null : dirty;
  }

  watches(directory: RepoPath): boolean {
    return this.#watches.has(directory);
  }

  /**
   * Watches `directory` and the followed directories under it, and tells `visit` of every entry in them.
   * Each is watched before it is listed, so nothing made meanwhile is missed.
   */
  async cover(scopes: Scopes, scope: Scope, directory: RepoPath, visit?: (path: RepoPath) => void): Promise<void> {
    let entries: Dirent[];
    try {
      this.#watches.set(
        directory,
        this.#queue.watch(this.#disk.locate(directory), (name) => this.#note(directory, name)),
      );
      entries = readdirSync(this.#disk.locate(directory), { withFileTypes: true, encoding: "latin1" });
    } catch (error) {
      if (isMissing(error) && directory !== "") return;
      throw error;
    }
    const inner: RepoPath[] = [];
    for (const entry of entries) {
      if (entry.name === ".git") continue;
      visit?.(joinPath(directory, entry.name));
      if (entry.isDirectory()) inner.push(joinPath(directory, entry.name));
    }
    await this.#disk.pause();
    const ignored = await Promise.all(inner.map((path) => scopes.ignores(scope, path)));
    for (const [at, path] of inner.entries()) {
      if (!ignored[at]) await this.cover(scopes, await scopes.inside(scope, path), path, visit);
    }
  }

  /**
   * Ends the watches at and under `directory`. A watch follows a renamed directory, so call this before watching its
   * new name.
   */
  uncover(directory: RepoPath): void {
    if (!this.#watches.has(directory)) return;
    for (const [path, watch] of this.#watches) {
      if (!isWithin(path, directory)) continue;
      this.#queue.unwatch(watch);
      this.#watches.delete(path);
    }
  }

  #note(directory: RepoPath, bytes: Buffer | null): void {
    const name = bytes?.toString("latin1") ?? "";
    // An event on a watched directory itself comes with no name, or its own. Only the top has no parent to report it.
    const onItself = name === "" || (directory === "" && name === toRepoPath(basename(this.#disk.root)));
    if (RULE_NAMES.has(name) || (onItself && directory === "") || this.#dirty.size >= MOST_DIRTY)
      this.#needsScan = true;
    else if (name !== "") this.#dirty.add(joinPath(directory, name));
    this.#onEvent();
  }
}
