import { join, relative } from "node:path";
import * as z from "zod";
import { Oid } from "../domain/ids.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { ancestors, isWithin, joinPath, type RepoPath, showPath, toRepoPath } from "../git/objects/path.ts";
import { GITLINK } from "../git/objects/tree-format.ts";
import { leafAt } from "../git/objects/trees.ts";
import type { Git } from "../git/process/git.ts";
import { Repository } from "../git/repository/repository.ts";
import { stampOf } from "../git/repository/rules.ts";
import { seedOnce } from "../git/repository/seed.ts";
import { WorkTree } from "../git/repository/work-tree.ts";
import type { Disk } from "./disk.ts";
import { throughLinks } from "./layout.ts";

/** Keeps the files that were ignored on this device out of snapshots. It belongs to the directory, not to a session. */
export const Protection = z.object({
  /** Files and directories that were ignored until a checkout changed the rules. They stay out until git tracks them. */
  shielded: z.array(z.string()).default([]),
  /**
   * Paths at which an ignored file met a checkpoint's or a commit's, each with the blob that git's index had there.
   * Snapshots keep the checkpoint's version until the user stages another.
   */
  guarded: z.array(z.tuple([z.string(), Oid.nullable()])).default([]),
});
export type Protection = z.infer<typeof Protection>;

/**
 * Corrections to git's view of the workspace after a checkout. Without them the next save would silently drop files
 * that the checkout wrote, or save files that were private until then.
 */
export const TrackingOverrides = Protection.extend({
  /** Files of the checkpoint that this workspace's rules ignore. They stay in the session, and are guarded. */
  adopted: z.array(z.string()),
  /**
   * Each nested repository's commit at the checkout, or null if it had none. The checkpoint's gitlink is kept until
   * that changes.
   */
  pinned: z.array(z.tuple([z.string(), Oid.nullable()])),
  /**
   * Files outside a sparse checkout that were not written, and that git's index has otherwise than the anchor, each with
   * the index's blob. Snapshots keep the anchor's version until that changes.
   */
  unwritten: z.array(z.tuple([z.string(), Oid.nullable()])).optional(),
});
export type TrackingOverrides = z.infer<typeof TrackingOverrides>;
export const NO_OVERRIDES: TrackingOverrides = { adopted: [], shielded: [], guarded: [], pinned: [] };

/** The workspace itself, or a submodule or repository nested in it. Each has its own rules. */
export interface Scope {
  prefix: RepoPath;
  workTree: WorkTree;
  /** The tree that the anchor has here, against which changes are found. */
  reference: Oid;
  /** A nested repository's commit. */
  head: Oid | null;
}

export interface ScopeDependencies {
  git: Git;
  store: ObjectStore;
  disk: Disk;
  /** Directories that are never part of a workspace, such as Waymark's own home. */
  excluded(): string[];
}

/** The temporary name of a file that a restore is writing. */
export const TEMPORARY = /^\.waymark-[0-9a-f]{16}\.tmp$/;

const local = (scope: Scope, path: RepoPath): RepoPath =>
  scope.prefix === "" ? path : path.slice(scope.prefix.length + 1);

const stampOfDotGit = ({ root }: Disk): string => stampOf([join(root, ".git")]);

/** Decides which repository's rules hold at each path of a workspace, and so which paths are followed. */
export class Scopes {
  readonly root: Scope;
  readonly #dependencies: ScopeDependencies;
  readonly #nested = new Map<RepoPath, Promise<Scope | null>>();
  readonly excluded: RepoPath[];
  readonly #excludedAtFirst: string;
  /** The state of `.git` just before git was asked about it. */
  readonly #dotGitAtFirst: string;
  #adopted = new Set<RepoPath>();
  #shielded = new Set<RepoPath>();
  #guarded = new Map<RepoPath, Oid | null>();
  #pinned = new Map<RepoPath, Oid | null>();
  #unwritten = new Map<RepoPath, Oid | null>();

  private constructor(dependencies: ScopeDependencies, root: Scope, dotGit: string) {
    this.#dependencies = dependencies;
    this.#dotGitAtFirst = dotGit;
    this.root = root;
    const { repository } = root.workTree;
    this.#excludedAtFirst = dependencies.excluded().join();
    this.excluded = [...dependencies.excluded(), ...(repository ? [repository.gitDir, repository.commonDir] : [])]
      .map((path) => toRepoPath(relative(dependencies.disk.root, path)))
      .filter((path) => path !== "" && !isWithin(path, ".."));
  }

  static async open(dependencies: ScopeDependencies, anchor: Oid, earlier: Scopes | null): Promise<Scopes> {
    const { git, store, disk } = dependencies;
    const dotGit = stampOfDotGit(disk);
    const repository = await Repository.at(git, disk.root);
    const workTree = await WorkTree.open(git, disk.root, store, repository, anchor, earlier?.root.workTree);
    return new Scopes(dependencies, { prefix: "", workTree, reference: anchor, head: null }, dotGit);
  }

  get shielded(): RepoPath[] {
    return [...this.#shielded];
  }

  set overrides({ adopted, shielded, guarded, pinned, unwritten }: TrackingOverrides) {
    this.#unwritten = new Map(unwritten);
    this.#guarded = new Map(guarded);
    this.#shielded = new Set(shielded);
    this.#adopted = new Set(adopted.flatMap((path) => [path, ...ancestors(path)]));
    this.#pinned = new Map(pinned);
  }

  /** Whether the gitlink at `path` should stay as the checkpoint has it. */
  isPinned(path: RepoPath, head: Oid | null): boolean {
    return this.#pinned.get(path) === head;
  }

  /** Whether an absent file at `path` should stay as the anchor has it. */
  isUnwritten(path: RepoPath): boolean {
    return this.#unwritten.has(path) && this.#unwritten.get(path) === this.staged(this.root, path);
  }

  async nested(): Promise<Scope[]> {
    return (await Promise.all(this.#nested.values())).filter((scope) => scope !== null);
  }

  /** Whether these scopes must be opened again, because something that the watcher does not cover has changed. */
  async stale(): Promise<boolean> {
    const nested = await this.nested();
    return (
      this.#dependencies.excluded().join() !== this.#excludedAtFirst ||
      this.root.workTree.rules.stale ||
      this.root.workTree.indexedRulesChanged ||
      // A `.git` may have appeared before the watcher started, or have become usable only after its event.
      (!this.root.workTree.repository && stampOfDotGit(this.#dependencies.disk) !== this.#dotGitAtFirst) ||
      nested.some(({ workTree }) => workTree.rules.stale || workTree.headMayHaveMoved)
    );
  }

  isExcluded(path: RepoPath): boolean {
    return this.excluded.some((directory) => isWithin(path, directory));
  }

  /** Whether git's index has the path, as a file or as a directory. */
  isIndexed(scope: Scope, path: RepoPath): boolean {
    return scope.workTree.index.has(local(scope, path));
  }

  /** The blob that git's index has at `path`. */
  staged(scope: Scope, path: RepoPath): Oid | null {
    return scope.workTree.index.oidAt(local(scope, path));
  }

  tracks(scope: Scope, path: RepoPath): boolean {
    return this.isIndexed(scope, path) || this.#adopted.has(path);
  }

  /** Whether snapshots leave the path out. */
  async ignores(scope: Scope, path: RepoPath): Promise<boolean> {
    return this.isExcluded(path) || (!this.tracks(scope, path) && this.#hides(scope, path));
  }

  /** Whether any path can be guarded. */
  get hasGuards(): boolean {
    return this.#guarded.size > 0 || this.#adopted.size > 0;
  }

  /** Whether snapshots keep the baseline's version of a followed file, because other bytes there may be private. */
  async guards(scope: Scope, path: RepoPath): Promise<boolean> {
    const known = this.#guarded.get(path);
    if (known === undefined && !this.#adopted.has(path)) return false;
    const staged = this.staged(scope, path);
    // The user did not stage the anchor's own version: it gets into the index when `HEAD` follows an update.
    const anchored = await leafAt(this.#dependencies.store, scope.reference, local(scope, path));
    if (staged !== null && staged !== known && staged !== anchored?.oid) return false;
    return known !== undefined || this.#hides(scope, path);
  }

  async #hides(scope: Scope, path: RepoPath): Promise<boolean> {
    if (this.#shielded.size > 0 && [path, ...ancestors(path)].some((at) => this.#shielded.has(at))) return true;
    return this.ruledOut(scope, path);
  }

  /**
   * Whether the ignore rules match, tracked or not. As in `git add -A`, the workspace's rules also hide a nested
   * repository's files.
   */
  async ruledOut(scope: Scope, path: RepoPath): Promise<boolean> {
    if (await scope.workTree.rules.ignores(local(scope, path))) return true;
    return scope !== this.root && this.root.workTree.rules.ignores(path);
  }

  /** The scope of what lies in `directory`, a real directory whose own entry belongs to `outer`. */
  async inside(outer: Scope, directory: RepoPath): Promise<Scope> {
    const { index } = outer.workTree;
    if (index.hasDirectory(local(outer, directory))) return outer;
    const linked = index.gitlinks.has(local(outer, directory)) || this.#pinned.get(directory) === null;
    if (!linked && !this.#dependencies.disk.stat(joinPath(directory, ".git"))) return outer;
    const scope = this.#nested.get(directory) ?? this.#open(directory, linked);
    this.#nested.set(directory, scope);
    return (await scope) ?? outer;
  }

  async #open(prefix: RepoPath, linked: boolean): Promise<Scope | null> {
    const { git, store, disk } = this.#dependencies;
    const root = join(disk.root, showPath(prefix));
    const repository = await Repository.at(git, root);
    if (!repository && !linked) return null;
    // Another worktree of the same repository is not part of this workspace, even when it lies inside it.
    if (repository && repository.commonDir === this.root.workTree.repository?.commonDir) this.excluded.push(prefix);
    const link = await throughLinks(store, this.root.reference, prefix);
    let reference = store.emptyTree;
    if (link?.mode === GITLINK && repository?.format === store.format && (await repository.commit(link.oid))) {
      await seedOnce(store, repository, link.oid);
      reference = (await store.treeOf(link.oid)) ?? reference;
    }
    const workTree = await WorkTree.open(git, root, store, repository, reference);
    return { prefix, workTree, reference, head: (await workTree.repository?.commit("HEAD")) ?? null };
  }

  /** Makes git read the rule files again. */
  async reloadRules(): Promise<void> {
    const nested = await Promise.allSettled(this.#nested.values());
    this.root.workTree.rules.close();
    for (const scope of nested) if (scope.status === "fulfilled") scope.value?.workTree.rules.close();
  }
}

/**
 * Finds the scopes of many paths, looking at each directory once. Its cache is valid only while the disk does not
 * change.
 */
export class ScopeFinder {
  readonly #scopes: Scopes;
  readonly #disk: Disk;
  readonly #directories = new Map<RepoPath, Promise<DirectoryScope>>();

  constructor(scopes: Scopes, disk: Disk) {
    this.#scopes = scopes;
    this.#disk = disk;
  }

  /** The scope of the entries of `directory`. */
  in(directory: RepoPath): Promise<DirectoryScope> {
    const directoryScope = this.#directories.get(directory) ?? this.#find(directory);
    this.#directories.set(directory, directoryScope);
    return directoryScope;
  }

  /** Whether snapshots leave `path` out. */
  async ignores(path: RepoPath): Promise<boolean> {
    return this.#scopes.ignores((await this.in(ancestors(path).at(-1) ?? "")).scope, path);
  }

  async #find(directory: RepoPath): Promise<DirectoryScope> {
    if (directory === "") return { scope: this.#scopes.root, exists: true, inIgnoredRepository: false };
    const outer = await this.in(ancestors(directory).at(-1) ?? "");
    if (!outer.exists || !this.#disk.stat(directory)?.isDirectory()) return { ...outer, exists: false };
    const scope = outer.inIgnoredRepository ? outer.scope : await this.#scopes.inside(outer.scope, directory);
    const inIgnoredRepository =
      outer.inIgnoredRepository || (scope !== outer.scope && (await this.#scopes.ignores(outer.scope, directory)));
    return { scope, exists: true, inIgnoredRepository };
  }
}

export interface DirectoryScope {
  scope: Scope;
  /** False when the directory, or one above it, is missing or is not a real directory. */
  exists: boolean;
  /** Inside a nested repository that the outer one ignores. */
  inIgnoredRepository: boolean;
}
