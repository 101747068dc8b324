// Takes the user's own files out of the captures of a session that is being erased.
import type { Change } from "../../database/database.ts";
import { codeOf } from "../../domain/errors.ts";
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
 * always does. The unsaved work that was done in the session does too, unless this user erased it.
 */
export async function keepOwnWork(session: Session): Promise<Change[]> {
  const { device, space } = session;
  const { members, erasedBy } = space.membership.chain;
  const eraser = erasedBy.get(session.id);
  const byOwner = eraser !== undefined && members.get(eraser)?.person === members.get(device.identity.id)?.person;
  const changes: Change[] = [];
  for (const capture of await device.captures.list(session.id)) {
    const { kind, displaced, restored } = capture;
    if (!(kind === "wip" ? displaced || !byOwner : restored && displaced)) continue;
    const kept = await copyOut(session, capture, byOwner).catch((error: unknown) => {
      // A capture whose objects are gone must not hold up the space's sync for ever. Any other failure is tried again.
      if (codeOf(error) !== "object-missing") throw error;
      return null;
    });
    if (kept) changes.push(device.keptWork.put(kept));
  }
  return changes;
}

/** Copies the user's own files of one capture into a store of their own. Null if it has none. */
async function copyOut(session: Session, capture: Capture, byOwner: boolean): Promise<KeptCapture | null> {
  const { device, objects } = session;
  const { format } = objects;
  const { id, root, title, time, contents, anchor, ignored = [] } = capture;
  const isWhole = capture.displaced === "all";
  const changed = await differingPaths(objects, session.baseContents(anchor), contents);
  const own = isWhole ? changed : await neverSaved(session, capture, byOwner ? ignored : changed);
  if (own.length === 0) return null;

  const store = await device.keptWork.objectsOf({ id, format });
  const nothing = { store, contents: { files: store.emptyTree, raw: store.emptyTree } };
  const deleted: RepoPath[] = [];
  for (const path of own) if (!(await entryAt(session, contents, path))) deleted.push(path);
  const paths = new Set(own);
  return {
    id,
    root,
    title,
    time,
    format,
    contents: await carryFiles({ store: objects, contents }, own, nothing),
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
 * Returns those of `paths` at which the capture has a file that no checkpoint on this device has. Its parent is not
 * enough to go by: a merge or a restore of some paths brings other checkpoints' files as unsaved changes.
 */
async function neverSaved(session: Session, capture: Capture, paths: RepoPath[]): Promise<RepoPath[]> {
  const { timeline, localObjects } = session;
  const unsaved = new Map<RepoPath, Entry>();
  for (const path of paths) {
    const entry = await entryAt(session, capture.contents, path);
    if (entry) unsaved.set(path, entry);
  }
  for (const { contents } of timeline.facts("revision")) {
    if (!(await localObjects.holds(treesOf(contents)))) continue;
    for (const [path, entry] of unsaved)
      if (sameEntry(entry, await entryAt(session, contents, path))) unsaved.delete(path);
  }
  return [...unsaved.keys()];
}
