import { existsSync } from "node:fs";
import { codeOf, explain, WaymarkError } from "../domain/errors.ts";
import type { Oid } from "../domain/ids.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { parentPath, type RepoPath } from "../git/objects/path.ts";
import type { Git } from "../git/process/git.ts";
import type { Repository } from "../git/repository/repository.ts";
import { ignoresCase } from "../git/repository/work-tree.ts";
import type { Call } from "../runtime/call.ts";
import type { Clock } from "../runtime/clock.ts";
import { currentShell, variablesKey } from "../runtime/shell.ts";
import { type Contents, sameContents } from "../timeline/facts.ts";
import type { AccessStorage } from "./access-memory.ts";
import { scan, widen } from "./candidates.ts";
import type { FileChange } from "./changes.ts";
import { Disk } from "./disk.ts";
import { type DirectoryContext, Examination, type Findings } from "./examine.ts";
import { editedFrozen } from "./frozen.ts";
import { differingPaths, type Layout } from "./layout.ts";
import type { Limits, Skipped } from "./limits.ts";
import { findLineEndMismatches } from "./line-ends.ts";
import { type Protection, type ScopeDependencies, ScopeFinder, Scopes, type TrackingOverrides } from "./scopes.ts";
import {
  overridesAfterWrite,
  privateAmong,
  protectionBeforeWrite,
  stillShielded,
  withGuards,
} from "./tracking-overrides.ts";
import type { WatchQueue } from "./watch-queue.ts";
import { Watcher } from "./watcher.ts";
import { makeRoot } from "./write-file.ts";
import { type WriteOrder, writeLayout } from "./write-layout.ts";

interface DirectoryOptions {
  root: string;
  git: Git;
  store: ObjectStore;
  clock: Clock;
  queue: WatchQueue;
  access?: AccessStorage;
  /** Directories that are never part of a workspace, such as Waymark's own home. */
  excluded(): string[];
  /** Called at each event from the watcher. */
  onEvent(): void;
}

/** What a snapshot is measured against, and within which limits. */
export interface SnapshotBasis {
  baseline: Layout;
  overrides: TrackingOverrides;
  limits: Limits;
}

export interface Snapshot {
  contents: Contents;
  skipped: Skipped[];
  method: "watcher" | "scan";
}

const UNWATCHABLE = {
  message: "this system or its file system does not report every change by its exact name",
  hint: null,
};
const OUT_OF_WATCHES = {
  message: "the kernel has no room for more watches",
  hint: "raise `fs.inotify.max_user_watches` and `fs.inotify.max_user_instances` with sysctl",
};

interface LastSnapshot {
  basis: SnapshotBasis;
  findings: Findings;
}

/**
 * Snapshots and writes one directory. A snapshot looks only at the paths that the watcher reported, or scans if events
 * may be missing. Either way its objects are durable when it returns. Calls must not overlap.
 */
export class WorkDirectory {
  readonly root: string;
  /** Why `watch` last failed. There is no hint where nothing can be done. */
  whyUnwatched: { message: string; hint: string | null } = UNWATCHABLE;
  readonly #options: DirectoryOptions;
  readonly #disk: Disk;
  #scopes: Scopes | null = null;
  #watcher: Watcher | null = null;
  #last: LastSnapshot | null = null;
  #withheld: RepoPath[] = [];
  #generation: number;

  constructor(options: DirectoryOptions) {
    this.root = options.root;
    this.#options = options;
    this.#disk = new Disk(options.root, options.clock, options.access);
    this.#generation = options.store.generation;
  }

  /**
   * False until `watch` has succeeded, and again once the watcher cannot be relied on. Meanwhile every snapshot scans.
   */
  get watching(): boolean {
    return this.#watcher !== null;
  }

  /** The repository as of the last snapshot. */
  get repository(): Repository | null {
    return this.#scopes?.root.workTree.repository ?? null;
  }

  /** The guarded files whose bytes the last snapshot left out. */
  get withheld(): RepoPath[] {
    return this.#withheld;
  }

  async snapshot(basis: SnapshotBasis, call: Call, { thorough = false } = {}): Promise<Snapshot> {
    if (!existsSync(this.root)) {
      throw new WaymarkError(
        "workspace-missing",
        `${this.root} no longer exists`,
        "make the directory again, and run `waymark restore` in it",
      );
    }
    if (this.#generation !== this.#options.store.generation) {
      this.#generation = this.#options.store.generation;
      this.#forget();
    }
    try {
      // If the watcher's snapshot fails, fall back to a scan, which either succeeds or reports the error.
      const watched = await this.#fromWatcher(basis, call).catch(() => this.#forget());
      const scanned = thorough || !watched;
      const findings = scanned ? await this.#fromScan(basis, call) : watched;
      this.#last = { basis, findings };
      this.#withheld = [...findings.skipped].flatMap(([path, { kind }]) => (kind === "was-ignored" ? [path] : []));
      this.#disk.rememberAccess();
      return {
        contents: findings.contents,
        skipped: [...findings.skipped.values(), ...(await this.#leftOut(findings.contents))],
        method: scanned ? "scan" : "watcher",
      };
    } catch (error) {
      this.#forget();
      throw error;
    }
  }

  /**
   * Starts watching, or returns false if that cannot work here. It is slow in a large tree, so call it after answering
   * the request.
   */
  async watch(basis: SnapshotBasis, call: Call): Promise<boolean> {
    this.#stopWatching();
    this.whyUnwatched = UNWATCHABLE;
    // Where case is ignored, an event may spell a name in another way than the checkpoint does.
    if (!this.#options.queue.covers(this.root) || ignoresCase(this.root)) return false;
    const watcher = new Watcher(this.#options.queue, this.#disk, this.#options.onEvent);
    try {
      const { scopes } = await this.#context(basis, call, "afresh");
      await watcher.cover(scopes, scopes.root, "");
    } catch (error) {
      this.whyUnwatched = ["ENOSPC", "EMFILE"].includes(codeOf(error) ?? "") ? OUT_OF_WATCHES : explain(error);
      watcher.uncover("");
      return false;
    }
    // What changed before its directory was watched raised no event, so one scan must follow.
    this.#watcher = watcher;
    this.#last = null;
    await this.snapshot(basis, call);
    return true;
  }

  /** See `findLineEndMismatches`. */
  async lineEndMismatches(anchor: Oid): Promise<Oid> {
    const scopes = await this.#openScopes(anchor);
    return findLineEndMismatches(this.#dependencies(), scopes.root.workTree, anchor);
  }

  /** Finds the rules at each path, as the last snapshot saw them. `anchor` is needed only if there has been none. */
  async scopeFinder(anchor: Oid): Promise<ScopeFinder> {
    return new ScopeFinder(this.#scopes ?? (await this.#openScopes(anchor)), this.#disk);
  }

  /** Makes the disk hold `order.to`. The basis's baseline must be a snapshot just taken. See `writeLayout`. */
  async write(basis: SnapshotBasis, order: WriteOrder, call: Call): Promise<FileChange[]> {
    try {
      return await writeLayout(await this.#context(basis, call, "as known"), order);
    } catch (error) {
      this.#forget();
      throw error;
    }
  }

  /** See `makeRoot`. */
  make(): Promise<void> {
    return makeRoot(this.#disk);
  }

  /** See `protectionBeforeWrite`. */
  async protectionBeforeWrite(
    basis: SnapshotBasis,
    write: { to: Layout; changesIndex: boolean },
    call: Call,
  ): Promise<Protection> {
    return protectionBeforeWrite(await this.#context(basis, call, "as known"), basis.overrides, write);
  }

  /** See `privateAmong`. */
  async privateAmong(basis: SnapshotBasis, paths: RepoPath[], shielded: RepoPath[], call: Call): Promise<RepoPath[]> {
    return paths.length > 0 ? privateAmong(await this.#context(basis, call, "as known"), paths, shielded) : [];
  }

  /** See `withGuards`. */
  async withGuards(basis: SnapshotBasis, protection: Protection, paths: RepoPath[], call: Call): Promise<Protection> {
    return paths.length > 0 ? withGuards(await this.#context(basis, call, "as known"), protection, paths) : protection;
  }

  /**
   * Works out the overrides after a checkout that wrote `written`. The basis's baseline must be the checkpoint's
   * layout.
   */
  async overridesAfterWrite(basis: SnapshotBasis, written: Layout, call: Call): Promise<TrackingOverrides> {
    return overridesAfterWrite(await this.#context(basis, call, "as known"), basis.overrides, written);
  }

  close(): void {
    this.#forget();
  }

  /** Lists the shielded and the edited frozen files, which a snapshot skips without examining them. */
  async #leftOut({ files }: Contents): Promise<Skipped[]> {
    const [scopes, disk] = [this.#scopes, this.#disk];
    if (!scopes) return [];
    return [...(await stillShielded(scopes, disk)), ...(await editedFrozen(scopes, disk, this.#options.store, files))];
  }

  async #fromWatcher(basis: SnapshotBasis, call: Call): Promise<Findings | null> {
    const [watcher, last, scopes] = [this.#watcher, this.#last, this.#scopes];
    if (!watcher || !last || !scopes) return null;
    const dirty = await watcher.drain();
    const retracked = await scopes.root.workTree.refreshIndex();
    const { index } = scopes.root.workTree;
    const unwatched = (path: RepoPath): boolean =>
      path !== "" &&
      !watcher.watches(path) &&
      index.hasDirectory(path) &&
      !dirty?.has(path) &&
      this.#disk.stat(path) !== null;
    if (
      !dirty ||
      !sameExceptContents(last.basis, basis) ||
      (await scopes.stale()) ||
      retracked.map(parentPath).some(unwatched)
    ) {
      return this.#stopWatching();
    }
    const context = await this.#context(basis, call, "as known");
    const { findings } = last;
    const paths = await widen(context, watcher, new Set([...dirty, ...retracked]), findings.contents);
    if (!paths) return this.#stopWatching();

    for (const path of findings.skipped.keys()) paths.add(path);
    const shell = findings.filteredIn?.size ? variablesKey(currentShell()?.env) : "";
    for (const [path, earlier] of findings.filteredIn ?? []) if (earlier !== shell) paths.add(path);
    const [before, now] = [last.basis.baseline.contents, basis.baseline.contents];
    if (sameContents(findings.contents, now)) findings.fresh.clear();
    else for (const path of await differingPaths(context.store, before, now)) paths.add(path);
    for (const path of findings.fresh.keys()) if (!paths.has(path) && dirty.has(parentPath(path))) paths.add(path);
    await new Examination(context, findings).run(paths);
    return findings;
  }

  async #fromScan(basis: SnapshotBasis, call: Call): Promise<Findings> {
    call.progress({ step: "scanning" });
    const context = await this.#context(basis, call, this.#watcher ? "as known" : "afresh");
    const findings: Findings = {
      contents: basis.baseline.contents,
      skipped: new Map(),
      fresh: new Map(),
      filteredIn: new Map(),
    };
    await new Examination(context, findings).run(await scan(context));
    return findings;
  }

  async #context(
    { baseline, overrides, limits }: SnapshotBasis,
    call: Call,
    rules: "afresh" | "as known",
  ): Promise<DirectoryContext> {
    const known = rules === "as known" && this.#scopes?.root.reference === baseline.ground.anchor ? this.#scopes : null;
    const scopes = known ?? (await this.#openScopes(baseline.ground.anchor));
    scopes.overrides = overrides;
    return { store: this.#options.store, disk: this.#disk, scopes, baseline, limits, call };
  }

  async #openScopes(anchor: Oid): Promise<Scopes> {
    await this.#disk.access.load();
    await this.#scopes?.reloadRules();
    this.#last = null;
    this.#scopes = await Scopes.open(this.#dependencies(), anchor, this.#scopes);
    return this.#scopes;
  }

  #dependencies(): ScopeDependencies {
    const { git, store, excluded } = this.#options;
    return { git, store, disk: this.#disk, excluded };
  }

  #stopWatching(): null {
    this.#watcher?.uncover("");
    this.#watcher = null;
    return null;
  }

  #forget(): null {
    void this.#scopes?.reloadRules();
    this.#scopes = null;
    this.#last = null;
    this.#disk.forget();
    return this.#stopWatching();
  }
}

/** Whether findings made from one basis still hold from another, apart from the baseline's contents. */
function sameExceptContents(a: SnapshotBasis, b: SnapshotBasis): boolean {
  const key = ({ baseline, overrides, limits }: SnapshotBasis): string =>
    JSON.stringify([baseline.ground, overrides, limits]);
  return key(a) === key(b);
}
