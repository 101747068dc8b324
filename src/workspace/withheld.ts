// A file's bytes on disk are withheld from other devices if git's blob does not give them away. Its entry in `raw` is
// then a copy of its entry in `files`, which tells a device to pass that blob through its own filter.
import { codeOf } from "../domain/errors.ts";
import type { Oid } from "../domain/ids.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import { ObjectWriter } from "../git/objects/object-writer.ts";
import type { RepoPath } from "../git/objects/path.ts";
import { type Entry, isRegular, sameEntry } from "../git/objects/tree-format.ts";
import { leavesUnder, type TreeEdits } from "../git/objects/trees.ts";
import type { WorkTree } from "../git/repository/work-tree.ts";
import type { Contents } from "../timeline/facts.ts";
import { editContents } from "./changes.ts";
import { statAt, storeFile } from "./disk.ts";
import type { Layout } from "./layout.ts";

const LARGEST_COMPARED = 32 * 2 ** 20;
/** A pointer with `ext-` lines does not match: an LFS extension may encrypt. */
const LFS_POINTER = /^version https:\/\/git-lfs\.github\.com\/spec\/v1\noid sha256:[0-9a-f]{64}\nsize (\d+)\n$/;

const plainest = (text: string): string =>
  text
    .replace(/^\xef\xbb\xbf/, "")
    .replace(/\r+\n/g, "\n")
    .replace(/\$Id:[^$\n]*\$/g, "$$Id$$");

function readings(bytes: Buffer): string[] {
  const wide = bytes.length % 2 === 0 && bytes.includes(0) ? [bytes, Buffer.from(bytes).swap16()] : [];
  return [bytes, ...wide.map((each) => Buffer.from(each.toString("utf16le")))].map((each) => each.toString("latin1"));
}

/** Whether `bytes` differ from `blob` only in line ends, `$Id$` or UTF-16. */
async function isSameText(store: ObjectStore, blob: Oid, bytes: Oid): Promise<boolean> {
  if (blob === bytes) return true;
  const [stored, onDisk] = await Promise.all([blob, bytes].map((oid) => store.readUpTo(LARGEST_COMPARED, oid, "blob")));
  if (!stored || !onDisk) return false;
  const wanted = plainest(stored.toString("latin1"));
  return readings(onDisk).some((text) => plainest(text) === wanted);
}

/** Whether whoever has git's `blob` may also have `bytes`: they are the same text, or the file of an LFS pointer. */
export async function followsFrom(store: ObjectStore, blob: Oid, bytes: Oid): Promise<boolean> {
  const size = LFS_POINTER.exec((await store.readUpTo(200, blob, "blob"))?.toString() ?? "")?.[1];
  return size === undefined ? isSameText(store, blob, bytes) : Number(size) === (await store.info(bytes))?.size;
}

/** Whether `layout` has git's blob at `path` in place of the bytes on disk. */
export async function isWithheld(layout: Layout, path: RepoPath): Promise<boolean> {
  const raw = await layout.raw(path);
  return isRegular(raw) && sameEntry(raw, await layout.file(path));
}

export async function withheldFiles(store: ObjectStore, layout: Layout): Promise<Map<RepoPath, Entry>> {
  const withheld = new Map<RepoPath, Entry>();
  for (const [path, entry] of await leavesUnder(store, layout.contents.raw))
    if (await isWithheld(layout, path)) withheld.set(path, entry);
  return withheld;
}

/**
 * Stores what `git checkout` writes for `paths` of `tree`. A path whose filter fails is missing from the result, and
 * does not stop the others.
 */
export async function checkedOutBlobs(
  writer: ObjectWriter,
  workTree: WorkTree,
  tree: Oid,
  paths: RepoPath[],
): Promise<Map<RepoPath, Entry>> {
  const blobs = new Map<RepoPath, Entry>();
  const attempt = (some: RepoPath[]): Promise<boolean> =>
    workTree
      .smudge(tree, some, async (locate) => {
        for (const path of some) {
          const stats = statAt(locate(path));
          const file = stats && (await storeFile(writer, locate(path), stats));
          if (file) blobs.set(path, { mode: file.mode, oid: file.oid });
        }
        return true;
      })
      .catch((error: unknown) => {
        if (codeOf(error) === "git-failed") return false;
        throw error;
      });
  if (paths.length > 0 && !(await attempt(paths)) && paths.length > 1) for (const path of paths) await attempt([path]);
  return blobs;
}

/** Gives the withheld `files` of `contents` the bytes that this device's filters make. The rest stay as git stores them. */
export async function withFilteredBytes(
  store: ObjectStore,
  workTree: WorkTree,
  contents: Contents,
  files: Map<RepoPath, Entry>,
): Promise<{ contents: Contents; failed: RepoPath[] }> {
  const writer = new ObjectWriter(store);
  const blobs = await checkedOutBlobs(writer, workTree, contents.files, [...files.keys()]);
  await writer.flush();
  const edits: TreeEdits = new Map();
  for (const [path, { mode, oid }] of files) {
    const bytes = blobs.get(path)?.oid ?? oid;
    // With no filter here the file stays withheld, so that it still reaches the filter of whoever has one.
    if (!(await isSameText(store, oid, bytes))) edits.set(path, { mode, oid: bytes });
  }
  const failed = [...files.keys()].filter((path) => !blobs.has(path));
  return { contents: await editContents(writer, contents, new Map(), edits), failed };
}
