import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { Contents } from "../../timeline/facts.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { showPath } from "../objects/path.ts";
import { isRegular } from "../objects/tree-format.ts";
import { diffTrees, leafAt } from "../objects/trees.ts";
import type { Git, RunOptions } from "../process/git.ts";
import { asCaller } from "./commit.ts";

const LARGEST_POINTER = 1024;
const POINTER = /^version https:\/\/git-lfs\.github\.com\/spec\/v1\n(?:ext-.*\n)*oid sha256:([0-9a-f]{64})\n/;
const AT_ONCE = 500;

async function lfs(git: Git, args: string[], options: RunOptions): Promise<string> {
  const { status, stdout, stderr } = await git.attempt(["lfs", ...args], options);
  if (status === 0) return stdout.toString();
  throw new WaymarkError(
    "lfs-failed",
    `git lfs ${args[0]} failed: ${stderr.trim().slice(-2000)}`,
    "check that git-lfs is installed and that the remote takes LFS objects; no branch was changed",
  );
}

/** Returns the id of the LFS object that a blob points to, if it is a pointer. */
export async function lfsObjectOf(store: ObjectStore, blob: Oid): Promise<string | undefined> {
  const size = (await store.info(blob))?.size ?? Number.POSITIVE_INFINITY;
  return size > LARGEST_POINTER ? undefined : POINTER.exec((await store.read(blob, "blob")).toString())?.[1];
}

/**
 * Writes the LFS objects of the files that differ from `anchorTree` into the repository, and returns their ids. They
 * are made from the checkpoint's own bytes, because only the repository in which it was saved has them.
 */
export async function writeLfsObjects(
  git: Git,
  store: ObjectStore,
  { files, raw }: Contents,
  anchorTree: Oid,
  call: Call,
): Promise<string[]> {
  const objects = new Set<string>();
  for (const { path, after } of await diffTrees(store, anchorTree, files)) {
    const bytes = await leafAt(store, raw, path);
    if (!after || !isRegular(after) || !bytes || bytes.oid === after.oid) continue;
    const wanted = await lfsObjectOf(store, after.oid);
    if (!wanted) continue;
    // Given a path, git-lfs would take the size from the file that is there now.
    const made = await lfs(asCaller(git, call), ["clean"], { input: store.stream(bytes.oid), signal: call.signal });
    if (POINTER.exec(made)?.[1] !== wanted)
      throw new WaymarkError(
        "lfs-failed",
        `the checkpoint's bytes of ${showPath(path)} do not match its LFS pointer`,
        "write that file again, save, and use the new checkpoint",
      );
    objects.add(wanted);
  }
  return [...objects];
}

/** Uploads LFS objects explicitly, because a clone may lack the pre-push hook that would do it. */
export async function pushLargeFiles(git: Git, remote: string, objects: string[], call: Call): Promise<void> {
  for (let done = 0; done < objects.length; done += AT_ONCE) {
    call.progress({ step: "uploading LFS objects", done, total: objects.length });
    await lfs(git, ["push", "--object-id", "--", remote, ...objects.slice(done, done + AT_ONCE)], {
      signal: call.signal,
    });
  }
}
