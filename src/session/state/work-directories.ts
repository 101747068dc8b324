import type { FSWatcher } from "node:fs";
import { join } from "node:path";
import type { Database } from "../../database/database.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import type { Git } from "../../git/process/git.ts";
import type { Clock } from "../../runtime/clock.ts";
import { WatchQueue } from "../../workspace/watch-queue.ts";
import { WorkDirectory } from "../../workspace/work-directory.ts";
import { accessStorage } from "./access-table.ts";
import type { WorkspaceRecord } from "./workspace-record.ts";

interface WorkDirectoriesOptions {
  home: string;
  database: Database;
  clock: Clock;
  git: Git;
  /** The folders that no snapshot may include. */
  excluded(): string[];
}

type Listener = (root: string) => void;

/** Keeps each workspace's `WorkDirectory`, and so its watcher, from one operation to the next. */
export class WorkDirectories {
  readonly #options: WorkDirectoriesOptions;
  readonly #queue: WatchQueue;
  readonly #open = new Map<string, { store: ObjectStore; rules: string; directory: WorkDirectory }>();
  /** The few watches of each resting workspace. */
  readonly #resting = new Map<string, FSWatcher[]>();
  readonly #editListeners: Listener[] = [];
  readonly #unwatchedListeners: Listener[] = [];

  constructor(options: WorkDirectoriesOptions) {
    this.#options = options;
    this.#queue = new WatchQueue(join(options.home, "run", "cookies"));
  }

  /** `listener` is called when a watched workspace's files change. */
  onEdit(listener: Listener): void {
    this.#editListeners.push(listener);
  }

  /** `listener` is called when an operation ends in a workspace that has no watcher. */
  onUnwatched(listener: Listener): void {
    this.#unwatchedListeners.push(listener);
  }

  /** Returns the workspace's `WorkDirectory`. It is opened afresh if the object store or the git settings have changed. */
  of({ root }: WorkspaceRecord, store: ObjectStore): WorkDirectory {
    const { clock, git, excluded } = this.#options;
    const [known, rules] = [this.#open.get(root), git.rulesKey()];
    if (known?.store === store && known.rules === rules) return known.directory;
    known?.directory.close();
    const onEvent = (): void => this.#reportEdit(root);
    const access = accessStorage(this.#options.database, clock, root);
    const directory = new WorkDirectory({ root, git, store, clock, queue: this.#queue, access, excluded, onEvent });
    this.#open.set(root, { store, rules, directory });
    return directory;
  }

  reportIfUnwatched(root: string): void {
    if (!this.#open.get(root)?.directory.watching) for (const listener of this.#unwatchedListeners) listener(root);
  }

  /** Closes a workspace's directory, and watches only `folders`. An event in one of them counts as an edit. */
  rest(root: string, folders: string[]): void {
    this.close(root);
    const watches = folders.flatMap((folder) => {
      try {
        return this.#queue.watch(Buffer.from(folder), () => this.#reportEdit(root));
      } catch {
        return [];
      }
    });
    this.#resting.set(root, watches);
  }

  isResting(root: string): boolean {
    return this.#resting.has(root);
  }

  wake(root: string): void {
    for (const watch of this.#resting.get(root) ?? []) this.#queue.unwatch(watch);
    this.#resting.delete(root);
  }

  close(root: string): void {
    this.wake(root);
    this.#open.get(root)?.directory.close();
    this.#open.delete(root);
  }

  closeAll(): void {
    for (const { directory } of this.#open.values()) directory.close();
    for (const root of this.#resting.keys()) this.wake(root);
    this.#queue.close();
  }

  #reportEdit(root: string): void {
    for (const listener of this.#editListeners) listener(root);
  }
}
