import { readdir, stat } from "node:fs/promises";
import { resolve } from "node:path";
import type { Request } from "../../api/operations.ts";
import { nullIfMissing, WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { isSafePath, joinPath, type RepoPath, showPath } from "../../git/objects/path.ts";
import { GITLINK } from "../../git/objects/tree-format.ts";
import { leavesUnder } from "../../git/objects/trees.ts";
import type { Call } from "../../runtime/call.ts";
import { makeDirectories } from "../../runtime/umask.ts";
import { Disk } from "../../workspace/disk.ts";
import type { Layout } from "../../workspace/layout.ts";
import { makeDirectory, placeFile } from "../../workspace/write-file.ts";
import { nameExtractedSettings } from "../agent-settings/naming.ts";
import type { Device } from "../core/device.ts";
import { fetchLayout } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { resolveReadable } from "../proposals/proposal.ts";
import { withReadView } from "../sessions/landing.ts";

/** Writes a point's files into an empty directory, which does not become a workspace. Nothing is ever replaced. */
export async function extract(
  device: Device,
  request: Request<"extract">,
  call: Call,
): Promise<{ path: string; files: number }> {
  const root = resolve(request.cwd ?? "/", request.directory);
  const stats = await stat(root).catch(nullIfMissing);
  if (stats && (!stats.isDirectory() || (await readdir(root)).length > 0))
    throw new WaymarkError("not-empty", `${root} is not an empty directory`, "give a new or an empty one");
  const { session, layout } = await withReadView(device, request, call, async (view) => ({
    session: view.session,
    layout: await fetchLayout(view, await resolveReadable(view, request.ref), call),
  }));
  return { path: root, files: await writeFiles(session, layout, root, call) };
}

/** Writes a layout's files into an empty or missing directory, and returns how many there are. */
export async function writeFiles(session: Session, layout: Layout, root: string, call: Call): Promise<number> {
  const { device, objects } = session;
  const { files, raw } = layout.contents;
  const paths = new Set([...(await pathsWithSubmodules(objects, files)), ...(await leavesUnder(objects, raw)).keys()]);

  makeDirectories(root);
  const disk = new Disk(root, device.clock);
  let done = 0;
  for (const path of [...paths].sort()) {
    call.signal?.throwIfAborted();
    const entry = await layout.at(path);
    if (!entry) continue;
    const isFree = async (): Promise<boolean> => disk.stat(path) === null;
    const written =
      isSafePath(path) &&
      (entry.mode === GITLINK
        ? await makeDirectory(disk, path)
        : await placeFile(disk, objects, { path, entry, source: null }, isFree));
    if (!written) {
      throw new WaymarkError(
        "unsafe-path",
        `the checkpoint holds ${showPath(path)}, which cannot be written inside the directory`,
        "use another checkpoint",
      );
    }
    call.progress({ step: "writing files", done: ++done, total: paths.size });
    await disk.pause();
  }
  await nameExtractedSettings(session, layout, root, paths, call);
  return done;
}

/** Lists the paths in `tree`, including the files of each submodule that the object store has. */
async function pathsWithSubmodules(objects: ObjectStore, tree: Oid, prefix: RepoPath = ""): Promise<RepoPath[]> {
  const found: RepoPath[][] = [];
  for (const [name, { mode, oid }] of await leavesUnder(objects, tree)) {
    const path = joinPath(prefix, name);
    const inner = mode === GITLINK ? await objects.treeOf(oid) : null;
    found.push([path], inner ? await pathsWithSubmodules(objects, inner, path) : []);
  }
  return found.flat();
}
