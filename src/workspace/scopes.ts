import { join, relative } from "node:path";
import * as z from "zod";
import { Oid } from "../domain/ids.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { ancestors, isWithin, joinPath, type RepoPath, showPath, toRepoPath } from "../git/objects/path.ts";
import { GITLINK } from "../git/objects/tree-format.ts";
import type { Git } from "../git/process/git.ts";
import { Repository } from "../git/repository/repository.ts";
import { seedOnce } from "../git/repository/seed.ts";
import { WorkTree } from "../git/repository/work-tree.ts";
import type { Disk } from "./disk.ts";
import { throughLinks } from "./layout.ts";

/**
 * Where git, left to itself, would see the workspace differently after a restore. Without this the next save
 * would silently drop what the restore brought, or take in what was private until then.
 */
export const TrackingOverrides = z.object({
  /** Files of the checkpoint that this workspace's rules ignore. */
  adopted: z.array(z.string()),
  /** Files and directories that were ignored until a restore changed the rules. They stay out until git tracks them. */
  shielded: z.array(z.string()).default([]),
  /** Each nested repository's commit at the time, or null if there was none. Its gitlink stands until that moves. */
  pinned: z.array(z.tuple([z.string(), Oid.nullable()])),
});
export type TrackingOverrides = z.infer<typeof TrackingOverrides>;
export const NO_OVERRIDES: TrackingOverrides = { adopted: [], shielded: [], pinned: [] };

/** The workspace itself, or a submodule or repository nested in it. Each has its own rules. */
export interface Scope {
  prefix: RepoPath;
  workTree: WorkTree;
  /** The tree that the anchor has here, against which changes are found. */
  reference: Oid;
  /** A nested repository's commit. */
  head: Oid | null;
}

export interface Surroundings {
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

/** Decides which repository's rules hold at each path of a workspace, and so which paths are followed. */
export class Scopes {
  readonly root: Scope;
  readonly #around: Surroundings;
  readonly #nested = new Map<RepoPath, Promise<Scope | null>>();
  readonly excluded: RepoPath[];
  readonly #excludedAtFirst: string;
  #adopted = new Set<RepoPath>();
  #shielded = new Set<RepoPath>();
  #pinned = new Map<RepoPath, Oid | null>();

  private constructor(around: Surroundings, root: Scope) {
    this.#around = around;
    this.root = root;
    const { repository } = root.workTree;
    this.#excludedAtFirst = around.excluded().join();
    this.excluded = [...around.excluded(), ...(repository ? [repository.gitDir, repository.commonDir] : [])]
      .map((path) => toRepoPath(relative(around.disk.root, path)))
      .filter((path) => path !== "" && !isWithin(path, ".."));
  }

  static async open(around: Surroundings, anchor: Oid, earlier: Scopes | null): Promise<Scopes> {
    const { git, store, disk } = around;
    const repository = await Repository.at(git, disk.root);
    const workTree = await WorkTree.open(git, disk.root, store, repository, anchor, earlier?.root.workTree);
    return new Scopes(around, { prefix: "", workTree, reference: anchor, head: null });
  }

  get shielded(): RepoPath[] {
    return [...this.#shielded];
  }

  set arrivals({ adopted, shielded, pinned }: TrackingOverrides) {
    this.#shielded = new Set(shielded);
    this.#adopted = new Set(adopted.flatMap((path) => [path, ...ancestors(path)]));
    this.#pinned = new Map(pinned);
  }

  /** Whether the gitlink at `path` should stay as the checkpoint has it. */
  isPinned(path: RepoPath, head: Oid | null): boolean {
    return this.#pinned.get(path) === head;
  }

  async nested(): Promise<Scope[]> {
    return (await Promise.all(this.#nested.values())).filter((scope) => scope !== null);
  }

  /** Whether anything that no watcher covers has changed so much that these scopes must be opened again. */
  async stale(): Promise<boolean> {
    const nested = await this.nested();
    return (
      this.#around.excluded().join() !== this.#excludedAtFirst ||
      this.root.workTree.rules.stale ||
      nested.some(({ workTree }) => workTree.rules.stale || workTree.headMayHaveMoved)
    );
  }

  isExcluded(path: RepoPath): boolean {
    return this.excluded.some((directory) => isWithin(path, directory));
  }

  tracks(scope: Scope, path: RepoPath): boolean {
    return scope.workTree.index.has(local(scope, path)) || this.#adopted.has(path);
  }

  /** Whether the file or directory is left out: as by `git add -A`, which stores no untracked file of a nested repository either. */
  async ignores(scope: Scope, path: RepoPath): Promise<boolean> {
    if (this.isExcluded(path)) return true;
    if (this.tracks(scope, path)) return false;
    if (this.#shielded.size > 0 && [path, ...ancestors(path)].some((at) => this.#shielded.has(at))) return true;
    return (await this.ruledOut(scope, path)) || (scope !== this.root && this.ruledOut(this.root, path));
  }

  /** Whether the ignore rules match, tracked or not. */
  ruledOut(scope: Scope, path: RepoPath): Promise<boolean> {
    return scope.workTree.rules.ignores(local(scope, path));
  }

  /** The scope of what lies in `directory`, a real directory whose own entry belongs to `outer`. */
  async inside(outer: Scope, directory: RepoPath): Promise<Scope> {
    const { index } = outer.workTree;
    if (index.hasDirectory(local(outer, directory))) return outer;
    const linked = index.gitlinks.has(local(outer, directory)) || this.#pinned.get(directory) === null;
    if (!linked && !this.#around.disk.stat(joinPath(directory, ".git"))) return outer;
    const scope = this.#nested.get(directory) ?? this.#open(directory, linked);
    this.#nested.set(directory, scope);
    return (await scope) ?? outer;
  }

  async #open(prefix: RepoPath, linked: boolean): Promise<Scope | null> {
    const { git, store, disk } = this.#around;
    const root = join(disk.root, showPath(prefix));
    const repository = await Repository.at(git, root);
    if (!repository && !linked) return null;
    // Another worktree of this same repository is other work, even when it lies inside this one.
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

/** Finds the scope of many paths, looking at each directory once. It is good for one pass over a quiet disk. */
export class ScopeFinder {
  readonly #scopes: Scopes;
  readonly #disk: Disk;
  readonly #directories = new Map<RepoPath, Promise<DirectoryScope>>();

  constructor(scopes: Scopes, disk: Disk) {
    this.#scopes = scopes;
    this.#disk = disk;
  }

  /** Where the entries of `directory` stand. */
  in(directory: RepoPath): Promise<DirectoryScope> {
    const place = this.#directories.get(directory) ?? this.#find(directory);
    this.#directories.set(directory, place);
    return place;
  }

  async #find(directory: RepoPath): Promise<DirectoryScope> {
    if (directory === "") return { scope: this.#scopes.root, exists: true, shut: false };
    const outer = await this.in(ancestors(directory).at(-1) ?? "");
    if (!outer.exists || !this.#disk.stat(directory)?.isDirectory()) return { ...outer, exists: false };
    const scope = outer.shut ? outer.scope : await this.#scopes.inside(outer.scope, directory);
    const shut = outer.shut || (scope !== outer.scope && (await this.#scopes.ignores(outer.scope, directory)));
    return { scope, exists: true, shut };
  }
}

export interface DirectoryScope {
  scope: Scope;
  /** False when the directory, or one above it, is missing or is not a real directory. */
  exists: boolean;
  /** Inside a nested repository that the outer one ignores. */
  shut: boolean;
}
