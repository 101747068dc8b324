import { existsSync, statSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { isDeepStrictEqual } from "node:util";
import pLimit from "p-limit";
import type { Change } from "../../database/database.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { toRepoPath } from "../../git/objects/path.ts";
import { type GitHome, gitHomeOf, sameGitHome, withGitHome } from "../../git/process/git-home.ts";
import { type Call, unattended } from "../../runtime/call.ts";
import { Locks } from "../../runtime/locks.ts";
import { currentShell, inShell, type Shell } from "../../runtime/shell.ts";
import { short } from "../../text/short-id.ts";
import type { Protection } from "../../workspace/scopes.ts";
import { WorkspaceShells } from "../shells/workspace-shells.ts";
import { type DirectoryRecord, protectionAt } from "../state/closed-directories.ts";
import { currentFingerprint, formerPath, movesBetween, recordMovedTo } from "../state/move-detection.ts";
import { realPath } from "../state/paths.ts";
import type { WorkspaceRecord } from "../state/workspace-record.ts";
import type { WorkspaceRegistry } from "../state/workspace-registry.ts";
import { finishInterrupted } from "./checkout.ts";
import type { Device } from "./device.ts";
import { directoryWork, isDirectorysOwn } from "./directory-work.ts";
import { relocatedRows } from "./relocation.ts";
import { Session } from "./session.ts";
import { Workspace } from "./workspace.ts";

export function noSession(root: string, kept = ""): WaymarkError {
  return new WaymarkError(
    "no-session",
    `no session is open in ${root}`,
    `start one with \`waymark save\`, or open one with \`waymark open SESSION\`${kept}`,
  );
}

/** As `noSession`, and names the unsaved work that is kept for the directory. */
export async function noSessionIn(device: Device, root: string): Promise<WaymarkError> {
  const newest = (await directoryWork(device, root)).findLast(isDirectorysOwn);
  return noSession(
    root,
    newest &&
      `; unsaved work from here is kept: see \`waymark log --all\`, or run \`waymark restore ${short(newest.id)}\``,
  );
}

/** Finds the workspace around a directory, and lets one operation at a time work in it. */
export class Workspaces {
  readonly shells: WorkspaceShells;
  readonly #device: Device;
  readonly #registry: WorkspaceRegistry;
  readonly #locks = new Locks<string>();
  /** Following a move takes two workspaces' locks, so only one move is followed at a time. */
  readonly #following = pLimit(1);

  constructor(device: Device, registry: WorkspaceRegistry) {
    this.#device = device;
    this.#registry = registry;
    this.shells = new WorkspaceShells(device.database, device.shell);
  }

  all(): WorkspaceRecord[] {
    return this.#registry.all();
  }

  /** The record at `root`. A directory that was moved there counts, though only `withLock` writes the move down. */
  get(root: string): WorkspaceRecord | undefined {
    const moved = recordMovedTo(this.#registry, root);
    return moved ? { ...moved, root } : this.#registry.get(root);
  }

  /** As `get`, after following git to the branch that is checked out now. */
  current(root: string, call: Call): Promise<WorkspaceRecord | undefined> {
    return this.withLock(root, call, async (workspace) => workspace?.record);
  }

  /** The top of the workspace around `cwd`: the nearest directory with a session or a repository, or else `cwd`. */
  rootOf(cwd: string): string {
    const start = realPath(cwd);
    for (let directory = start; ; directory = dirname(directory)) {
      if (this.#registry.get(directory) || existsSync(join(directory, ".git")) || this.get(directory)) return directory;
      if (directory === dirname(directory)) break;
    }
    if (statSync(start, { throwIfNoEntry: false })?.isDirectory()) return start;
    throw new WaymarkError("no-such-directory", `${cwd} is not a directory`, "check the path, and try again");
  }

  /** The shell for background work in the workspace around `cwd`, or the daemon's if there is none. */
  shellAround(cwd: string | undefined): Shell {
    try {
      return cwd === undefined ? this.#device.shell : this.shells.at(this.rootOf(cwd));
    } catch {
      return this.#device.shell;
    }
  }

  /** Runs `work` when nothing else is working in `root`. It gets null if no session is open there. */
  async withLock<Result>(
    root: string,
    call: Call,
    work: (workspace: Workspace | null) => Promise<Result>,
  ): Promise<Result> {
    if (formerPath(this.#registry, root)) await this.#following(() => this.#followMove(root, call));
    return this.#alone(root, call, async () => {
      call.signal?.throwIfAborted();
      if (call !== unattended) await this.#refresh(root, call);
      const record = this.#registry.get(root);
      const session = record && (await Session.at(this.#device, record));
      // A session is missing only if its author was revoked before sharing it. The directory then counts as having
      // none.
      let workspace = record && session ? this.bind(record, session, call) : null;
      if (workspace?.record.moving) await finishInterrupted(workspace);
      try {
        for (const { onEnter } of this.#device.features)
          if (onEnter) workspace = await onEnter(this.#device, root, workspace, call);
        return await work(workspace);
      } finally {
        if (this.#registry.get(root)) this.#device.directories.reportIfUnwatched(root);
      }
    });
  }

  /** As `withLock`, in the workspace around `cwd`, which must have a session. */
  use<Result>(cwd: string, call: Call, work: (workspace: Workspace) => Promise<Result>): Promise<Result> {
    const root = this.rootOf(cwd);
    return this.withLock(root, call, async (workspace) => {
      if (!workspace) throw await noSessionIn(this.#device, root);
      workspace.callerDirectory = toRepoPath(relative(root, realPath(cwd)));
      return work(workspace);
    });
  }

  /** Makes a `Workspace` of a record, which need not be stored yet. Call it holding the root's lock. */
  bind(record: WorkspaceRecord, session: Session, call: Call): Workspace {
    const known = this.#registry.directory(record.root);
    const whole = record === known || record.gitHome ? record : this.#refreshed(record, call, known);
    return new Workspace(whole, session, this.#device.directories.of(whole, session.objects), call);
  }

  /** The protection of once-ignored files that a session takes over when it is opened in `root`. */
  protectionAt(root: string): Protection {
    return protectionAt(root, this.#registry.directories());
  }

  /** Stores the record with `write`, which must make the change that it is given durable. */
  async store(record: WorkspaceRecord, write: (change: Change) => Promise<void>): Promise<void> {
    await this.#registry.put(record, write);
    this.#announce(record, record.root);
  }

  /** Forgets that a session is open in the directory, in one step with `others`. Its files stay, and so does their protection. */
  async close(record: WorkspaceRecord, others: Change[] = []): Promise<void> {
    const { database, undoLog, directories } = this.#device;
    await this.#registry.close(record, (changes) =>
      database.write([...changes, ...others, undoLog.delete(record.root)]),
    );
    directories.close(record.root);
    await this.shells.forget(record.root);
    this.#announce(record, record.root);
  }

  /** Waits for the work under way. */
  drain(): Promise<void> {
    return this.#locks.drain();
  }

  /** Runs `work` under the root's lock: in its caller's shell, or if it has none, in the last that worked there. */
  #alone<Result>(root: string, call: Call, work: () => Promise<Result>): Promise<Result> {
    return this.#locks.run(root, async () => {
      const given = (call === unattended ? undefined : currentShell()) ?? this.shells.at(root);
      const shell = withGitHome(given, this.#gitHome(call, this.#registry.directory(root)));
      const result = await inShell(shell, work);
      if (this.#registry.get(root)) this.shells.worked(root, shell);
      return result;
    });
  }

  #gitHome(call: Call, known: DirectoryRecord | undefined): GitHome {
    return gitHomeOf(call.env, known?.gitHome ?? this.#device.shell.env);
  }

  #announce({ session }: WorkspaceRecord, path: string): void {
    this.#device.emit({ type: "workspace", session, path });
  }

  /** The record with the directory's present fingerprint, and the caller's git settings. */
  #refreshed(record: WorkspaceRecord, call: Call, known: DirectoryRecord | undefined): WorkspaceRecord {
    return { ...record, fingerprint: currentFingerprint(record), gitHome: this.#gitHome(call, known) };
  }

  /**
   * Stores the refreshed record. Background work must not call this: a new directory at the path of one that was moved
   * away takes over its session only when a command is run in it.
   */
  async #refresh(root: string, call: Call): Promise<void> {
    const known = this.#registry.get(root);
    if (!known) return;
    const fresh = this.#refreshed(known, call, known);
    if (isDeepStrictEqual(fresh.fingerprint, known.fingerprint) && sameGitHome(fresh.gitHome, known.gitHome)) return;
    await this.#registry.put(fresh, (change) => this.#device.database.write([change]));
  }

  async #followMove(root: string, call: Call): Promise<void> {
    const from = formerPath(this.#registry, root);
    if (from === undefined) return;
    const relocate = async (): Promise<void> => {
      const moves = movesBetween(this.#registry, from, root);
      await this.#device.database.write(await relocatedRows(this.#device, moves));
      this.#registry.noteMoves(moves, () => {
        for (const { from, record } of moves) {
          this.#device.directories.close(from);
          if (record) this.#announce(record, from);
        }
      });
      for (const { record, to } of moves) if (record) this.#announce(record, to);
    };
    await this.#locks.run(from, () => this.#locks.run(root, relocate));
    if (this.#registry.get(root)) call.warn(`this workspace was moved from ${from}, and its session has come along`);
  }
}
