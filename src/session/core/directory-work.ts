// Unsaved work belongs to the directory that it was taken from. This makes it reachable there under any session.
import type { CaptureId } from "../../domain/ids.ts";
import { copyTree } from "../../git/objects/copy-tree.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Contents } from "../../timeline/facts.ts";
import { carryFiles } from "../../workspace/carry.ts";
import { differingPaths } from "../../workspace/layout.ts";
import type { Capture } from "../state/captures.ts";
import type { KeptCapture } from "../state/kept-work.ts";
import { seedAnchor } from "./anchors.ts";
import type { Device } from "./device.ts";
import { Session } from "./session.ts";
import type { Workspace } from "./workspace.ts";

/** A WIP capture that is not the open session's: another session has it, or its session was erased. */
export type DirectoryWork = Capture | KeptCapture;

/** Lists the work that was set aside in `root` outside the session that is open there, oldest first. */
export async function directoryWork(device: Device, root: string): Promise<DirectoryWork[]> {
  const open = device.workspaces.get(root)?.session;
  const captures = (await device.captures.allWip()).filter(({ session }) => session !== open);
  const kept = await device.keptWork.list();
  return [...captures, ...kept].filter((work) => work.root === root).sort((a, b) => a.time - b.time);
}

/** Whether the user would not think to look for the work in another session. */
export const isDirectorysOwn = (work: DirectoryWork): boolean => !("session" in work) || work.displaced !== undefined;

/**
 * Copies the work's files into the workspace's object store, and describes them as a capture of its session, which is
 * not recorded. Null if the work's session is no longer on this device.
 */
export async function asCaptureIn(workspace: Workspace, work: DirectoryWork): Promise<Capture | null> {
  const { session, root, anchor, call } = workspace;
  await session.fetchContents(session.baseContents(anchor), anchor, call);
  const { id, title, time, ignored } = work;
  const files = "session" in work ? await copied(workspace, work) : await rebuilt(workspace, work);
  const where = { space: session.space.id, session: session.id, root, anchor };
  return files && { ...where, ...files, id, kind: "wip", title, time, ignored, context: null, bytes: 0 };
}

type Files = Pick<Capture, "parent" | "contents">;

async function copied({ device, session, anchor }: Workspace, capture: Capture): Promise<Files | null> {
  const source = (await Session.at(device, capture))?.objects;
  if (!source) return null;
  const writer = new ObjectWriter(session.objects);
  const contents = {
    files: await copyTree(source, writer, capture.contents.files, anchor.tree),
    raw: await copyTree(source, writer, capture.contents.raw, session.objects.emptyTree),
  };
  await writer.flush();
  return { parent: null, contents };
}

/** Puts kept files on the commit that they were changes to, or else on the workspace's files as they are now. */
async function rebuilt(workspace: Workspace, kept: KeptCapture): Promise<Files> {
  const store = await workspace.device.keptWork.objectsOf(kept);
  const own = await differingPaths(store, { files: store.emptyTree, raw: store.emptyTree }, kept.contents);
  const base = await baseOf(workspace, kept);
  const onto = { store: workspace.session.objects, contents: base ?? (await workspace.snapshot()).contents };
  const contents = await carryFiles({ store, contents: kept.contents }, [...kept.deleted, ...own], onto);
  return { parent: base ? null : workspace.position, contents };
}

async function baseOf({ device, session, root }: Workspace, { base, format }: KeptCapture): Promise<Contents | null> {
  if (!base || format !== session.objects.format) return null;
  if (base.commit === null) return session.baseContents(base);
  const repository = await Repository.at(device.git, root);
  if (repository?.format !== format || !(await repository.commit(base.commit))) return null;
  await device.database.write(await seedAnchor(session.localObjects, repository, base));
  return session.baseContents(base);
}

/** Deletes the directory's work with this id, if there is any. Call it once the open session holds a copy. */
export async function forgetDirectoryWork({ device, root }: Workspace, id: CaptureId): Promise<void> {
  const work = (await directoryWork(device, root)).find((one) => one.id === id);
  if (!work) return;
  await ("session" in work ? device.database.write([device.captures.delete(work)]) : device.keptWork.remove(work));
}
