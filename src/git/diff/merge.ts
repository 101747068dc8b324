import { randomUUID } from "node:crypto";
import { mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { deflateSync } from "node:zlib";
import { Oid } from "../../domain/ids.ts";
import { syncPath } from "../../runtime/durable-files.ts";
import { parseStage } from "../objects/index-file.ts";
import { hashObject, type ObjectStore } from "../objects/object-store.ts";
import { ancestors, isSafePath, joinPath, pathOnDisk, type RepoPath, splitPaths } from "../objects/path.ts";
import type { Entry } from "../objects/tree-format.ts";
import { type Git, gitFailed } from "../process/git.ts";
import { type Framing, QueryProcess } from "../process/query-process.ts";
import { fetchRenameCandidates, withMergeInputs } from "./promised-differences.ts";

export interface Three<Side> {
  base: Side;
  ours: Side;
  theirs: Side;
}

/** The names of the sides, in conflict markers and for files that are moved aside. */
export interface Labels {
  ours: string;
  theirs: string;
}

/** One of the messages of `git merge-tree`. `type` is its stable name, such as "CONFLICT (rename/delete)". */
export interface Note {
  type: string;
  paths: RepoPath[];
}

export interface TreeMerge {
  tree: Oid;
  clean: boolean;
  /** The versions of each conflicted path. */
  stages: Map<RepoPath, Three<Entry | null>>;
  notes: Note[];
}

/** The length of a conflict marker, chosen so that no line of a real file is mistaken for one. */
export const LONG_MARKER = 61;

/** Turns off this device's git settings, so that every device gets the same result and no merge driver is run. */
const ISOLATED = { GIT_CONFIG_GLOBAL: "/dev/null", GIT_CONFIG_NOSYSTEM: "1", GIT_ATTR_NOSYSTEM: "1" };

const FOUND = /^\w+ (\w+) (\d+)\n$/;
const foundOrMissing: Framing = (bytes) => {
  const end = bytes.indexOf("\n") + 1;
  const size = FOUND.exec(bytes.toString("latin1", 0, end))?.[2];
  return size === undefined ? end || null : end + Number(size) + 1;
};

const refName = (label: string): string =>
  label
    .replace(/[^\p{L}\p{N}_-]+/gu, "-")
    .replace(/^-+|-+$/g, "")
    .replace(/^HEAD$/, "head")
    .slice(0, 39);

/**
 * Runs git's own merge in a scratch repository that borrows the store's objects. Results can be merged further
 * at once, and reach the store only through `keep`, so a long run of merges costs one flush.
 */
export class Merger {
  readonly store: ObjectStore;
  readonly #directory: string;
  readonly #git: Git;
  readonly #reader: QueryProcess;
  readonly #refs: Labels;
  readonly #commits = new Set<string>();

  private constructor(store: ObjectStore, labels: Labels) {
    this.store = store;
    this.#directory = join(store.scratch, randomUUID());
    const [ours, theirs] = [refName(labels.ours) || "ours", refName(labels.theirs) || "theirs"];
    this.#refs = { ours, theirs: theirs.toLowerCase() === ours.toLowerCase() ? `${theirs}-2` : theirs };
    this.#git = store.git
      .in(this.#directory, { ...ISOLATED, GIT_DIR: this.#directory })
      .with({ "core.fsync": "pack,pack-metadata", "core.attributesFile": "/dev/null", "core.compression": "1" });
    this.#reader = new QueryProcess(this.#git, ["cat-file", "--batch"]);
  }

  /** Runs `work` with a new merger, and then deletes every result that it did not `keep`. */
  static async use<Result>(
    store: ObjectStore,
    labels: Labels,
    work: (merger: Merger) => Promise<Result>,
  ): Promise<Result> {
    const merger = new Merger(store, labels);
    try {
      merger.#write("HEAD", "ref: refs/heads/no/branch\n");
      merger.#write(
        "config",
        `[core]\nrepositoryformatversion = 1\nbare = true\n[extensions]\nobjectformat = ${store.format}\n`,
      );
      merger.#write("objects/info/alternates", "../../../objects\n");
      mkdirSync(join(merger.#directory, "refs"));
      return await work(merger);
    } finally {
      merger.#reader.close();
      rmSync(merger.#directory, { recursive: true, force: true });
    }
  }

  /** Merges three trees. Our side's `.gitattributes` files say how each file is merged, as in `git merge`. */
  async merge(trees: Three<Oid>): Promise<TreeMerge> {
    const { base, ours, theirs } = trees;
    if (base === ours || base === theirs || ours === theirs)
      return { tree: base === ours ? theirs : ours, clean: true, stages: new Map(), notes: [] };
    const merge = await this.#run(trees, this.#git);
    const combined = merge.notes.flatMap(({ type, paths }) => (type === "Auto-merging" ? paths : []));
    const rules = await this.#mergeRules(ours, combined);
    return rules.size === 0 ? merge : this.#runWithRules(trees, rules, this.#git);
  }

  /** Merges with long markers, and with the base's lines in each conflict. */
  mergeInDetail(trees: Three<Oid>): Promise<TreeMerge> {
    const rules = new Map([[".gitattributes", Buffer.from(`* conflict-marker-size=${LONG_MARKER}\n`)]]);
    return this.#runWithRules(trees, rules, this.#git.with({ "merge.conflictStyle": "diff3" }));
  }

  /** Moves the results so far into the store, durably. */
  async keep(): Promise<void> {
    const objects = join(this.#directory, "objects");
    const folders = readdirSync(objects).filter((name) => /^[0-9a-f]{2}$/.test(name));
    const oids = folders
      .flatMap((folder) => readdirSync(join(objects, folder)).map((rest) => folder + rest))
      .filter((oid) => !this.#commits.has(oid));
    if (oids.length === 0) return;
    const packs = join(this.store.objects, "pack");
    await this.#git.run(["pack-objects", "-q", "--delta-base-offset", join(packs, "pack")], {
      input: `${oids.join("\n")}\n`,
    });
    await syncPath(packs);
    for (const folder of folders) rmSync(join(objects, folder), { recursive: true });
    this.#commits.clear();
  }

  /**
   * Runs `git merge-tree`. Git 2.39 finds the base only by history, so each side becomes a throwaway commit on top of
   * it.
   */
  async #run({ base, ours, theirs }: Three<Oid>, git: Git): Promise<TreeMerge> {
    const parent = this.#commit(base, null);
    this.#write(`refs/heads/${this.#refs.ours}`, `${this.#commit(ours, parent)}\n`);
    this.#write(`refs/heads/${this.#refs.theirs}`, `${this.#commit(theirs, parent)}\n`);
    const args = ["merge-tree", "--write-tree", "-z", "--messages", this.#refs.ours, this.#refs.theirs];
    return withMergeInputs(this.store, git, { base, ours, theirs }, async () => {
      const { status, stdout, stderr } = await git.attempt(args);
      if ((status !== 0 && status !== 1) || stdout.length === 0) throw gitFailed(args, stderr);
      return parseMerge(splitPaths(stdout), status === 0);
    });
  }

  async #runWithRules(trees: Three<Oid>, rules: Map<RepoPath, Buffer>, git: Git): Promise<TreeMerge> {
    const work = join(this.#directory, "work");
    rmSync(work, { recursive: true, force: true });
    for (const [path, bytes] of rules) {
      mkdirSync(pathOnDisk(work, dirname(path)), { recursive: true });
      writeFileSync(pathOnDisk(work, path), bytes);
    }
    return this.#run(trees, git.in(work, { GIT_WORK_TREE: work }));
  }

  /** The attribute files above `paths`, or none if they say nothing about merging. */
  async #mergeRules(tree: Oid, paths: RepoPath[]): Promise<Map<RepoPath, Buffer>> {
    const rules = new Map<RepoPath, Buffer>();
    if (paths.length === 0) return rules;
    const files = [...new Set(["", ...paths.flatMap(ancestors)])]
      .map((directory) => joinPath(directory, ".gitattributes"))
      .filter((path) => isSafePath(path) && !/[\r\n]/.test(path));
    const answers = await Promise.all(files.map((path) => this.#reader.ask(`${tree}:${path}\n`, foundOrMissing)));
    for (const [at, answer] of answers.entries()) {
      const [header = "", type] = FOUND.exec(answer.toString("latin1", 0, answer.indexOf("\n") + 1)) ?? [];
      if (type === "blob") rules.set(files[at] ?? "", answer.subarray(header.length, -1));
    }
    return [...rules.values()].some((bytes) => bytes.includes("merge") || bytes.includes("binary")) ? rules : new Map();
  }

  #commit(tree: Oid, parent: Oid | null): Oid {
    const who = "Waymark <> 0 +0000";
    const body = Buffer.from(`tree ${tree}\n${parent ? `parent ${parent}\n` : ""}author ${who}\ncommitter ${who}\n\n`);
    const oid = hashObject(this.store.format, "commit", body);
    const loose = deflateSync(Buffer.concat([Buffer.from(`commit ${body.length}\0`), body]));
    this.#write(`objects/${oid.slice(0, 2)}/${oid.slice(2)}`, loose);
    this.#commits.add(oid);
    return oid;
  }

  #write(name: string, content: string | Buffer): void {
    const path = join(this.#directory, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
  }
}

const SIDES: Record<string, keyof Three<unknown>> = { 1: "base", 2: "ours", 3: "theirs" };

/**
 * Parses the output of `git merge-tree -z`: the tree, the conflicted entries, an empty field, and then the notes. Each
 * note is a count, that many paths, a type and a sentence.
 */
function parseMerge(fields: string[], clean: boolean): TreeMerge {
  const merge: TreeMerge = { tree: Oid.parse(fields[0]), clean, stages: new Map(), notes: [] };
  let at = 1;
  for (let row = fields[at++]; row; row = fields[at++]) {
    const [path, entry] = parseStage(row);
    const side = SIDES[row.charAt(row.indexOf("\t") - 1)] ?? "base";
    merge.stages.set(path, { base: null, ours: null, theirs: null, ...merge.stages.get(path), [side]: entry });
  }
  while (/^\d+$/.test(fields[at] ?? "")) {
    const end = at + 1 + Number(fields[at]);
    merge.notes.push({ paths: fields.slice(at + 1, end), type: fields[end] ?? "" });
    at = end + 2;
  }
  return merge;
}

/** The new name of each file that is at least `likeness` percent the same under another name. */
export async function renamesBetween(
  store: ObjectStore,
  from: Oid,
  to: Oid,
  likeness = 50,
): Promise<Map<RepoPath, RepoPath>> {
  await fetchRenameCandidates(store, from, to);
  const args = ["diff-tree", "-r", "-z", `-M${likeness}%`, "--diff-filter=R", "--name-status", from, to];
  const fields = splitPaths(await store.git.run(args));
  const renames = new Map<RepoPath, RepoPath>();
  for (let at = 0; at + 2 < fields.length; at += 3) renames.set(fields[at + 1] ?? "", fields[at + 2] ?? "");
  return renames;
}
