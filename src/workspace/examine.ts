import { accessSync, constants } from "node:fs";
import { codeOf, messageOf } from "../domain/errors.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { ObjectWriter } from "../git/objects/object-writer.ts";
import { baseName, isSafePath, parentPath, type RepoPath, showPath } from "../git/objects/path.ts";
import { type Entry, FILE, GITLINK, isRegular, sameEntry } from "../git/objects/tree-format.ts";
import { diffTrees, editTree, leafAt, type TreeEdits } from "../git/objects/trees.ts";
import { batchesOf, mapInBatches } from "../runtime/batches.ts";
import type { Call } from "../runtime/call.ts";
import type { Contents } from "../timeline/facts.ts";
import { editContents } from "./changes.ts";
import { type Disk, type DiskFile, statAt, storeFile } from "./disk.ts";
import { type Layout, tombstone } from "./layout.ts";
import { checkLimits, type Limits, type Skipped, tooLarge } from "./limits.ts";
import { respellings } from "./names.ts";
import { type DirectoryScope, ScopeFinder, type Scopes, TEMPORARY } from "./scopes.ts";

export interface Inquiry {
  store: ObjectStore;
  disk: Disk;
  scopes: Scopes;
  /** What the workspace is known to have held. A path whose disk still agrees keeps these entries. */
  baseline: Layout;
  limits: Limits;
  call: Call;
  /** Takes in ignored files too: those that a restore is about to overwrite. */
  forced?: boolean;
}

/** What is remembered from one examination to the next. */
export interface Findings {
  contents: Contents;
  skipped: Map<RepoPath, Skipped>;
  /** The sizes of the files that count against the limits. */
  fresh: Map<RepoPath, number>;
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
  readonly #inquiry: Inquiry;
  readonly #findings: Findings;
  readonly #writer: ObjectWriter;
  readonly #finder: ScopeFinder;
  readonly #files: TreeEdits = new Map();
  readonly #raw: TreeEdits = new Map();

  constructor(inquiry: Inquiry, findings: Findings) {
    this.#inquiry = inquiry;
    this.#findings = findings;
    this.#writer = new ObjectWriter(inquiry.store);
    this.#finder = new ScopeFinder(inquiry.scopes, inquiry.disk);
  }

  /** Brings the findings up to date for `paths`. If it throws they must be thrown away. */
  async run(paths: Iterable<RepoPath>): Promise<void> {
    const { disk, limits, call } = this.#inquiry;
    const present: Present[] = [];
    for (const path of paths) {
      this.#findings.skipped.delete(path);
      this.#findings.fresh.delete(path);
      const file = await this.#readable(path, () => this.#classify(path));
      if (file) present.push(file);
      await disk.pause();
    }
    const doubles = respellings(
      disk.root,
      present.map(({ path }) => path),
    );
    for (const { path, nested } of present) if (doubles.has(path)) await this.#absent(path, nested);
    const followed = await this.#followed(present.filter(({ path }) => !doubles.has(path)));
    checkLimits(this.#findings.fresh, limits);

    const converted = new Map<RepoPath, DiskFile>();
    let done = 0;
    for (const batch of batchesOf(followed)) {
      if (done > 0) call.progress({ step: "reading files", done, total: followed.length });
      // Settling a file takes a question to git, and many of those cost little more than one.
      const settle = async ([{ path, nested }, file]: [Present, DiskFile]): Promise<void> => {
        if (nested) await this.#nestedFile(path, file);
        else if (!(await this.#plainFile(path, file))) converted.set(path, file);
      };
      await Promise.all((await this.#read(batch)).map(settle));
      done += batch.length;
    }
    if (converted.size > 0) await this.#convertedFiles(converted);
    this.#findings.contents = await editContents(this.#writer, this.#findings.contents, this.#files, this.#raw);
  }

  /** Settles a path that holds no file, and returns one that does. */
  async #classify(path: RepoPath): Promise<Present | undefined> {
    const { disk, scopes, forced } = this.#inquiry;
    const place = await this.#finder.in(parentPath(path));
    const nested = place.scope !== scopes.root;
    const frozen = scopes.root.workTree.index.frozen.get(path);
    if (frozen && !forced) return this.#frozen(path, frozen);
    const stats = place.exists && (forced || !place.shut) && !TEMPORARY.test(baseName(path)) ? disk.stat(path) : null;
    if (stats?.isDirectory()) return this.#directory(path, place);
    if (stats?.isFile() || stats?.isSymbolicLink()) return { path, size: stats.size, nested };
    // Outside a sparse checkout, a file that is not there has not been deleted.
    if (frozen) return this.#keep(path);
    return this.#absent(path, nested && !place.shut && place.scope.reference !== this.#inquiry.store.emptyTree);
  }

  /** Stores the files' bytes, and settles those that are gone or cannot be read. */
  async #read(files: Present[]): Promise<[Present, DiskFile][]> {
    const { disk, call } = this.#inquiry;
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
    const { disk, scopes, baseline, limits, forced } = this.#inquiry;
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

  async #directory(path: RepoPath, outer: DirectoryScope): Promise<undefined> {
    const { scopes, baseline, disk } = this.#inquiry;
    if (await scopes.ignores(outer.scope, path)) return this.#set(path, null, null);
    accessSync(disk.locate(path), constants.R_OK | constants.X_OK);
    const { scope, shut } = await this.#finder.in(path);
    if (shut) return this.#set(path, null, null);
    if (outer.scope !== scopes.root || scope === outer.scope) return this.#absent(path, outer.scope !== scopes.root);
    const known = await baseline.file(path);
    const stands = scope.head === null || scopes.isPinned(path, scope.head);
    const link: Entry | null = stands || !scope.head ? known : { mode: GITLINK, oid: scope.head };
    return this.#set(path, link?.mode === GITLINK ? link : null, null);
  }

  /** In a submodule that is checked out, the absence of one of its files must be recorded. */
  async #absent(path: RepoPath, inSubmodule: boolean): Promise<undefined> {
    const { baseline, store } = this.#inquiry;
    const recorded =
      (await baseline.raw(path))?.mode === GITLINK && (await this.#finder.in(parentPath(path))).scope.prefix !== "";
    const deleted = recorded || (inSubmodule && (await baseline.inSubmodule(path)) !== null);
    return this.#set(path, null, deleted ? tombstone(store) : null);
  }

  /** Git takes such a path from the index, whatever the disk holds. */
  async #frozen(path: RepoPath, staged: Entry): Promise<undefined> {
    const { baseline, store, scopes } = this.#inquiry;
    if (!sameEntry(await baseline.file(path), await baseline.anchored(path))) return this.#keep(path);
    if (staged.mode !== GITLINK && !(await store.has(staged.oid))) {
      await this.#writer.add("blob", await scopes.root.workTree.readBlob(staged.oid));
    }
    return this.#set(path, staged, null);
  }

  async #nestedFile(path: RepoPath, file: DiskFile): Promise<void> {
    const { baseline } = this.#inquiry;
    if (sameEntry(await baseline.at(path), file)) await this.#keep(path);
    else this.#set(path, null, sameEntry(await baseline.inSubmodule(path), file) ? null : plain(file));
  }

  /** False if git would convert the file, which takes a run of git to work out. */
  async #plainFile(path: RepoPath, file: DiskFile): Promise<boolean> {
    const { baseline, scopes } = this.#inquiry;
    const placed = await baseline.at(path);
    const same = placed?.oid === file.oid && placed.mode === (await this.#modeOf(path, file, placed.checkedOut));
    if (same && !placed.checkedOut) return this.#keep(path).then(() => true);
    if (isRegular(file)) {
      const { filtered, recoded, normalised, crlf } = await scopes.root.workTree.rules.conversion(path);
      const unchanged = file.oid === (await baseline.anchored(path))?.oid;
      if (filtered || recoded || (normalised && file.mayHaveCr) || (crlf && unchanged)) return false;
    }
    await this.#record(path, file, file, file);
    return true;
  }

  async #convertedFiles(files: Map<RepoPath, DiskFile>): Promise<void> {
    const { baseline, scopes, store } = this.#inquiry;
    const { workTree } = scopes.root;
    const known = new Map<RepoPath, Entry | null>();
    for (const path of files.keys()) known.set(path, await baseline.anchored(path));
    const cleaned = await workTree.clean(
      new Map([...known].map(([path, entry]) => [path, isRegular(entry) ? entry : null])),
    );

    // A file that git sees as unchanged needs no `raw` entry if a checkout would give these same bytes.
    const unsure: RepoPath[] = [];
    for (const [path, file] of files) {
      const clean = cleaned.get(path) ?? file;
      if (clean.oid !== known.get(path)?.oid) await this.#record(path, file, clean, clean);
      else if ((await workTree.rules.conversion(path)).filtered) await this.#record(path, file, clean, file);
      else unsure.push(path);
    }
    if (unsure.length === 0) return;
    const tree = await editTree(this.#writer, baseline.ground.anchor, await this.#attributeEdits());
    await this.#writer.flush();
    await workTree.smudge(tree, unsure, async (locate) => {
      const unkept = new ObjectWriter(store);
      for (const path of unsure) {
        const [file, clean, stats] = [files.get(path), known.get(path), statAt(locate(path))];
        if (file && clean)
          await this.#record(path, file, clean, stats && (await storeFile(unkept, locate(path), stats)));
      }
    });
  }

  /** The attribute files as they now stand, where they differ from the anchor's. */
  async #attributeEdits(): Promise<TreeEdits> {
    const { store, baseline } = this.#inquiry;
    const earlier = await diffTrees(store, baseline.ground.anchor, this.#findings.contents.files);
    const edits = [...earlier.map(({ path, after }): [RepoPath, Entry | null] => [path, after]), ...this.#files];
    return new Map(edits.filter(([path]) => baseName(path) === ".gitattributes"));
  }

  /** `clean` is what git would store, and `restored` what a restore would write if there were no `raw` entry. */
  async #record(path: RepoPath, file: DiskFile, clean: Entry, restored: Entry | null): Promise<void> {
    const { baseline, store } = this.#inquiry;
    const unchanged = clean.oid === (await baseline.anchored(path))?.oid;
    const found = unchanged && isRegular(file) ? await leafAt(store, baseline.ground.found, path) : null;
    const mode = await this.#modeOf(path, file, true);
    const exact = (found ?? restored)?.oid === file.oid && (unchanged || mode === file.mode);
    this.#set(path, { mode, oid: clean.oid }, exact ? null : plain(file));
  }

  /** Where git distrusts the executable bit, it keeps the mode that it has. */
  async #modeOf(path: RepoPath, file: DiskFile, asGitSeesIt: boolean): Promise<Entry["mode"]> {
    const { baseline, scopes } = this.#inquiry;
    if (!asGitSeesIt || scopes.root.workTree.rules.trustsMode || !isRegular(file)) return file.mode;
    const known = await baseline.file(path);
    return known && isRegular(known) ? known.mode : FILE;
  }

  async #readable<Result>(path: RepoPath, read: () => Promise<Result>): Promise<Result | undefined> {
    try {
      return await read();
    } catch (error) {
      const outside =
        error instanceof Error && "path" in error && !String(error.path).startsWith(this.#inquiry.disk.root);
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
    return this.#set(path, await this.#inquiry.baseline.file(path), await this.#inquiry.baseline.raw(path));
  }

  #set(path: RepoPath, file: Entry | null, raw: Entry | null): undefined {
    this.#files.set(path, file && plain(file));
    this.#raw.set(path, raw);
  }
}
