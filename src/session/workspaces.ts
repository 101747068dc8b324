import { existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { isDeepStrictEqual } from "node:util";
import pLimit, { type LimitFunction } from "p-limit";
import * as z from "zod";
import { type Call, unattended } from "../call.ts";
import { isMissing, WaymarkError } from "../errors.ts";
import type { Git } from "../git/git.ts";
import { GitHomes, sameGitHome } from "../git/git-home.ts";
import type { ObjectStore } from "../git/objects.ts";
import { toRepoPath } from "../git/path.ts";
import { Repository } from "../git/repository.ts";
import { type Change, Table } from "../store/database.ts";
import { fingerprintOf, marksBorne } from "../workspace/fingerprint.ts";
import { WorkDirectory } from "../workspace/work-directory.ts";
import type { Device } from "./device.ts";
import { relocated } from "./relocate.ts";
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
  readonly #directories = new Map<string, { store: ObjectStore; git: Git; directory: WorkDirectory }>();
  readonly #homes: GitHomes;
  /** Following a move takes two turns at once, so only one is followed at a time. */
  readonly #following = pLimit(1);

  constructor(device: Device) {
    this.#device = device;
    this.#homes = new GitHomes(device.git);
    this.#table = new Table(device.database, "workspaces", WorkspaceRecord);
    this.#undo = new Table(device.database, "undo", z.array(UndoStep));
  }

  async load(): Promise<void> {
    for (const record of await this.#table.values()) this.#records.set(record.root, record);
  }

  all(): WorkspaceRecord[] {
    return [...this.#records.values()];
  }

  /** A directory that was moved to `root` counts, though only its next turn writes that down. */
  get(root: string): WorkspaceRecord | undefined {
    const moved = this.#movedTo(root);
    return moved ? { ...moved, root } : this.#records.get(root);
  }

  /** The top of the workspace around `cwd`: the nearest directory with a session or a repository, or else `cwd`. */
  rootOf(cwd: string): string {
    const start = realPath(cwd);
    for (let directory = start; ; directory = dirname(directory)) {
      if (this.#records.has(directory) || existsSync(join(directory, ".git")) || this.#movedTo(directory))
        return directory;
      if (directory === dirname(directory)) break;
    }
    if (statSync(start, { throwIfNoEntry: false })?.isDirectory()) return start;
    throw new WaymarkError("no-such-directory", `${cwd} is not a directory`, "check the path, and try again");
  }

  /** Runs `work` when nothing else is working in `root`. It gets null if no session is open there. */
  async turn<Result>(
    root: string,
    call: Call,
    work: (workspace: Workspace | null) => Promise<Result>,
  ): Promise<Result> {
    if (this.#movedTo(root)) await this.#following(() => this.#follow(root, call));
    return this.#turnOf(root)(async () => {
      call.signal?.throwIfAborted();
      if (call !== unattended) await this.#refresh(root, call);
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
    const known = this.#records.get(record.root);
    const whole = record === known || record.gitHome ? record : this.#asFound(record, call, known);
    return new Workspace(whole, session, this.#directory(whole, session.objects), call);
  }

  /** Stores the record with `write`, which must make the change that it is given durable. */
  async store(record: WorkspaceRecord, write: (change: Change) => Promise<void>): Promise<void> {
    await write(this.#table.put(record.root, record));
    this.#records.set(record.root, record);
    this.#device.emit({ type: "workspace", session: record.session, path: record.root });
  }

  async remove({ root, session }: WorkspaceRecord): Promise<void> {
    await this.#device.database.write([this.#table.delete(root), this.#undo.delete(root)]);
    this.#forget(root);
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

  #turnOf(root: string): LimitFunction {
    const turn = this.#turns.get(root) ?? pLimit(1);
    this.#turns.set(root, turn);
    return turn;
  }

  #forget(root: string): void {
    this.#records.delete(root);
    this.#directories.get(root)?.directory.close();
    this.#directories.delete(root);
  }

  #asFound(record: WorkspaceRecord, call: Call, known: WorkspaceRecord | undefined): WorkspaceRecord {
    const { root, fingerprint } = record;
    const borne = marksBorne(root, fingerprint);
    return {
      ...record,
      fingerprint: (borne > 0 && borne === fingerprint?.marks.length ? null : fingerprintOf(root)) ?? fingerprint,
      gitHome: this.#homes.of(call.env, known?.gitHome),
    };
  }

  /** Only for a caller: a directory that has taken the place of one that was moved away gets its session by being used. */
  async #refresh(root: string, call: Call): Promise<void> {
    const known = this.#records.get(root);
    if (!known) return;
    const found = this.#asFound(known, call, known);
    if (isDeepStrictEqual(found.fingerprint, known.fingerprint) && sameGitHome(found.gitHome, known.gitHome)) return;
    await this.#device.database.write([this.#table.put(root, found)]);
    this.#records.set(root, found);
  }

  /** The record, still under another path, of the directory that is now at `root`. */
  #movedTo(root: string): WorkspaceRecord | undefined {
    const isAt = (path: string, record?: WorkspaceRecord): boolean => marksBorne(path, record?.fingerprint) > 0;
    if (isAt(root, this.#records.get(root))) return undefined;
    return this.all().find((record) => isAt(root, record) && !isAt(record.root, record));
  }

  /** A workspace whose path the directory has taken gets the path that was left, until its own directory turns up. */
  async #follow(root: string, call: Call): Promise<void> {
    const from = this.#movedTo(root)?.root;
    if (from === undefined) return;
    const exchange = async (): Promise<void> => {
      const moves = [
        { record: this.#records.get(from), to: root },
        { record: this.#records.get(root), to: from },
      ].flatMap(({ record, to }) => (record ? [{ record, to }] : []));
      const changes: Change[] = [];
      for (const { record, to } of moves) {
        const session = await this.sessionAt(record);
        changes.push(this.#table.delete(record.root), this.#table.put(to, { ...record, root: to }));
        changes.push(
          ...(await this.#undo.move(record.root, to)),
          ...(session ? await relocated(session, record, to) : []),
        );
      }
      await this.#device.database.write(changes.sort((a, b) => Number(a.value !== null) - Number(b.value !== null)));
      for (const { record } of moves) this.#forget(record.root);
      for (const { record } of moves)
        this.#device.emit({ type: "workspace", session: record.session, path: record.root });
      for (const { record, to } of moves) this.#records.set(to, { ...record, root: to });
      for (const { record, to } of moves) this.#device.emit({ type: "workspace", session: record.session, path: to });
    };
    await this.#turnOf(from)(() => this.#turnOf(root)(exchange));
    call.warn(`this workspace was moved from ${from}, and its session has come along`);
  }

  #directory({ root, gitHome }: WorkspaceRecord, store: ObjectStore): WorkDirectory {
    const [known, git] = [this.#directories.get(root), this.#homes.git(gitHome)];
    if (known?.store === store && known.git === git) return known.directory;
    known?.directory.close();
    const { clock, queue, options, spaces } = this.#device;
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
    this.#directories.set(root, { store, git, directory });
    return directory;
  }
}
