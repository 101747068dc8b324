import { createHash } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { Oid } from "../../domain/ids.ts";
import { IndexListing, parseStage, withScratchIndex } from "../objects/index-file.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import {
  ancestors,
  joinPath,
  parentPath,
  pathOnDisk,
  pathsAsInput,
  type RepoPath,
  showPath,
  splitPaths,
} from "../objects/path.ts";
import { StandIn } from "../objects/stand-in.ts";
import type { Entry } from "../objects/tree-format.ts";
import { leafAt } from "../objects/trees.ts";
import { type Git, gitFailed } from "../process/git.ts";
import { withLazyFetch, withoutLazyFetch } from "./lazy-fetch.ts";
import { signatureOfRefs } from "./ref-files.ts";
import type { Repository } from "./repository.ts";
import { Rules, stampOf } from "./rules.ts";
import { seedBlobs } from "./seed.ts";
import { indexOfLeftOut } from "./sparse.ts";

const NAMES = ["--name-only", "-z", "--no-renames", "--ignore-submodules=all"];

/** Lists the index as it is stored. By default git would clear the mark of each left-out file that is on disk. */
const readIndex = (git: Git): Promise<IndexListing> =>
  IndexListing.read(git.with({ "sparse.expectFilesOutsideOfPatterns": "true" }));

/** The ignore and attribute files that git reads from the index when they are not on disk. */
const frozenRules = ({ frozen, skipped }: IndexListing): Map<RepoPath, Entry> =>
  new Map([...frozen].filter(([path]) => skipped.has(path) && /(^|\/)\.git(ignore|attributes)$/.test(path)));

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
  readonly #headStamp: string;
  /** The ignore and attribute files that are only in the index, as the rules were given them. */
  #indexedRules = new Map<RepoPath, Entry>();
  /** Whether those have changed since, so that this must be opened again. */
  indexedRulesChanged = false;
  #indexStamp = "";
  #index = new IndexListing("");

  private constructor(git: Git, store: ObjectStore, repository: Repository | null, rules: Rules) {
    this.repository = repository;
    this.rules = rules;
    this.#git = git;
    this.#store = store;
    this.#indexFiles = repository ? [join(repository.gitDir, "index")] : [];
    this.#headStamp = this.#stampOfHead();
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
      const listing = earlier ? earlier.#listing(from, view, stamp) : readIndex(view);
      const rulesIndex = listing.then((index) => {
        const entries = frozenRules(index);
        return entries.size > 0 ? indexOfLeftOut(view, store.scratch, entries) : undefined;
      });
      const [rules, index] = await Promise.all([
        from
          ? Rules.load(view, from.commonDir, [join(from.gitDir, "config.worktree")], rulesIndex)
          : Rules.load(view, standIn.path, [standIn.excludeFile], rulesIndex),
        listing,
      ]);
      const workTree = new WorkTree(view, store, from, rules);
      workTree.#indexedRules = frozenRules(index);
      workTree.#index = index;
      workTree.#indexStamp = stamp;
      return workTree;
    };
    const standIn = await StandIn.for(store, root);
    await standIn.remember({ usable: repository !== null });
    const own = repository?.format === store.format ? repository : null;
    // In a partial clone git may fetch an ignore file here, as `git status` does. Without it, private files get saved.
    const opened = own && (await load(withLazyFetch(own.git), own).catch(() => null));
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

  /** Reuses the index listing if it is current. */
  async #listing(repository: Repository | null, git: Git, stamp: string): Promise<IndexListing> {
    const isOwn = repository !== null && git.variable("GIT_INDEX_FILE") === this.#git.variable("GIT_INDEX_FILE");
    return isOwn && repository === this.repository && stamp === this.#indexStamp ? this.#index : readIndex(git);
  }

  /** Whether the index marks `path` as outside a sparse checkout. Git looks at such a file only while it is on disk. */
  isLeftOut(path: RepoPath): boolean {
    return this.rules.isSparse && !this.rules.expectsFilesOutside && this.#index.skipped.has(path);
  }

  /** Whether git has been told not to look at the file at `path`, even when it is on disk. */
  overlooks(path: RepoPath): boolean {
    return this.#index.frozen.has(path) && !this.isLeftOut(path);
  }

  /** Whether `HEAD` or the index may have changed since this was opened. */
  get headMayHaveMoved(): boolean {
    return this.#stampOfHead() !== this.#headStamp;
  }

  #stampOfHead(): string {
    return this.repository ? `${signatureOfRefs(this.repository, ["HEAD"])} ${stampOf(this.#indexFiles)}` : "";
  }

  /** Reads the index again if it has changed, and returns the paths that are now tracked differently. */
  async refreshIndex(): Promise<RepoPath[]> {
    const stamp = stampOf(this.#indexFiles);
    if (stamp === this.#indexStamp) return [];
    const before = this.#index;
    this.#index = await readIndex(this.#git);
    this.#indexStamp = stamp;
    this.indexedRulesChanged =
      JSON.stringify([...frozenRules(this.#index)]) !== JSON.stringify([...this.#indexedRules]);
    return before.differences(this.#index);
  }

  /**
   * Lists every path at which the disk may differ from the tree `reference`. The index shows that the rest are
   * unchanged.
   */
  async candidates(reference: Oid, mostUntracked: number, leftOut: RepoPath[] = []): Promise<Candidates> {
    const [staged, edited, untracked] = await Promise.all([
      this.stagedAgainst(reference),
      this.#git.run(["diff-files", ...NAMES], { env: this.#withStore() }),
      this.#untracked(mostUntracked, leftOut),
    ]);
    return { ...untracked, paths: [staged, splitPaths(edited), [...this.#index.gitlinks], untracked.paths].flat() };
  }

  /** Lists the paths at which the index differs from a tree of the store. */
  async stagedAgainst(tree: Oid): Promise<RepoPath[]> {
    return splitPaths(
      await this.#git.run(["diff-index", "--cached", ...NAMES, tree, "--"], { env: this.#withStore() }),
    );
  }

  #withStore(): Record<string, string> {
    return { GIT_ALTERNATE_OBJECT_DIRECTORIES: quoted(this.#store.objects) };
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
    const above = new Set(["", ...[...files.keys()].flatMap(ancestors)]);
    const attributes = [...this.#indexedRules].filter(
      ([path]) => path.endsWith(".gitattributes") && above.has(parentPath(path)) && !files.has(path),
    );
    const own = (this.repository?.promisor ? withoutLazyFetch(this.#git) : this.#git).with({
      "core.ignoreStat": "false",
    });
    return withScratchIndex(own, this.#store, [...attributes, ...known], async (git) => {
      const args = ["update-index", "--add", "--remove", "--replace", "-z", "--stdin"];
      const { status, stderr } = await git.attempt(args, { input: pathsAsInput([...files.keys()]) });
      if (status !== 0) throw gitFailed(args, stderr);
      // Git goes on without a filter that fails, unless the filter is required.
      const failed = /^error: (external filter '.*' failed|cannot fork to run .*|initialization for subprocess .*)$/m;
      const said = failed.exec(stderr)?.[1];
      if (said) warn?.(`git stores some files unfiltered in this shell: ${said}`);
      return new Map(
        splitPaths(await git.run(["ls-files", "-z", "--stage"]))
          .map(parseStage)
          .filter(([path]) => files.has(path)),
      );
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
    await this.#store.promised.fetch([...entries.values()].map(({ oid }) => oid));
    return withScratchIndex(this.#git, this.#store, entries, async (git, directory) => {
      await git
        .in(directory, { GIT_WORK_TREE: directory })
        .run(["checkout-index", "--prefix=files/", "-z", "--stdin"], { input: pathsAsInput(paths) });
      return work((path) => pathOnDisk(join(directory, "files"), path));
    });
  }

  /** Puts the blobs of the index's frozen entries in the store, which cannot read them from the disk. */
  async seedFrozen(): Promise<void> {
    if (this.repository) await seedBlobs(this.#store, this.repository, [...this.#index.frozen.values()]);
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
