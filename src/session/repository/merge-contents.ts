import type { Oid } from "../../domain/ids.ts";
import { conflictsOf, type TreeConflict } from "../../git/diff/conflicts.ts";
import { type Labels, Merger, type Three } from "../../git/diff/merge.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import { type Entry, GITLINK, isRegular, sameEntry } from "../../git/objects/tree-format.ts";
import { diffTrees, editTree, leafAt, leafOnly, leavesUnder, type TreeEdits } from "../../git/objects/trees.ts";
import { type Contents, sameContents } from "../../timeline/facts.ts";
import { throughLinks, tombstone } from "../../workspace/layout.ts";
import type { Session } from "../core/session.ts";

export interface Conflict extends TreeConflict {
  /** The file is inside a submodule or a nested repository, so it lives in `raw`. */
  nested: boolean;
}

interface MergedContents {
  /** Conflicting text has conflict markers. A conflicting binary file has our version. */
  contents: Contents;
  conflicts: Conflict[];
}

/**
 * Merges three contents with git's rename-aware merge. The sides must be on this device. The result is stored, but may
 * be collected until something refers to it.
 */
export function mergeContents(session: Session, sides: Three<Contents>, labels: Labels): Promise<MergedContents> {
  return Merger.use(session.objects, labels, async (merger) => {
    const { contents, conflicts } = await ContentsMerge.run(merger, sides);
    await merger.keep();
    return { contents, conflicts };
  });
}

/** A `raw` tree, split into converted files and the files of nested repositories. */
interface Raw {
  /** Each file that is not on disk as git stores it. */
  converted: Map<RepoPath, { clean: Entry; bytes: Entry }>;
  nested: Map<RepoPath, Entry>;
}

const each = async <From, To>(sides: Three<From>, work: (side: From) => Promise<To>): Promise<Three<To>> => ({
  base: await work(sides.base),
  ours: await work(sides.ours),
  theirs: await work(sides.theirs),
});

/** Merges the files and the files of nested repositories as two trees, and lets decisions amend the result. */
export class ContentsMerge implements MergedContents {
  contents: Contents;
  readonly conflicts: Conflict[] = [];
  readonly sides: Three<Contents>;
  readonly #store: ObjectStore;
  #raw: Three<Raw> | null = null;
  #nested: Oid;

  private constructor(store: ObjectStore, sides: Three<Contents>, files: Oid) {
    this.#store = store;
    this.sides = sides;
    this.#nested = store.emptyTree;
    this.contents = { files, raw: store.emptyTree };
  }

  /** Runs the merge. The objects of a clean result may be only in `merger` until `merger.keep` is called. */
  static async run(merger: Merger, sides: Three<Contents>): Promise<ContentsMerge> {
    const { store } = merger;
    const trees = await each(sides, async ({ files }) => files);
    const files = await merger.merge(trees);
    const merge = new ContentsMerge(store, sides, files.tree);
    const whole = sameContents(sides.base, sides.ours)
      ? sides.theirs
      : sameContents(sides.base, sides.theirs) && sides.ours;
    if (whole) merge.contents = whole;
    if (whole || (files.clean && Object.values(sides).every(({ raw }) => raw === store.emptyTree))) return merge;

    await merger.keep();
    const raw = await each(sides, (side) => takeApart(store, side));
    merge.#raw = raw;
    const opaque: TreeEdits = new Map();
    for (const conflict of await conflictsOf(store, trees, files)) {
      // Treat a filtered file as binary: an LFS pointer with conflict markers, say, would name neither side's file.
      const filtered = conflict.ours && conflict.theirs && (await isFiltered(store, raw, conflict.path));
      if (filtered) for (const [path, entry] of conflict.take.ours) opaque.set(path, entry);
      merge.conflicts.push({ ...conflict, kind: filtered ? "binary" : conflict.kind, nested: false });
    }
    const nestedTrees = await each(raw, (side) => merge.#nestedTree(side));
    const nested = await merger.merge(nestedTrees);
    await merger.keep();
    merge.#nested = nested.tree;
    for (const conflict of await conflictsOf(store, nestedTrees, nested))
      merge.conflicts.push({ ...conflict, nested: true });
    merge.contents = await merge.amended(opaque, new Map());
    return merge;
  }

  /** What the merge has at a conflict's path. */
  at({ path, nested }: Pick<Conflict, "path" | "nested">): Promise<Entry | null> {
    return leafAt(this.#store, nested ? this.#nested : this.contents.files, path);
  }

  /** The result with edits to the files and to those of nested repositories, and a `raw` that fits it. */
  async amended(fileEdits: TreeEdits, nestedEdits: TreeEdits): Promise<Contents> {
    const store = this.#store;
    if (!this.#raw && fileEdits.size === 0) return this.contents;
    const writer = new ObjectWriter(store);
    const files = await editTree(writer, this.contents.files, fileEdits);
    const nested = await editTree(writer, this.#nested, nestedEdits);
    await writer.flush();
    if (!this.#raw) return { files, raw: this.contents.raw };
    const edits = await this.#convertedFiles(writer, this.#raw, files);
    const inner = await leavesUnder(store, nested);
    for (const path of new Set([...inner.keys(), ...this.#nestedPaths()])) {
      const recorded = Object.values(this.#raw).map((side) => side.nested.get(path) ?? null);
      const [entry, committed] = [inner.get(path), await this.#committed(path)];
      if (entry && (!sameEntry(entry, committed) || !recorded.includes(null))) edits.set(path, entry);
      else if (!entry && (committed || recorded[1]?.mode === GITLINK || recorded[2]?.mode === GITLINK))
        edits.set(path, tombstone(store));
    }
    const raw = await editTree(writer, store.emptyTree, edits);
    await writer.flush();
    return { files, raw };
  }

  #nestedPaths(): Set<RepoPath> {
    return new Set(Object.values(this.#raw ?? {}).flatMap((side) => [...side.nested.keys()]));
  }

  /** Returns the entry at `path` in a submodule's commit. A side has that file unless its `raw` lists the path. */
  async #committed(path: RepoPath): Promise<Entry | null> {
    if (await leafAt(this.#store, this.sides.base.files, path)) return null;
    return leafOnly(await throughLinks(this.#store, this.sides.base.files, path));
  }

  async #nestedTree(side: Raw): Promise<Oid> {
    const edits: TreeEdits = new Map();
    for (const path of this.#nestedPaths()) {
      const entry = side.nested.get(path) ?? (await this.#committed(path));
      if (entry && entry.mode !== GITLINK) edits.set(path, entry);
    }
    const writer = new ObjectWriter(this.#store);
    const tree = await editTree(writer, this.#store.emptyTree, edits);
    await writer.flush();
    return tree;
  }

  /**
   * Works out the bytes on disk of the converted files. A side's bytes are reused only if the merge kept that side's
   * blob. Merged text is converted in the way that the side's text was.
   */
  async #convertedFiles(writer: ObjectWriter, raw: Three<Raw>, files: Oid): Promise<TreeEdits> {
    const store = this.#store;
    const edits: TreeEdits = new Map();
    for (const side of ["theirs", "ours"] as const) {
      const { converted } = raw[side];
      if (converted.size === 0) continue;
      const byBlob = new Map([...converted.values()].map(({ clean, bytes }) => [clean.oid, bytes]));
      for (const { path, before, after } of await diffTrees(store, this.sides[side].files, files)) {
        const renamed = !before && after && byBlob.get(after.oid);
        if (renamed) edits.set(path, { mode: after.mode, oid: renamed.oid });
      }
      for (const [path, { clean, bytes }] of converted) {
        const merged = await leafAt(store, files, path);
        if (!merged || !isRegular(merged)) continue;
        const other = side === "ours" ? "theirs" : "ours";
        const untouched = sameEntry(raw.base.converted.get(path)?.bytes ?? null, bytes);
        if (untouched && (await leafAt(store, this.sides[other].files, path))?.oid === merged.oid) {
          if (!sameEntry(raw[other].converted.get(path)?.bytes ?? null, bytes)) continue;
        }
        const mode = merged.mode === clean.mode ? bytes.mode : merged.mode;
        if (merged.oid === clean.oid) edits.set(path, { mode, oid: bytes.oid });
        else if (!edits.has(path)) {
          const convert = await conversionOf(store, clean, bytes);
          const oid = convert && (await writer.add("blob", convert(await store.read(merged.oid, "blob"))));
          if (oid && oid !== merged.oid) edits.set(path, { mode, oid });
        }
      }
    }
    return edits;
  }
}

async function takeApart(store: ObjectStore, { files, raw }: Contents): Promise<Raw> {
  const parts: Raw = { converted: new Map(), nested: new Map() };
  for (const [path, bytes] of await leavesUnder(store, raw)) {
    const clean = await leafAt(store, files, path);
    if (clean) parts.converted.set(path, { clean, bytes });
    else parts.nested.set(path, bytes);
  }
  return parts;
}

type Conversion = (clean: Buffer) => Buffer;

const LARGEST_CONVERTED = 32 * 2 ** 20;
const asIs: Conversion = (clean) => clean;
const crlf: Conversion = (clean) => Buffer.from(clean.toString("latin1").replace(/\r?\n/g, "\r\n"), "latin1");
const UTF16: Conversion[] = ["\ufeff", ""].flatMap((mark) => [
  (clean: Buffer) => Buffer.from(mark + clean.toString(), "utf16le"),
  (clean: Buffer) => Buffer.from(mark + clean.toString(), "utf16le").swap16(),
]);
const CONVERSIONS = [
  asIs,
  crlf,
  ...UTF16,
  ...UTF16.map(
    (encode): Conversion =>
      (clean) =>
        encode(crlf(clean)),
  ),
];

/**
 * Finds the conversion from git's blob to the bytes on disk. Undefined if that takes a filter, or the file is too
 * large.
 */
async function conversionOf(store: ObjectStore, clean: Entry, bytes: Entry): Promise<Conversion | undefined> {
  if (((await store.info(bytes.oid))?.size ?? 0) > LARGEST_CONVERTED) return undefined;
  const [stored, onDisk] = [await store.read(clean.oid, "blob"), await store.read(bytes.oid, "blob")];
  const exact = CONVERSIONS.find((convert) => convert(stored).equals(onDisk));
  // Mixed line ends cannot be carried over to other text.
  return exact ?? (crlf(stored).equals(crlf(onDisk)) ? asIs : undefined);
}

async function isFiltered(store: ObjectStore, raw: Three<Raw>, path: RepoPath): Promise<boolean> {
  for (const file of [raw.ours.converted.get(path), raw.theirs.converted.get(path)])
    if (file && (sameEntry(file.clean, file.bytes) || !(await conversionOf(store, file.clean, file.bytes))))
      return true;
  return false;
}
