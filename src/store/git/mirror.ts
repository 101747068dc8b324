import { existsSync } from "node:fs";
import { mkdir, readdir, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import pLimit from "p-limit";
import { WaymarkError } from "../../domain/errors.ts";
import { Oid } from "../../domain/ids.ts";
import type { Git } from "../../git/process/git.ts";
import { type Framing, QueryProcess } from "../../git/process/query-process.ts";
import { BLOBS } from "../contract/backend.ts";
import type { Writes } from "../contract/store.ts";
import { EMPTY, formatCommit, parseListing, type Snapshot, STORE_REF } from "./layout.ts";

/** A few trees that name each other many times would list without end. This is about a million objects. */
const LONGEST_LISTING_BYTES = 160 * 2 ** 20;
/** How much may be added to a mirror before what it no longer needs is removed. */
const SLACK = { packs: 40, bytes: 32 * 2 ** 20 };
/** The file that marks the mirror of a host that cannot send single objects. */
const WHOLE = "whole";
const CONFIG = "[core]\nrepositoryformatversion = 1\nbare = true\ncompression = 0\n[fastimport]\nunpackLimit = 0\n";

/** Frames an answer of `git cat-file --batch`. */
const answer: Framing = (bytes) => {
  const end = bytes.indexOf("\n");
  const size = bytes.toString("latin1", 0, Math.max(0, end)).split(" ")[2];
  return end < 0 ? null : end + 1 + (size === undefined ? 0 : Number(size) + 1);
};

/**
 * This device's partial copy of a git store: a bare repository with the store's listing and the objects that were read
 * or written lately. It holds nothing that the host lacks, so a damaged one is simply emptied.
 */
export class Mirror {
  readonly directory: string;
  /** Held while the snapshot is replaced, so that it never goes back to an earlier one. */
  readonly withLock = pLimit(1);
  #snapshot = EMPTY;
  #git: Git;
  #reader: QueryProcess;
  /** The size of each git object that is here. */
  #sizes = new Map<string, number>();
  #added = { packs: 0, bytes: 0 };
  #due: "load" | "empty" | "prune" | null = "load";
  #upkeep: Promise<void> = Promise.resolve();
  #users = 0;

  constructor(directory: string, git: Git) {
    this.directory = directory;
    [this.#git, this.#reader] = this.#connect(git);
  }

  get snapshot(): Snapshot {
    return this.#snapshot;
  }

  /** Whether the host sends all objects or none, so that the mirror must keep them all. */
  get isWhole(): boolean {
    return existsSync(join(this.directory, WHOLE));
  }

  keepWhole(): Promise<void> {
    return writeFile(join(this.directory, WHOLE), "");
  }

  /** Runs `work` while no file of the mirror is removed. The mirror is pruned or emptied between such calls. */
  async use<Result>(git: Git, work: () => Promise<Result>): Promise<Result> {
    // The mirror outlives its first caller, whose PATH may have had no git.
    if (git.variable("PATH") !== this.#git.variable("PATH")) {
      this.#reader.close();
      [this.#git, this.#reader] = this.#connect(git);
    }
    if (this.#users === 0 && !existsSync(join(this.directory, "HEAD"))) this.discard();
    this.#startUpkeep();
    this.#users++;
    try {
      await this.#upkeep;
      return await work();
    } finally {
      this.#users--;
      this.#startUpkeep();
      await this.#upkeep.catch(() => {});
    }
  }

  /** Has the mirror emptied as soon as it is not in use. */
  discard(): void {
    this.#due = "empty";
  }

  sizeOf(oid: Oid): number | undefined {
    return this.#sizes.get(oid);
  }

  async read(oid: Oid): Promise<Uint8Array> {
    const bytes = await this.#reader.ask(`${oid}\n`, answer);
    const start = bytes.indexOf("\n") + 1;
    if (start === bytes.length) throw new Error(`${oid} cannot be read`);
    return new Uint8Array(bytes.subarray(start, -1));
  }

  /** Makes the commit that is `base` after `writes`, and returns its id. */
  async commit(base: Snapshot, writes: Writes, time: number): Promise<Oid> {
    const input = formatCommit("refs/draft", base, writes, time);
    const commit = Oid.parse(await this.#git.text(["fast-import", "--quiet", "--depth=0"], { input }));
    this.#added.packs++;
    // The new trees name files that only the host has, which git accepts only in a pack with this mark.
    const names = new Set(await readdir(join(this.directory, "objects/pack")));
    for (const name of [...names].filter((one) => /^pack-\w+\.pack$/.test(one))) {
      const mark = name.replace(/pack$/, "promisor");
      if (!names.has(mark)) await writeFile(join(this.directory, "objects/pack", mark), "", { flag: "a" });
    }
    return commit;
  }

  /** Makes `tip` the snapshot, after the host has accepted it or has shown that it has no store. */
  async moveTo(tip: Oid | null): Promise<void> {
    const ref = join(this.directory, STORE_REF);
    if (tip) await this.#write(STORE_REF, `${tip}\n`);
    else await rm(ref, { force: true });
    await this.#list(tip);
  }

  /** Makes the commit that has just been fetched the snapshot. */
  async loadTip(): Promise<void> {
    await this.#list(await this.#git.askOid(["rev-parse", "--verify", "-q", STORE_REF]));
  }

  /** Takes note of the objects that a fetch has added. */
  async noteFetch(): Promise<void> {
    this.#added.packs++;
    await this.#count();
  }

  close(): void {
    this.#reader.close();
  }

  #connect(git: Git): [Git, QueryProcess] {
    const here = git.in("/", { GIT_DIR: this.directory });
    return [here, new QueryProcess(here, ["cat-file", "--batch"])];
  }

  async #count(): Promise<void> {
    const format = "--batch-check=%(objectname) %(objectsize)";
    const rows = await this.#git.text(["cat-file", "--batch-all-objects", "--unordered", format]);
    for (const [, oid = "", size] of rows.matchAll(/^(\w+) (\d+)$/gm)) {
      if (!this.#sizes.has(oid)) this.#added.bytes += Number(size);
      this.#sizes.set(oid, Number(size));
    }
    if (this.#added.packs > SLACK.packs || (this.#added.bytes > SLACK.bytes && !this.isWhole)) this.#due ??= "prune";
  }

  async #list(tip: Oid | null): Promise<void> {
    const before = this.#snapshot;
    const [snapshot] = await Promise.all([tip ? this.#listing(tip) : EMPTY, this.#count()]);
    // Git compares a push or a fetch with the whole tree that the other side has only in a shallow repository.
    if (tip) await this.#write("shallow", `${tip}\n`);
    this.#snapshot = snapshot;
    // What `erase` and `gc` removed from the store must not stay on this device either.
    if ([...before.entries.keys()].some((key) => key.startsWith(BLOBS) && !snapshot.entries.has(key)))
      this.#due ??= "prune";
  }

  async #listing(tip: Oid): Promise<Snapshot> {
    const chunks: Buffer[] = [];
    let length = 0;
    for await (const chunk of this.#git.output(["ls-tree", "-r", "-t", "-z", tip])) {
      chunks.push(chunk);
      length += chunk.length;
      if (length <= LONGEST_LISTING_BYTES) continue;
      const message = `${STORE_REF} lists more files than a git store can hold`;
      throw new WaymarkError("store-failed", message, "delete that ref, and run `waymark verify --repair`");
    }
    const root = Oid.parse((await this.#reader.ask(`${tip}^{tree}\n`, answer)).toString("latin1", 0, 40));
    return parseListing(tip, root, Buffer.concat(chunks).toString("latin1").split("\0"));
  }

  async #write(name: string, text: string): Promise<void> {
    const staged = join(this.directory, "staged");
    await writeFile(staged, text);
    await mkdir(join(this.directory, name, ".."), { recursive: true });
    await rename(staged, join(this.directory, name));
  }

  #startUpkeep(): void {
    const due = this.#due;
    if (!due || this.#users > 0) return;
    this.#upkeep = this.#upkeep
      .catch(() => {})
      .then(() => (due === "empty" ? this.#empty() : this.#tidy(due).catch(() => this.#empty())))
      .catch((error: unknown) => {
        this.discard();
        throw error;
      });
    this.#due = null;
  }

  async #empty(): Promise<void> {
    this.#reader.close();
    [this.#snapshot, this.#sizes, this.#added] = [EMPTY, new Map(), { packs: 0, bytes: 0 }];
    await rm(this.directory, { recursive: true, force: true });
    for (const folder of ["objects/pack", "refs"])
      await mkdir(join(this.directory, folder), { recursive: true, mode: 0o700 });
    await writeFile(join(this.directory, "config"), CONFIG);
    await writeFile(join(this.directory, "HEAD"), "ref: refs/heads/none\n");
  }

  async #tidy(due: "load" | "prune"): Promise<void> {
    if (due === "prune") return this.#prune();
    // A daemon that was killed may have left git's locks.
    for (const lock of ["shallow.lock", `${STORE_REF}.lock`]) await rm(join(this.directory, lock), { force: true });
    await this.loadTip();
    const packs = (await readdir(join(this.directory, "objects/pack"))).filter((name) => name.endsWith(".pack"));
    this.#added.packs = packs.length;
  }

  /** Packs what is worth keeping, and removes all else. Blobs are read once, so they stay only if the mirror is whole. */
  async #prune(): Promise<void> {
    const { tip, trees, entries } = this.#snapshot;
    if (!tip) return this.#empty();
    const { isWhole } = this;
    const files = [...entries.values()].filter(
      ({ key, tag }) => this.#sizes.has(tag) && (isWhole || !key.startsWith(BLOBS)),
    );
    const kept = new Set<string>([tip, ...trees, ...files.map(({ tag }) => tag)]);
    const [objects, fresh] = [join(this.directory, "objects"), join(this.directory, "pruned")];
    await rm(fresh, { recursive: true, force: true });
    await mkdir(join(fresh, "pack"), { recursive: true });
    const input = `${[...kept].join("\n")}\n`;
    const name = await this.#git.text(["pack-objects", "-q", "--window=0", join(fresh, "pack/pack")], { input });
    await writeFile(join(fresh, `pack/pack-${name}.promisor`), "");
    this.#reader.close();
    await rm(objects, { recursive: true });
    await rename(fresh, objects);
    this.#sizes = new Map([...this.#sizes].filter(([oid]) => kept.has(oid)));
    this.#added = { packs: 0, bytes: 0 };
  }
}
