import { createHash } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { Oid } from "../../domain/ids.ts";
import { IndexListing, parseStage, withScratchIndex } from "../objects/index-file.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { ancestors, joinPath, pathOnDisk, pathsAsInput, type RepoPath, showPath, splitPaths } from "../objects/path.ts";
import { StandIn } from "../objects/stand-in.ts";
import type { Entry } from "../objects/tree-format.ts";
import { leafAt } from "../objects/trees.ts";
import { type Git, gitFailed } from "../process/git.ts";
import type { Repository } from "./repository.ts";
import { Rules, stampOf } from "./rules.ts";

/** The paths at which the disk may differ from a tree. */
interface Candidates {
  /** A directory among them is a nested repository, or one that cannot be read. */
  paths: RepoPath[];
  /** False if the listing of untracked files was cut short. */
  complete: boolean;
}

/**
 * Git's view of a directory: what it tracks, ignores and converts. With no usable repository (a plain
 * directory, a deleted `.git`, a broken index) a `StandIn` tracks the `reference` tree.
 */
export class WorkTree {
  readonly repository: Repository | null;
  readonly rules: Rules;
  readonly #git: Git;
  readonly #store: ObjectStore;
  readonly #indexFiles: string[];
  readonly #headFiles: string[];
  readonly #headStamp: string;
  #indexStamp = "";
  #index = new IndexListing("");

  private constructor(git: Git, store: ObjectStore, repository: Repository | null, rules: Rules) {
    this.repository = repository;
    this.rules = rules;
    this.#git = git;
    this.#store = store;
    const inGitDir = (...names: string[]): string[] =>
      repository ? names.map((name) => join(repository.gitDir, name)) : [];
    this.#indexFiles = inGitDir("index");
    this.#headFiles = inGitDir("HEAD", "logs/HEAD", "index");
    this.#headStamp = stampOf(this.#headFiles);
  }

  static async open(
    git: Git,
    root: string,
    store: ObjectStore,
    repository: Repository | null,
    reference: Oid,
    earlier?: WorkTree,
  ): Promise<WorkTree> {
    const load = async (view: Git, from: Repository | null): Promise<WorkTree> => {
      const stamp = stampOf(from ? [join(from.gitDir, "index")] : []);
      const [rules, index] = await Promise.all([
        from ? Rules.load(view, from.commonDir) : Rules.load(view, standIn.path, [standIn.excludeFile]),
        earlier ? earlier.#listing(view, stamp) : IndexListing.read(view),
      ]);
      const workTree = new WorkTree(view, store, from, rules);
      workTree.#index = index;
      workTree.#indexStamp = stamp;
      return workTree;
    };
    const standIn = await StandIn.for(store, root);
    await standIn.remember({ usable: repository !== null });
    const own = repository?.format === store.format ? repository : null;
    const opened = own && (await load(own.git, own).catch(() => null));
    if (opened) return opened;

    const index = { GIT_INDEX_FILE: join(store.scratch, `index-${createHash("sha256").update(root).digest("hex")}`) };
    // Set `core.ignoreCase` as `git init` would. Without it, a file whose case changed would be seen under both names.
    const plain = git
      .in(root, { ...index, ...(await standIn.prepare()), GIT_WORK_TREE: root })
      .with({ "core.ignoreCase": String(ignoresCase(root)) });
    await plain.run(["read-tree", reference]);
    return load(
      own ? own.git.in(root, { ...index, GIT_ALTERNATE_OBJECT_DIRECTORIES: quoted(store.objects) }) : plain,
      own,
    );
  }

  get index(): IndexListing {
    return this.#index;
  }

  /**
   * Reuses the index listing if it is current. One with frozen entries is always read again, because which entries of a
   * sparse checkout git skips also depends on the disk.
   */
  async #listing(git: Git, stamp: string): Promise<IndexListing> {
    const same = git === this.#git && stamp === this.#indexStamp && this.#index.frozen.size === 0;
    return same ? this.#index : IndexListing.read(git);
  }

  /** Whether `HEAD` or the index may have changed since this was opened. */
  get headMayHaveMoved(): boolean {
    return stampOf(this.#headFiles) !== this.#headStamp;
  }

  /** Reads the index again if it has changed, and returns the paths that are now tracked differently. */
  async refreshIndex(): Promise<RepoPath[]> {
    const stamp = stampOf(this.#indexFiles);
    if (stamp === this.#indexStamp) return [];
    const before = this.#index;
    this.#index = await IndexListing.read(this.#git);
    this.#indexStamp = stamp;
    return before.differences(this.#index);
  }

  /**
   * Lists every path at which the disk may differ from the tree `reference`. The index shows that the rest are
   * unchanged.
   */
  async candidates(reference: Oid, mostUntracked: number, leftOut: RepoPath[] = []): Promise<Candidates> {
    const names = ["--name-only", "-z", "--no-renames", "--ignore-submodules=all"];
    const env = { GIT_ALTERNATE_OBJECT_DIRECTORIES: quoted(this.#store.objects) };
    const [staged, edited, untracked] = await Promise.all([
      this.#git.run(["diff-index", "--cached", ...names, reference, "--"], { env }),
      this.#git.run(["diff-files", ...names], { env }),
      this.#untracked(mostUntracked, leftOut),
    ]);
    return {
      ...untracked,
      paths: [splitPaths(staged), splitPaths(edited), [...this.#index.gitlinks], untracked.paths].flat(),
    };
  }

  /** Lists the untracked files that the rules ignore. A directory that holds nothing else may be listed in their place. */
  async ignored(): Promise<RepoPath[]> {
    // With `--no-empty-directory`, git would miss the ignored files in a directory that also has untracked ones.
    const args = ["ls-files", "-z", "--others", "--ignored", "--exclude-standard", "--directory"];
    return splitPaths(await this.#git.run(args)).map((path) => path.replace(/\/$/, ""));
  }

  async #untracked(most: number, leftOut: RepoPath[]): Promise<Candidates> {
    // Excluding these paths is only an optimisation, so their number is capped to keep the command line short.
    const patterns = leftOut.slice(0, 200).map((path) => `--exclude=/${showPath(path).replace(/[\\*?[ ]/g, "\\$&")}`);
    const args = ["ls-files", "-z", "--others", "--exclude-standard", ...patterns];
    const stream = this.#git.stream(args);
    const paths: RepoPath[] = [];
    let rest = "";
    while (paths.length <= most) {
      const next = await stream.next();
      if (next.done) {
        const { status, stderr } = next.value;
        if (status !== 0) throw gitFailed(args, stderr);
        const closed = [...stderr.matchAll(/could not open directory '(.*?)\/?': /gs)];
        return {
          paths: [...paths, ...closed.map(([, path = ""]) => Buffer.from(path).toString("latin1"))],
          complete: true,
        };
      }
      const parts = (rest + next.value.toString("latin1")).split("\0");
      rest = parts.pop() ?? "";
      for (const part of parts) paths.push(part.replace(/\/$/, ""));
    }
    await stream.return({ status: null, stderr: "" });
    return { paths, complete: false };
  }

  /**
   * Stores the files as `git add` would. It needs each file's current entry, because git keeps CRLF that is already in
   * a blob.
   */
  clean(files: Map<RepoPath, Entry | null>, warn?: (message: string) => void): Promise<Map<RepoPath, Entry>> {
    const known = [...files].flatMap(([path, entry]): [RepoPath, Entry][] => (entry ? [[path, entry]] : []));
    return withScratchIndex(this.#git.with({ "core.ignoreStat": "false" }), this.#store, known, async (git) => {
      const args = ["update-index", "--add", "--remove", "--replace", "-z", "--stdin"];
      const { status, stderr } = await git.attempt(args, { input: pathsAsInput([...files.keys()]) });
      if (status !== 0) throw gitFailed(args, stderr);
      // Git goes on without a filter that fails, unless the filter is required.
      const failed = /^error: (external filter '.*' failed|cannot fork to run .*|initialization for subprocess .*)$/m;
      const said = failed.exec(stderr)?.[1];
      if (said) warn?.(`git stores some files unfiltered in this shell: ${said}`);
      return new Map(splitPaths(await git.run(["ls-files", "-z", "--stage"])).map(parseStage));
    });
  }

  /** Has git write `paths` of `tree` into a scratch directory, under that tree's own attributes, for `work` to read. */
  async smudge<Result>(
    tree: Oid,
    paths: RepoPath[],
    work: (locate: (path: RepoPath) => Buffer) => Promise<Result>,
  ): Promise<Result> {
    const directories = new Set(["", ...paths.flatMap(ancestors)]);
    const entries = new Map<RepoPath, Entry>();
    for (const path of [...paths, ...[...directories].map((directory) => joinPath(directory, ".gitattributes"))]) {
      const entry = await leafAt(this.#store, tree, path);
      if (entry) entries.set(path, entry);
    }
    return withScratchIndex(this.#git, this.#store, entries, async (git, directory) => {
      await git
        .in(directory, { GIT_WORK_TREE: directory })
        .run(["checkout-index", "--prefix=files/", "-z", "--stdin"], { input: pathsAsInput(paths) });
      return work((path) => pathOnDisk(join(directory, "files"), path));
    });
  }

  /** Reads a blob from the user's repository, for when the object store lacks it. */
  readBlob(oid: Oid): Promise<Buffer> {
    return this.#git.run(["cat-file", "blob", oid]);
  }

  /** The size of each blob in `tree`. */
  async blobSizes(tree: Oid): Promise<Map<RepoPath, number>> {
    const rows = splitPaths(await this.#store.git.run(["ls-tree", "-r", "-l", "-z", tree]));
    return new Map(
      rows.map((row) => [row.slice(row.indexOf("\t") + 1), Number(row.slice(0, row.indexOf("\t")).split(/ +/)[3])]),
    );
  }
}

/**
 * Whether the file system ignores case in `directory`. It only tries existing names, so an empty directory gives false.
 */
export function ignoresCase(directory: string): boolean {
  const names = new Set(existsSync(directory) ? readdirSync(directory) : []);
  for (const name of names) {
    const other = name.replace(/[a-z]/i, (letter) => (letter < "a" ? letter.toLowerCase() : letter.toUpperCase()));
    if (other !== name) return !names.has(other) && existsSync(join(directory, other));
  }
  return false;
}

/** Quotes a path for a list of paths, in which git would read a colon as a separator. */
function quoted(path: string): string {
  return `"${path.replace(/["\\]/g, "\\$&")}"`;
}
