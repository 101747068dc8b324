import { randomUUID } from "node:crypto";
import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { Oid } from "../../domain/ids.ts";
import type { Git } from "../process/git.ts";
import type { ObjectStore } from "./object-store.ts";
import { baseName, pathsAsInput, type RepoPath } from "./path.ts";
import { type Entry, GITLINK, parseMode } from "./tree-format.ts";

const GITLINK_MODE = GITLINK.toString(8);

/**
 * The paths that a git index tracks. Git's sorted listing is searched in place, because building a map of a large one
 * is slow.
 */
export class IndexListing {
  readonly gitlinks = new Set<RepoPath>();
  /** Entries whose file git was told not to look at: `assume-unchanged`, `skip-worktree`, a sparse checkout. */
  readonly frozen = new Map<RepoPath, Entry>();
  /** The frozen entries that are marked `skip-worktree`. */
  readonly skipped = new Set<RepoPath>();
  readonly #text: string;
  /** Where in the text each path starts. */
  readonly #starts: number[] = [];

  /** `text` is what `ls-files -z -v --stage` prints. */
  constructor(text: string) {
    this.#text = text;
    for (let row = 0; row < text.length; ) {
      const start = text.indexOf("\t", row) + 1;
      const end = text.indexOf("\0", start);
      this.#starts.push(start);
      if (text.startsWith(GITLINK_MODE, row + 2)) this.gitlinks.add(text.slice(start, end));
      if (text[row] !== "H" && text[row] !== "M") this.frozen.set(...parseStage(text.slice(row + 2, end)));
      if (text[row] === "S") this.skipped.add(text.slice(start, end));
      row = end + 1;
    }
  }

  static async read(git: Git): Promise<IndexListing> {
    return new IndexListing((await git.run(["ls-files", "-z", "-v", "--stage"])).toString("latin1"));
  }

  hasFile(path: RepoPath): boolean {
    return this.#firstFrom(path) === path;
  }

  /** The blob that is staged at `path`. */
  oidAt(path: RepoPath): Oid | null {
    const row = this.#rowFrom(path);
    const start = this.#starts[row];
    if (start === undefined || this.#pathAt(row) !== path) return null;
    return parseStage(this.#text.slice(this.#text.lastIndexOf("\0", start) + 3, start))[1].oid;
  }

  hasDirectory(path: RepoPath): boolean {
    return this.#firstFrom(`${path}/`)?.startsWith(`${path}/`) ?? false;
  }

  /** Whether `path` is tracked, as a file or as a directory. */
  has(path: RepoPath): boolean {
    return this.hasFile(path) || this.hasDirectory(path);
  }

  /** The paths whose last part is `name`. */
  named(name: RepoPath): RepoPath[] {
    const found: RepoPath[] = [];
    for (let at = this.#text.indexOf(`${name}\0`); at >= 0; at = this.#text.indexOf(`${name}\0`, at + 1)) {
      const start = this.#text.indexOf("\t", this.#text.lastIndexOf("\0", at) + 1) + 1;
      found.push(this.#text.slice(start, at + name.length));
    }
    return found.filter((path) => baseName(path) === name);
  }

  /** The paths that this listing and `other` treat differently. */
  differences(other: IndexListing): RepoPath[] {
    if (this.#text === other.#text) return [];
    const only = (a: IndexListing, b: IndexListing): RepoPath[] => [
      ...a.#without(b),
      ...[...a.gitlinks].filter((path) => !b.gitlinks.has(path)),
      ...[...a.frozen].filter(([path, entry]) => b.frozen.get(path)?.oid !== entry.oid).map(([path]) => path),
    ];
    return [...only(this, other), ...only(other, this)];
  }

  #without(other: IndexListing): RepoPath[] {
    const paths: RepoPath[] = [];
    let [next, theirs] = [0, other.#pathAt(0)];
    for (let row = 0, path = this.#pathAt(0); path !== undefined; path = this.#pathAt(++row)) {
      while (theirs !== undefined && theirs < path) theirs = other.#pathAt(++next);
      if (theirs !== path) paths.push(path);
    }
    return paths;
  }

  #pathAt(row: number): RepoPath | undefined {
    const start = this.#starts[row];
    return start === undefined ? undefined : this.#text.slice(start, this.#text.indexOf("\0", start));
  }

  /** The first path that does not sort before `path`. */
  #firstFrom(path: RepoPath): RepoPath | undefined {
    return this.#pathAt(this.#rowFrom(path));
  }

  #rowFrom(path: RepoPath): number {
    let [low, high] = [0, this.#starts.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#pathAt(middle) ?? path) < path) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** Parses one row of `ls-files --stage`. */
export function parseStage(row: string): [RepoPath, Entry] {
  const [mode = "", oid] = row.split(" ", 2);
  return [row.slice(row.indexOf("\t") + 1), { mode: parseMode(mode), oid: Oid.parse(oid) }];
}

/**
 * Runs `work` with git pointed at a throwaway index of `entries` and at the private store's objects,
 * so that it uses the repository's settings and writes nothing to the repository.
 */
export async function withScratchIndex<Result>(
  git: Git,
  store: ObjectStore,
  entries: Iterable<[RepoPath, Entry]>,
  work: (git: Git, directory: string) => Promise<Result>,
): Promise<Result> {
  const directory = join(store.scratch, randomUUID());
  await mkdir(directory);
  try {
    const isolated = git
      .in(git.cwd, { GIT_INDEX_FILE: join(directory, "index"), GIT_OBJECT_DIRECTORY: store.objects })
      .with({
        "core.splitIndex": "false",
        "core.sparseCheckout": "false",
        "core.safecrlf": "false",
        "core.hooksPath": "/dev/null",
        "core.fsync": "loose-object",
        "core.fsyncMethod": "fsync",
      });
    const rows = [...entries].map(([path, { mode, oid }]) => `${mode.toString(8)} ${oid}\t${path}`);
    await isolated.run(["update-index", "-z", "--index-info"], { input: pathsAsInput(rows) });
    return await work(isolated, directory);
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
