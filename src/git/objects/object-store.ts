import { createHash } from "node:crypto";
import { mkdir, readdir, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { LRUCache } from "lru-cache";
import { receiveLimits } from "../../config/settings.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { type ObjectFormat, Oid } from "../../domain/ids.ts";
import { replaceFile, syncPath } from "../../runtime/durable-files.ts";
import { type Threads, thisThread } from "../../runtime/threads.ts";
import { formatBytes } from "../../text/sizes.ts";
import type { Git } from "../process/git.ts";
import { type Framing, QueryProcess } from "../process/query-process.ts";
import type { Bounds } from "./bounds.ts";
import { ObjectJournal } from "./object-journal.ts";
import { PromisedBlobs } from "./promised.ts";
import { parseTree, type Tree } from "./tree-format.ts";

export type ObjectType = "blob" | "tree" | "commit";

const CACHED_TREE_ENTRIES = 100_000;
const LARGEST_READ = 500 * 2 ** 20;

export function hashObject(format: ObjectFormat, type: ObjectType, bytes: Uint8Array): Oid {
  return Oid.parse(createHash(format).update(`${type} ${bytes.length}\0`).update(bytes).digest("hex"));
}

const line: Framing = (bytes) => bytes.indexOf("\n") + 1 || null;
const lineAndBody: Framing = (bytes) => {
  const end = line(bytes);
  const size = end && bytes.toString("latin1", 0, end).split(" ")[2];
  return end && size ? end + Number(size) + 1 : end;
};

/**
 * Removes the temporary files that git left behind. It recurses by hand, since a recursive `readdir` stats every file.
 */
export async function removeTemporaries(folder: string): Promise<void> {
  const work = (await readdir(folder, { withFileTypes: true })).flatMap((entry) => {
    if (/^\.?tmp[_-]/.test(entry.name)) return rm(join(folder, entry.name), { recursive: true, force: true });
    return entry.isDirectory() ? removeTemporaries(join(folder, entry.name)) : [];
  });
  await Promise.all(work);
}

function configuration(format: ObjectFormat): string {
  return `[core]
\trepositoryformatversion = 1
\tbare = true
\tfsync = loose-object,pack,pack-metadata
\tfsyncMethod = fsync
\tcompression = 1
\thooksPath = /dev/null
\tcommitGraph = false
\tmultiPackIndex = false
\tsplitIndex = false
[extensions]
\tobjectformat = ${format}
[gc]
\tauto = 0
[maintenance]
\tauto = false
`;
}

/**
 * A private, bare git repository that holds the contents of one project's checkpoints and captures.
 * It has no refs, and need not hold any commit's parents: never walk history here.
 */
export class ObjectStore {
  readonly path: string;
  readonly format: ObjectFormat;
  readonly git: Git;
  readonly emptyTree: Oid;
  readonly bounds: () => Bounds;
  readonly threads: Threads;
  /** Goes up whenever objects are deleted. A cache of what is stored is valid for one generation only. */
  generation = 0;
  /** The bytes that this process has added to the store on disk. */
  written = 0;
  readonly journal: ObjectJournal;
  readonly promised: PromisedBlobs;
  readonly #reader: QueryProcess;
  readonly #trees = new LRUCache<Oid, Tree>({ maxSize: CACHED_TREE_ENTRIES, sizeCalculation: (tree) => tree.size + 1 });
  /** Reads of trees that are under way, so that concurrent callers share one. */
  readonly #loading = new Map<Oid, Promise<Tree>>();

  private constructor(git: Git, path: string, format: ObjectFormat, bounds: () => Bounds, threads: Threads) {
    this.threads = threads;
    this.path = path;
    this.bounds = bounds;
    this.format = format;
    this.git = git.in(path, { GIT_DIR: path });
    this.emptyTree = hashObject(format, "tree", new Uint8Array());
    this.journal = new ObjectJournal({ journal: join(path, "journal"), objects: this.objects, scratch: this.scratch });
    this.promised = new PromisedBlobs(this);
    this.#reader = new QueryProcess(this.git, ["cat-file", "--batch-command"]);
  }

  /** Opens the repository, creating it if need be, and cleans up after a process that was killed. */
  static async open(
    git: Git,
    path: string,
    format: ObjectFormat,
    bounds: () => Bounds = receiveLimits,
    threads: Threads = thisThread,
  ): Promise<ObjectStore> {
    const store = new ObjectStore(git, path, format, bounds, threads);
    await rm(store.scratch, { recursive: true, force: true });
    for (const folder of ["objects/pack", "refs", "journal", "tmp"])
      await mkdir(join(path, folder), { recursive: true, mode: 0o700 });
    if (!(await readdir(path)).includes("HEAD")) {
      await replaceFile(join(path, "config"), configuration(format), 0o600);
      await replaceFile(join(path, "HEAD"), "ref: refs/heads/none\n", 0o600);
      await syncPath(dirname(path));
    }
    await removeTemporaries(store.objects);
    store.journal.recover();
    return store;
  }

  get objects(): string {
    return join(this.path, "objects");
  }

  /** For temporary files, on the same disk as the objects. It is emptied at start-up. */
  get scratch(): string {
    return join(this.path, "tmp");
  }

  async info(oid: Oid): Promise<{ type: string; size: number } | null> {
    const [, type = "", size] = (await this.#reader.ask(`info ${oid}\n`, line)).toString().split(" ");
    return size === undefined ? null : { type, size: Number(size) };
  }

  async has(oid: Oid): Promise<boolean> {
    return (await this.info(oid)) !== null;
  }

  async read(oid: Oid, type: ObjectType): Promise<Buffer> {
    const bytes = await this.readUpTo(LARGEST_READ, oid, type);
    if (bytes) return bytes;
    throw new WaymarkError(
      "object-too-large",
      `the ${type} ${oid} is larger than the ${formatBytes(LARGEST_READ)} that Waymark reads at once`,
      "restore the checkpoint and read the file itself, or use another checkpoint",
    );
  }

  /** Reads an object, or returns null if it has more than `most` bytes. */
  async readUpTo(most: number, oid: Oid, type: ObjectType): Promise<Buffer | null> {
    if (this.promised.has(oid)) await this.promised.fetch([oid]);
    return ((await this.info(oid))?.size ?? 0) > most ? null : this.#contents(oid, type);
  }

  /** Reads as many of the blobs as fit in `most` bytes, in two exchanges with git for all of them. */
  async readMany(oids: Oid[], most: number): Promise<Map<Oid, Buffer>> {
    const infos = await Promise.all(oids.map((oid) => this.info(oid)));
    let room = most;
    const chosen = oids.filter((_, at) => {
      const info = infos[at];
      if (info?.type !== "blob" || info.size > room) return false;
      room -= info.size;
      return true;
    });
    return new Map(await Promise.all(chosen.map(async (oid) => [oid, await this.#contents(oid, "blob")] as const)));
  }

  async #contents(oid: Oid, type: ObjectType): Promise<Buffer> {
    const answer = await this.#reader.ask(`contents ${oid}\n`, lineAndBody);
    const body = answer.indexOf("\n") + 1;
    if (answer.toString("latin1", 0, body).split(" ")[1] === type) return answer.subarray(body, -1);
    throw new WaymarkError(
      "object-missing",
      `the ${type} ${oid} is not on this device`,
      "run `waymark sync`, and try again",
    );
  }

  /** Streams a blob that is too large to hold in memory. */
  async *stream(oid: Oid): AsyncGenerator<Buffer> {
    await this.promised.fetch([oid]);
    yield* this.git.output(["cat-file", "blob", oid]);
  }

  async tree(oid: Oid): Promise<Tree> {
    return this.knownTree(oid) ?? this.#loading.get(oid) ?? this.#readTree(oid);
  }

  /**
   * Returns the tree if it is cached. It is synchronous because awaiting a promise would be most of the cost of a hit.
   */
  knownTree(oid: Oid): Tree | undefined {
    return oid === this.emptyTree ? new Map() : this.#trees.get(oid);
  }

  #readTree(oid: Oid): Promise<Tree> {
    const tree = this.#contents(oid, "tree")
      .then((bytes) => this.remember(oid, parseTree(oid, bytes)))
      .finally(() => this.#loading.delete(oid));
    this.#loading.set(oid, tree);
    return tree;
  }

  remember(oid: Oid, tree: Tree): Tree {
    this.#trees.set(oid, tree);
    return tree;
  }

  /** The tree of a commit, or null if the commit is not here. */
  async treeOf(commit: Oid): Promise<Oid | null> {
    if ((await this.info(commit))?.type !== "commit") return null;
    return Oid.parse(/^tree (\w+)/.exec((await this.read(commit, "commit")).toString("latin1"))?.[1]);
  }

  /** Frees the memory of the cached trees. */
  dropCache(): void {
    this.#trees.clear();
  }

  /** Drops the caches and starts a new generation. Call it after deleting objects. */
  forget(): void {
    this.generation++;
    this.#trees.clear();
    this.#reader.close();
  }

  close(): void {
    this.#reader.close();
  }
}
