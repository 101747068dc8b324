import { accessSync, constants } from "node:fs";
import { codeOf, messageOf } from "../domain/errors.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { ObjectWriter } from "../git/objects/object-writer.ts";
import { baseName, isSafePath, parentPath, type RepoPath, showPath } from "../git/objects/path.ts";
import { type Entry, FILE, GITLINK, isRegular, sameEntry } from "../git/objects/tree-format.ts";
import { diffTrees, editTree, leafAt, type TreeEdits } from "../git/objects/trees.ts";
import { batchesOf, mapInBatches } from "../runtime/batches.ts";
import type { Call } from "../runtime/call.ts";
import { currentShell, variablesKey } from "../runtime/shell.ts";
import type { Contents } from "../timeline/facts.ts";
import { editContents } from "./changes.ts";
import type { Disk, DiskFile } from "./disk.ts";
import { type Layout, tombstone } from "./layout.ts";
import { checkLimits, type Limits, type Skipped, tooLarge } from "./limits.ts";
import { respellings } from "./names.ts";
import { type DirectoryScope, ScopeFinder, type Scopes, TEMPORARY } from "./scopes.ts";
import { checkedOutBlobs } from "./withheld.ts";

/** What one snapshot or one write of a directory works with. */
export interface DirectoryContext {
  store: ObjectStore;
  disk: Disk;
  scopes: Scopes;
  /** What the workspace is known to have held. A path that is unchanged on disk keeps these entries. */
  baseline: Layout;
  limits: Limits;
  call: Call;
  /** Examines ignored files too, for when a checkout is about to overwrite them. */
  forced?: boolean;
}

/** What is remembered from one examination to the next. */
export interface Findings {
  contents: Contents;
  skipped: Map<RepoPath, Skipped>;
  /** The sizes of the new files, which count against the limits. */
  fresh: Map<RepoPath, number>;
  /** The files that a filter was run on, each with the `variablesKey` of the shell, on which its result may depend. */
  filteredIn?: Map<RepoPath, string>;
}

interface Present {
  path: RepoPath;
  size: number;
  nested: boolean;
}

const isDenied = (error: unknown): boolean => ["EACCES", "EPERM", "EIO"].includes(codeOf(error) ?? "");
const plain = ({ mode, oid }: Entry): Entry => ({ mode, oid });

/** Works out the `files` and `raw` entries of some paths. Each depends only on the disk, the baseline and the rules. */
export class Examination {
  /** The file that each path held when it was read. */
  readonly seen = new Map<RepoPath, Entry>();
  readonly #context: DirectoryContext;
  readonly #findings: Findings;
  readonly #writer: ObjectWriter;
  readonly #finder: ScopeFinder;
  readonly #files: TreeEdits = new Map();
  readonly #raw: TreeEdits = new Map();

  constructor(context: DirectoryContext, findings: Findings) {
    this.#context = context;
    this.#findings = findings;
    this.#writer = new ObjectWriter(context.store);
    this.#finder = new ScopeFinder(context.scopes, context.disk);
  }

  /** Brings the findings up to date for `paths`. If it throws they must be thrown away. */
  async run(paths: Iterable<RepoPath>): Promise<void> {
    const { disk, limits, call } = this.#context;
    const present: Present[] = [];
    for (const path of paths) {
      this.#findings.skipped.delete(path);
      this.#findings.fresh.delete(path);
      this.#findings.filteredIn?.delete(path);
      const file = await this.#readable(path, () => this.#classify(path));
      if (file) present.push(file);
      await disk.pause();
    }
    const duplicates = respellings(
      disk.root,
      present.map(({ path }) => path),
    );
    for (const { path, nested } of present) if (duplicates.has(path)) await this.#absent(path, nested);
    const followed = await this.#followed(present.filter(({ path }) => !duplicates.has(path)));
    checkLimits(this.#findings.fresh, limits);

    const converted = new Map<RepoPath, DiskFile>();
    let done = 0;
    for (const batch of batchesOf(followed)) {
      if (done > 0) call.progress({ step: "reading files", done, total: followed.length });
      // Each file needs a query to git, and many concurrent queries cost little more than one.
      const settle = async ([{ path, nested }, file]: [Present, DiskFile]): Promise<void> => {
        if (nested) await this.#nestedFile(path, file);
        else if (!(await this.#plainFile(path, file))) converted.set(path, file);
      };
      await Promise.all((await this.#read(batch)).map(settle));
      done += batch.length;
    }
    if (converted.size > 0) await this.#convertedFiles(converted);
    await this.#withholdGuarded(followed);
    this.#findings.contents = await editContents(this.#writer, this.#findings.contents, this.#files, this.#raw);
  }

  /**
   * Returns the file at `path` for reading. If there is none to read, it records the path's entries and returns
   * nothing.
   */
  async #classify(path: RepoPath): Promise<Present | undefined> {
    const { disk, scopes, forced } = this.#context;
    const directoryScope = await this.#finder.in(parentPath(path));
    const nested = directoryScope.scope !== scopes.root;
    const { workTree } = scopes.root;
    const frozen = workTree.index.frozen.get(path);
    if (frozen && !forced && workTree.overlooks(path)) return this.#frozen(path, frozen);
    const stats =
      directoryScope.exists && (forced || !directoryScope.inIgnoredRepository) && !TEMPORARY.test(baseName(path))
        ? disk.stat(path)
        : null;
    if (stats?.isDirectory()) return this.#directory(path, directoryScope);
    if (stats?.isFile() || stats?.isSymbolicLink()) return { path, size: stats.size, nested };
    // A missing frozen file, such as one outside a sparse checkout, does not count as deleted.
    if (forced && (frozen || scopes.isUnwritten(path))) return this.#keep(path);
    if (scopes.isUnwritten(path)) return this.#set(path, await this.#context.baseline.anchored(path), null);
    if (frozen) return this.#frozen(path, frozen);
    return this.#absent(
      path,
      nested && !directoryScope.inIgnoredRepository && directoryScope.scope.reference !== this.#context.store.emptyTree,
    );
  }

  /** Stores the files' bytes and returns the files read. Those that are gone or unreadable are recorded as such. */
  async #read(files: Present[]): Promise<[Present, DiskFile][]> {
    const { disk, call } = this.#context;
    const read: [Present, DiskFile][] = [];
    for (const present of files) {
      const { path, nested } = present;
      call.signal?.throwIfAborted();
      await this.#readable(path, async () => {
        const stats = disk.stat(path);
        const file = stats && (await disk.read(this.#writer, path, stats));
        if (!file) return this.#absent(path, nested);
        this.seen.set(path, plain(file));
        read.push([present, file]);
      });
      await disk.pause();
    }
    return read;
  }

  /** Drops the files that are ignored or over a limit. */
  async #followed(present: Present[]): Promise<Present[]> {
    const { disk, scopes, baseline, limits, forced } = this.#context;
    const scopeOf = async (path: RepoPath): Promise<DirectoryScope["scope"]> =>
      (await this.#finder.in(parentPath(path))).scope;
    const ignored = await mapInBatches(
      present,
      async ({ path }) => !forced && scopes.ignores(await scopeOf(path), path),
    );
    const followed: Present[] = [];
    for (const [at, file] of present.entries()) {
      const { path, size } = file;
      if (ignored[at]) this.#set(path, null, null);
      else if (!isSafePath(path))
        await this.#skip(path, { path: showPath(path), reason: "git refuses this name", kind: "unsafe-name" });
      else if (scopes.tracks(await scopeOf(path), path) || (await baseline.at(path))) followed.push(file);
      else if (size > limits.maxFileSize) await this.#skip(path, tooLarge(path, size, limits));
      else {
        this.#findings.fresh.set(path, size);
        followed.push(file);
      }
      await disk.pause();
    }
    return followed;
  }

  /** Takes back the entries of each guarded file that differs from the baseline's, and reports the file as skipped. */
  async #withholdGuarded(files: Present[]): Promise<void> {
    const { scopes, baseline, forced } = this.#context;
    if (forced || !scopes.hasGuards) return;
    for (const { path } of files) {
      const isSame =
        sameEntry(this.#files.get(path) ?? null, await baseline.file(path)) &&
        sameEntry(this.#raw.get(path) ?? null, await baseline.raw(path));
      if (isSame || !this.seen.has(path)) continue;
      if (!(await scopes.guards((await this.#finder.in(parentPath(path))).scope, path))) continue;
      const reason = "it is or was ignored here, so your version may be private; `git add -f` it to have that saved";
      this.#findings.fresh.delete(path);
      await this.#skip(path, { path: showPath(path), reason, kind: "was-ignored" });
    }
  }

  async #directory(path: RepoPath, outer: DirectoryScope): Promise<undefined> {
    const { scopes, baseline, disk } = this.#context;
    if (await scopes.ignores(outer.scope, path)) return this.#set(path, null, null);
    accessSync(disk.locate(path), constants.R_OK | constants.X_OK);
    const { scope, inIgnoredRepository } = await this.#finder.in(path);
    if (inIgnoredRepository) return this.#set(path, null, null);
    if (outer.scope !== scopes.root || scope === outer.scope) return this.#absent(path, outer.scope !== scopes.root);
    const known = await baseline.file(path);
    const stands = scope.head === null || scopes.isPinned(path, scope.head);
    const link: Entry | null = stands || !scope.head ? known : { mode: GITLINK, oid: scope.head };
    return this.#set(path, link?.mode === GITLINK ? link : null, null);
  }

  /** Records that `path` holds no file. A file that was deleted from a populated submodule gets a tombstone. */
  async #absent(path: RepoPath, inSubmodule: boolean): Promise<undefined> {
    const { baseline, store } = this.#context;
    const recorded =
      (await baseline.raw(path))?.mode === GITLINK && (await this.#finder.in(parentPath(path))).scope.prefix !== "";
    const deleted = recorded || (inSubmodule && (await baseline.inSubmodule(path)) !== null);
    return this.#set(path, null, deleted ? tombstone(store) : null);
  }

  /**
   * Records a frozen path from the index as git does, whatever the disk holds, unless the baseline has changed that
   * path. Outside a sparse checkout the baseline's change would be on disk, so there only a deletion is kept.
   */
  async #frozen(path: RepoPath, staged: Entry): Promise<undefined> {
    const { baseline, store, scopes } = this.#context;
    const { workTree } = scopes.root;
    const known = await baseline.file(path);
    if (!sameEntry(known, await baseline.anchored(path)) && !(known && workTree.isLeftOut(path)))
      return this.#keep(path);
    const isKnown = sameEntry(known, staged) || staged.mode === GITLINK || store.promised.has(staged.oid);
    if (!isKnown && !(await store.has(staged.oid))) await workTree.seedFrozen();
    return this.#set(path, staged, null);
  }

  async #nestedFile(path: RepoPath, file: DiskFile): Promise<void> {
    const { baseline } = this.#context;
    if (sameEntry(await baseline.at(path), file)) await this.#keep(path);
    else this.#set(path, null, sameEntry(await baseline.inSubmodule(path), file) ? null : plain(file));
  }

  /** Records a file that git stores unconverted. Returns false if git would convert it, which takes a run of git. */
  async #plainFile(path: RepoPath, file: DiskFile): Promise<boolean> {
    const { baseline, scopes } = this.#context;
    const expected = await baseline.at(path);
    const same = expected?.oid === file.oid && expected.mode === (await this.#modeOf(path, file, expected.checkedOut));
    if (same && !expected.checkedOut) return this.#keep(path).then(() => true);
    if (isRegular(file)) {
      const { filtered, recoded, normalised, crlf } = await scopes.root.workTree.rules.conversion(path);
      const unchanged = file.oid === (await baseline.anchored(path))?.oid;
      if (filtered || recoded || (normalised && file.mayHaveCr) || (crlf && unchanged)) return false;
    }
    await this.#record(path, file, file, file);
    return true;
  }

  async #convertedFiles(files: Map<RepoPath, DiskFile>): Promise<void> {
    const { baseline, scopes, store } = this.#context;
    const { workTree } = scopes.root;
    const known = new Map<RepoPath, Entry | null>();
    for (const path of files.keys()) known.set(path, await baseline.anchored(path));
    const cleaned = await workTree.clean(
      new Map([...known].map(([path, entry]) => [path, isRegular(entry) ? entry : null])),
      (message) => this.#context.call.warn(message),
    );

    // A file that git sees as unchanged needs no `raw` entry if `git checkout` would write these same bytes.
    const unsure: RepoPath[] = [];
    const shell = variablesKey(currentShell()?.env);
    for (const [path, file] of files) {
      const clean = cleaned.get(path) ?? file;
      const { filtered, opaqueFilter } = await workTree.rules.conversion(path);
      if (opaqueFilter && clean.oid !== known.get(path)?.oid) this.#findings.filteredIn?.set(path, shell);
      if (clean.oid !== known.get(path)?.oid) await this.#record(path, file, clean, clean);
      // LFS loses nothing, but another filter may, as one that strips a notebook's outputs does.
      else if (filtered && !opaqueFilter) await this.#record(path, file, clean, file);
      else unsure.push(path);
    }
    if (unsure.length === 0) return;
    const tree = await editTree(this.#writer, baseline.ground.anchor, await this.#attributeEdits());
    await this.#writer.flush();
    const restored = await checkedOutBlobs(new ObjectWriter(store), workTree, tree, unsure);
    for (const path of unsure) {
      const [file, clean] = [files.get(path), known.get(path)];
      if (file && clean) await this.#record(path, file, clean, restored.get(path) ?? null);
    }
  }

  /** The current `.gitattributes` files that differ from the anchor's. */
  async #attributeEdits(): Promise<TreeEdits> {
    const { store, baseline } = this.#context;
    const earlier = await diffTrees(store, baseline.ground.anchor, this.#findings.contents.files);
    const edits = [...earlier.map(({ path, after }): [RepoPath, Entry | null] => [path, after]), ...this.#files];
    return new Map(edits.filter(([path]) => baseName(path) === ".gitattributes"));
  }

  /**
   * Records a file's entries. `clean` is what git would store, and `restored` what a restore would write without a
   * `raw` entry.
   */
  async #record(path: RepoPath, file: DiskFile, clean: Entry, restored: Entry | null): Promise<void> {
    const { baseline, store } = this.#context;
    const unchanged = clean.oid === (await baseline.anchored(path))?.oid;
    const found = unchanged && isRegular(file) ? await leafAt(store, baseline.ground.found, path) : null;
    const mode = await this.#modeOf(path, file, true);
    const exact = (found ?? restored)?.oid === file.oid && (unchanged || mode === file.mode);
    this.#set(path, { mode, oid: clean.oid }, exact ? null : plain(file));
  }

  /** The mode to record for a file. If git ignores the executable bit, the baseline's mode is kept. */
  async #modeOf(path: RepoPath, file: DiskFile, asGitSeesIt: boolean): Promise<Entry["mode"]> {
    const { baseline, scopes } = this.#context;
    if (!asGitSeesIt || scopes.root.workTree.rules.trustsMode || !isRegular(file)) return file.mode;
    const known = await baseline.file(path);
    return known && isRegular(known) ? known.mode : FILE;
  }

  async #readable<Result>(path: RepoPath, read: () => Promise<Result>): Promise<Result | undefined> {
    try {
      return await read();
    } catch (error) {
      const outside =
        error instanceof Error && "path" in error && !String(error.path).startsWith(this.#context.disk.root);
      if (!isDenied(error) || outside) throw error;
      const reason = `it cannot be read (${messageOf(error).replace(/^\w+: |,.*/gs, "")})`;
      return this.#skip(path, { path: showPath(path), reason, kind: "unreadable" });
    }
  }

  #skip(path: RepoPath, skipped: Skipped): Promise<undefined> {
    this.#findings.skipped.set(path, skipped);
    return this.#keep(path);
  }

  async #keep(path: RepoPath): Promise<undefined> {
    return this.#set(path, await this.#context.baseline.file(path), await this.#context.baseline.raw(path));
  }

  #set(path: RepoPath, file: Entry | null, raw: Entry | null): undefined {
    this.#files.set(path, file && plain(file));
    this.#raw.set(path, raw);
  }
}
