import { existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import pLimit, { type LimitFunction } from "p-limit";
import { z } from "zod";
import type { Call } from "../call.ts";
import { isMissing, WaymarkError } from "../errors.ts";
import type { ObjectStore } from "../git/objects.ts";
import { toRepoPath } from "../git/path.ts";
import { Repository } from "../git/repository.ts";
import { type Change, Table } from "../store/database.ts";
import { WorkDirectory } from "../workspace/work-directory.ts";
import type { Device } from "./device.ts";
import { Session } from "./session.ts";
import { finishInterrupted } from "./travel.ts";
import { Workspace } from "./workspace.ts";
import { type Place, UndoStep, WorkspaceRecord } from "./workspace-record.ts";

const MOST_UNDO_STEPS = 50;

/** The path with symlinks resolved, as far as it exists. */
export function realPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch (error) {
    if (!isMissing(error)) throw error;
    return join(realPath(dirname(path)), basename(path));
  }
}

export function noSession(root: string): WaymarkError {
  return new WaymarkError(
    "no-session",
    `no session is open in ${root}`,
    "start one with `waymark save`, or open one with `waymark open SESSION`",
  );
}

/** The directories in which this device has a session open. */
export class Workspaces {
  /** Called when a watched workspace's files change. */
  onEvent: (root: string) => void = () => {};
  /** Called when a turn ends in a workspace that has no watcher. */
  onUnwatched: (root: string) => void = () => {};
  readonly #device: Device;
  readonly #table: Table<WorkspaceRecord>;
  readonly #undo: Table<UndoStep[]>;
  readonly #records = new Map<string, WorkspaceRecord>();
  readonly #turns = new Map<string, LimitFunction>();
  readonly #directories = new Map<string, { store: ObjectStore; directory: WorkDirectory }>();

  constructor(device: Device) {
    this.#device = device;
    this.#table = new Table(device.database, "workspaces", WorkspaceRecord);
    this.#undo = new Table(device.database, "undo", z.array(UndoStep));
  }

  async load(): Promise<void> {
    for (const record of await this.#table.values()) this.#records.set(record.root, record);
  }

  all(): WorkspaceRecord[] {
    return [...this.#records.values()];
  }

  get(root: string): WorkspaceRecord | undefined {
    return this.#records.get(root);
  }

  /** The top of the workspace around `cwd`: the nearest directory with a session or a repository, or else `cwd`. */
  rootOf(cwd: string): string {
    const start = realPath(cwd);
    for (let directory = start; ; directory = dirname(directory)) {
      if (this.#records.has(directory) || existsSync(join(directory, ".git"))) return directory;
      if (directory === dirname(directory)) break;
    }
    if (statSync(start, { throwIfNoEntry: false })?.isDirectory()) return start;
    throw new WaymarkError("no-such-directory", `${cwd} is not a directory`, "check the path, and try again");
  }

  /** Runs `work` when nothing else is working in `root`. It gets null if no session is open there. */
  turn<Result>(root: string, call: Call, work: (workspace: Workspace | null) => Promise<Result>): Promise<Result> {
    const turn = this.#turns.get(root) ?? pLimit(1);
    this.#turns.set(root, turn);
    return turn(async () => {
      call.signal?.throwIfAborted();
      const record = this.#records.get(root);
      const session = record && (await this.sessionAt(record));
      // A session is gone only if its author was revoked before it was shared. The files are as they were.
      const workspace = record && session ? this.bind(record, session, call) : null;
      if (workspace?.record.moving) await finishInterrupted(workspace);
      try {
        return await work(workspace);
      } finally {
        if (this.#records.has(root) && !this.#directories.get(root)?.directory.watching) this.onUnwatched(root);
      }
    });
  }

  /** As `turn`, in the workspace around `cwd`, which must have a session. */
  use<Result>(cwd: string, call: Call, work: (workspace: Workspace) => Promise<Result>): Promise<Result> {
    const root = this.rootOf(cwd);
    return this.turn(root, call, (workspace) => {
      if (!workspace) throw noSession(root);
      workspace.callerDirectory = toRepoPath(relative(root, realPath(cwd)));
      return work(workspace);
    });
  }

  async sessionAt({ space: id, session }: Pick<Place, "space" | "session">): Promise<Session | null> {
    const space = this.#device.spaces.get(id);
    const header = space && (await space.replica.catalogue()).session(session);
    return space && header ? Session.load(this.#device, space, header) : null;
  }

  /** A workspace for a record, which need not be stored yet. Call it in the root's turn. */
  bind(record: WorkspaceRecord, session: Session, call: Call): Workspace {
    return new Workspace(record, session, this.#directory(record.root, session.objects), call);
  }

  /** Stores the record with `write`, which must make the change that it is given durable. */
  async store(record: WorkspaceRecord, write: (change: Change) => Promise<void>): Promise<void> {
    await write(this.#table.put(record.root, record));
    this.#records.set(record.root, record);
    this.#device.emit({ type: "workspace", session: record.session, path: record.root });
  }

  async remove({ root, session }: WorkspaceRecord): Promise<void> {
    await this.#device.database.write([this.#table.delete(root), this.#undo.delete(root)]);
    this.#records.delete(root);
    this.#directories.get(root)?.directory.close();
    this.#directories.delete(root);
    this.#device.emit({ type: "workspace", session, path: root });
  }

  /** Newest last. */
  async undoSteps(root: string): Promise<UndoStep[]> {
    return (await this.#undo.get(root)) ?? [];
  }

  setUndoSteps(root: string, steps: UndoStep[]): Change {
    return this.#undo.put(root, steps.slice(-MOST_UNDO_STEPS));
  }

  /** The repositories in which a session of the same project is open. */
  async repositoriesOf({ space, header }: Session): Promise<Repository[]> {
    const catalogue = await space.replica.catalogue();
    const related = this.all().filter(
      (record) => record.space === space.id && catalogue.session(record.session)?.project === header.project,
    );
    const repositories = await Promise.all(
      related.map(({ root }) => Repository.at(this.#device.git, root).catch(() => null)),
    );
    return repositories.filter((repository) => repository !== null);
  }

  /** Waits for the work under way, and stops watching. */
  async release(): Promise<void> {
    await Promise.all([...this.#turns.values()].map((turn) => turn(() => {})));
    for (const { directory } of this.#directories.values()) directory.close();
  }

  #directory(root: string, store: ObjectStore): WorkDirectory {
    const known = this.#directories.get(root);
    if (known?.store === store) return known.directory;
    known?.directory.close();
    const { git, clock, queue, options, spaces } = this.#device;
    const excluded = (): string[] =>
      [
        options.home,
        ...spaces.all().flatMap(({ location }) => (location.kind === "folder" ? [location.path] : [])),
      ].map(realPath);
    const directory = new WorkDirectory({
      root,
      git,
      store,
      clock,
      queue,
      excluded,
      onEvent: () => this.onEvent(root),
    });
    this.#directories.set(root, { store, directory });
    return directory;
  }
}
