// Takes the user's own files out of the captures and exact forms of a session that is being erased.
import { existsSync } from "node:fs";
import { hash } from "../../crypto/sodium.ts";
import type { Change } from "../../database/database.ts";
import { codeOf } from "../../domain/errors.ts";
import { CaptureId } from "../../domain/ids.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import { type Entry, sameEntry } from "../../git/objects/tree-format.ts";
import { leafAt } from "../../git/objects/trees.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import type { Contents } from "../../timeline/facts.ts";
import { carryFiles } from "../../workspace/carry.ts";
import { differingPaths } from "../../workspace/layout.ts";
import type { Capture } from "../state/captures.ts";
import type { KeptCapture } from "../state/kept-work.ts";
import type { Device } from "./device.ts";
import { type Session, treesOf } from "./session.ts";

/**
 * Copies out the work that must outlive the session, and returns the changes that record it. What `open` displaced
 * always does. Unless this user erased the session, so do the unsaved work that was done in it and the saved bytes
 * that never left this device.
 */
export async function keepOwnWork(session: Session): Promise<Change[]> {
  const { device, space } = session;
  const { chain } = space.membership;
  const eraser = chain.erasedBy.get(session.id);
  const byOwner = eraser !== undefined && chain.isSamePerson(eraser, device.identity.id);
  const changes: Change[] = [];
  const captures = await device.captures.list(session.id);
  for (const capture of captures) {
    const { kind, displaced, restored } = capture;
    if (!(kind === "wip" ? displaced || !byOwner : restored && displaced)) continue;
    const kept = await copyOut(session, capture, byOwner).catch(unlessMissing);
    if (kept) changes.push(device.keptWork.put(kept));
  }
  if (!byOwner) for (const kept of await copyOutUnsent(session, captures)) changes.push(device.keptWork.put(kept));
  return changes;
}

/** Work whose objects are gone must not hold up the space's sync for ever. Any other failure is tried again. */
function unlessMissing(error: unknown): null {
  if (codeOf(error) !== "object-missing") throw error;
  return null;
}

/**
 * Copies out each version of a file that only an exact form has, under the newest checkpoint that has it. What this
 * device's filters made of a teammate's file is the session's, and goes with it.
 */
async function copyOutUnsent(session: Session, captures: Capture[]): Promise<KeptCapture[]> {
  const { device, objects, timeline } = session;
  const times = new Map(timeline.facts("checkpoint").map(({ id, time }) => [id, time]));
  const rows = (await session.exact.stored())
    .map((row) => ({ ...row, time: times.get(row.checkpoint) ?? 0 }))
    .sort((a, b) => Number(b.derived ?? false) - Number(a.derived ?? false) || b.time - a.time);
  const open = device.workspaces.all().filter((record) => record.session === session.id);
  const roots = [...open, ...rows, ...captures].flatMap(({ root }) => root ?? []);
  const seen = new Set<string>();
  const copyOutRow = async (row: (typeof rows)[number]): Promise<KeptCapture | null> => {
    const { checkpoint, sent, exact, derived, time } = row;
    const paths: RepoPath[] = [];
    for (const path of await differingPaths(objects, sent, exact)) {
      const version = `${(await entryAt(session, exact, path))?.oid} ${path}`;
      if (!seen.has(version)) paths.push(path);
      seen.add(version);
    }
    const candidates = row.root ? [row.root, ...roots] : roots;
    const root = candidates.find((one) => existsSync(one)) ?? candidates[0];
    const own = derived ? [] : await neverSaved(session, exact, paths);
    if (root === undefined || own.length === 0) return null;
    // The id is the same each time, so that an erasure that is tried again leaves no store behind.
    const id = CaptureId.parse(hash(`${session.id}/${checkpoint}/${treesOf(sent).join()}`).slice(0, 24));
    const files = await copyFiles(session, id, exact, own);
    return {
      ...files,
      root,
      title: "Files that were saved only on this device",
      time,
      ignored: [],
      base: null,
      deleted: [],
    };
  };
  const kept: (KeptCapture | null)[] = [];
  for (const row of rows) kept.push(await copyOutRow(row).catch(unlessMissing));
  return kept.filter((one) => one !== null);
}

/** Copies the files at `paths` into the store of the kept capture `id`. */
async function copyFiles(
  { device, objects }: Session,
  id: CaptureId,
  contents: Contents,
  paths: RepoPath[],
): Promise<Pick<KeptCapture, "id" | "format" | "contents">> {
  const { format } = objects;
  const store = await device.keptWork.objectsOf({ id, format });
  const nothing = { store, contents: { files: store.emptyTree, raw: store.emptyTree } };
  return { id, format, contents: await carryFiles({ store: objects, contents }, paths, nothing) };
}

/** Copies the user's own files of one capture into a store of their own. Null if it has none. */
async function copyOut(session: Session, capture: Capture, byOwner: boolean): Promise<KeptCapture | null> {
  const { objects } = session;
  const { id, root, title, time, contents, anchor, ignored = [] } = capture;
  const isWhole = capture.displaced === "all";
  const changed = await differingPaths(objects, session.baseContents(anchor), contents);
  const own = isWhole ? changed : await neverSaved(session, contents, byOwner ? ignored : changed);
  if (own.length === 0) return null;

  const deleted: RepoPath[] = [];
  for (const path of own) if (!(await entryAt(session, contents, path))) deleted.push(path);
  const paths = new Set(own);
  return {
    ...(await copyFiles(session, id, contents, own)),
    root,
    title,
    time,
    ignored: ignored.filter((path) => paths.has(path)),
    base: isWhole ? anchor : null,
    deleted,
  };
}

/** Tells the user which of an erased session's `captures` are kept, and where. */
export async function mentionKept(device: Device, captures: Capture[], call: Call): Promise<void> {
  for (const { id, root } of await device.keptWork.list())
    if (captures.some((capture) => capture.id === id))
      call.warn(`what \`open\` displaced in ${root} is kept; there, \`waymark restore ${short(id)}\` brings it back`);
}

const entryAt = async ({ objects }: Session, { files, raw }: Contents, path: RepoPath): Promise<Entry | null> =>
  (await leafAt(objects, raw, path)) ?? leafAt(objects, files, path);

/**
 * Returns those of `paths` at which `own` has a file that no checkpoint on this device has. Its parent is not
 * enough to go by: a merge or a restore of some paths brings other checkpoints' files as unsaved changes.
 */
async function neverSaved(session: Session, own: Contents, paths: RepoPath[]): Promise<RepoPath[]> {
  const { timeline, localObjects } = session;
  const unsaved = new Map<RepoPath, Entry>();
  for (const path of paths) {
    const entry = await entryAt(session, own, path);
    if (entry) unsaved.set(path, entry);
  }
  for (const { contents } of timeline.facts("revision")) {
    if (!(await localObjects.holds(treesOf(contents)))) continue;
    for (const [path, entry] of unsaved)
      if (sameEntry(entry, await entryAt(session, contents, path))) unsaved.delete(path);
  }
  return [...unsaved.keys()];
}
