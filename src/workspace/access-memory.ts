import type { Stats } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import pLimit from "p-limit";
import { parentPath, type RepoPath } from "../git/objects/path.ts";
import type { Entry } from "../git/objects/tree-format.ts";
import { type Access, accessOf, isOrdinary, modeFor } from "./access.ts";
import { readAcls } from "./acl.ts";

/** Where an `AccessMemory` is kept. A key is a file's path, or a directory's path and a slash. */
export interface AccessStorage {
  /** Returns the rows, oldest first. */
  load(): Promise<[key: string, access: Access][]>;
  /** Stores rows durably, and deletes those that are null. */
  save(rows: [key: string, access: Access | null][]): Promise<void>;
}

/** A file, or a directory if `file` is null, that a checkout is about to replace or to write in. */
export interface Touched {
  path: RepoPath;
  stats: Stats;
  file: Entry | null;
  /** True if the disk may no longer show its access afterwards. */
  leaving: boolean;
}

/** How many paths are remembered. Ordinary ones have a limit of their own, so they never push a private one out. */
const MOST = { ordinary: 2000, others: 100_000 };

const keyOf = (path: RepoPath, file: Entry | null): string => (file ? path : `${path}/`);
const isPlain = (key: string, access: Access): boolean => access.acl === "" && isOrdinary(access, key.endsWith("/"));

/**
 * Remembers who may read and write a directory's paths, so that a path that is removed comes back as it was. It learns
 * of paths that are not ordinary from what snapshots look at anyway, and of any path that a checkout removes.
 */
export class AccessMemory {
  readonly #root: string;
  readonly #storage: AccessStorage | undefined;
  readonly #saving = pLimit(1);
  /** Oldest first. */
  readonly #known = new Map<string, Access>();
  readonly #unsaved = new Set<string>();
  /** The paths, by key, whose ACL has not been read since their mode changed. */
  readonly #aclUnread = new Map<string, RepoPath>();
  #loaded = false;

  constructor(root: string, storage?: AccessStorage) {
    this.#root = root;
    this.#storage = storage;
  }

  /** Reads the stored rows, once. Call it before anything else. */
  async load(): Promise<void> {
    if (this.#loaded) return;
    for (const [key, access] of (await this.#storage?.load()) ?? []) this.#known.set(key, access);
    this.#loaded = true;
  }

  /** Notes what a path has on the disk now. `file` is null for a directory. It makes no system call. */
  observe(path: RepoPath, stats: Stats, file: Entry | null): void {
    const key = keyOf(path, file);
    if (this.#matching(key, stats, file)) return;
    if (isOrdinary(stats, !file) && !this.#known.get(key)?.acl) this.#set(key, null);
    else {
      this.#set(key, accessOf(stats, file, this.#known.get(key)?.acl));
      // A path with an ACL shows the list's mask as its group bits. If those are empty, the list grants nothing.
      if (stats.mode & 0o070 || this.#known.get(key)?.acl) this.#aclUnread.set(key, path);
    }
  }

  /** Remembers the paths that a checkout will touch, with their ACLs. It is durable when this returns. */
  async secure(touched: Touched[]): Promise<void> {
    const acls = await readAcls(
      this.#root,
      touched.map(({ path }) => path),
    );
    for (const { path, stats, file, leaving } of touched) {
      const key = keyOf(path, file);
      const known = this.#matching(key, stats, file) ?? accessOf(stats, file);
      const access = { ...known, acl: acls.get(path) ?? known.acl };
      this.#aclUnread.delete(key);
      if (leaving || this.#known.has(key) || !isPlain(key, access)) this.#set(key, access);
    }
    await this.save();
  }

  /** The access for what is written at `path`: that of the file `replaced`, or else what the path last had. */
  recall(path: RepoPath, file: Entry | null, replaced?: { stats: Stats; file: Entry }): Access | undefined {
    const key = keyOf(path, file);
    if (!replaced) return this.#known.get(key);
    const { stats, file: old } = replaced;
    return this.#matching(key, stats, old) ?? accessOf(stats, old, this.#known.get(key)?.acl);
  }

  /** The ACL of the directory that holds `path`. */
  aclAbove(path: RepoPath): string {
    return this.#known.get(keyOf(parentPath(path), null))?.acl ?? "";
  }

  /** Stores what has changed. If that fails, the next call tries again. */
  save(): Promise<void> {
    return this.#saving(async () => {
      if (this.#unsaved.size === 0) return;
      await this.#readAcls();
      this.#forgetOldest();
      const keys = [...this.#unsaved];
      this.#unsaved.clear();
      await this.#storage?.save(keys.map((key) => [key, this.#known.get(key) ?? null])).catch((error: unknown) => {
        for (const key of keys) this.#unsaved.add(key);
        throw error;
      });
    });
  }

  async #readAcls(): Promise<void> {
    const unread = [...this.#aclUnread];
    const acls = await readAcls(this.#root, [...this.#aclUnread.values()]);
    for (const [key, path] of unread) {
      const [access, acl] = [this.#known.get(key), acls.get(path)];
      if (this.#aclUnread.delete(key) && access && acl !== undefined) this.#set(key, { ...access, acl });
    }
  }

  /** What is remembered, if writing `file` with it would give `stats`. It may say more, such as who may execute. */
  #matching(key: string, { mode, uid, gid }: Stats, file: Entry | null): Access | undefined {
    const known = this.#known.get(key);
    return known?.uid === uid && known.gid === gid && modeFor(known, file) === (mode & 0o7777) ? known : undefined;
  }

  #set(key: string, access: Access | null): void {
    if (access ? isDeepStrictEqual(access, this.#known.get(key)) : !this.#known.has(key)) return;
    this.#known.delete(key);
    if (access) this.#known.set(key, access);
    this.#unsaved.add(key);
  }

  #forgetOldest(): void {
    if (this.#known.size <= MOST.ordinary) return;
    const room = { ...MOST };
    for (const [key, access] of [...this.#known].reverse())
      if (--room[isPlain(key, access) ? "ordinary" : "others"] < 0) this.#set(key, null);
  }
}
