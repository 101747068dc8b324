// Tells from a project's timelines which versions of a file this device wrote, and which came from elsewhere.

import * as z from "zod";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { codeOf } from "../../domain/errors.ts";
import { CheckpointId, type Oid, type SessionId } from "../../domain/ids.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import { type Entry, GITLINK, isRegular } from "../../git/objects/tree-format.ts";
import type { Anchor, Contents, SessionFact } from "../../timeline/facts.ts";
import { emptyAnchor } from "../core/anchors.ts";
import type { Device } from "../core/device.ts";
import { Session, treesOf } from "../core/session.ts";
import { Derived } from "../state/derived.ts";

export const versionOf = (isLink: boolean, oid: Oid): string => `${isLink ? "link" : "file"} ${oid}`;

/** Versions of one file, each with a way to read it. */
export type Versions = Map<string, () => Promise<Buffer>>;

export interface Authors {
  /** Those that a save on this device brought in before any other device did, and did not just keep from its parent. */
  own: Versions;
  elsewhere: Versions;
  captured: Versions;
}

/** The checkpoints that each session began with, if `share` or `import` made it. They bear this device's signature. */
export const COPIED = defineTable({
  name: "copied-checkpoints",
  owner: "agent-settings",
  scope: "session",
  row: z.array(CheckpointId),
});

export function recordCopy(device: Device, session: SessionId, facts: readonly SessionFact[]): Change {
  const ids = facts.flatMap((fact) => (fact.type === "checkpoint" ? [fact.id] : []));
  return device.table(COPIED).put(session, ids);
}

/** Lists a session's checkpoints that are from elsewhere, and says whether the whole session began as a copy. */
async function fromElsewhere({ device, id, timeline }: Session): Promise<{ ids: Set<CheckpointId>; isCopy: boolean }> {
  const copied = await device.table(COPIED).get(id);
  const forked = timeline
    .facts("audit")
    .flatMap(({ action, to }) => (action === "fork" && to && timeline.checkpoint(to) ? [to] : []));
  const received = timeline.facts("checkpoint").filter(({ stamp }) => stamp.device !== device.identity.id);
  const ids = new Set([...(copied ?? []), ...forked, ...received.map((fact) => fact.id)]);
  return { ids, isCopy: copied !== undefined || forked.length > 0 };
}

/** Whether any of a session's files may have been written elsewhere. It reads no object. */
export async function hasOtherAuthors(session: Session): Promise<boolean> {
  const { timeline, device } = session;
  const { ids, isCopy } = await fromElsewhere(session);
  const facts = [...timeline.facts("anchor"), ...timeline.facts("revision")];
  return isCopy || ids.size > 0 || facts.some(({ stamp }) => stamp.device !== device.identity.id);
}

/** Whether `hasOtherAuthors` holds for any session of the same project. It loads only the timelines that have changed. */
export async function projectHasOtherAuthors(session: Session): Promise<boolean> {
  const { device, header } = session;
  let found = !session.isProvisional && (await hasOtherAuthors(session));
  for (const space of device.spaces.all()) {
    const verdicts = new Derived(device.database, space, { name: "other-authors", schema: z.boolean() });
    for (const other of (await space.replica.catalogue()).sessions())
      if (other.project === header.project)
        found ||= await verdicts.of(other.id, async () => hasOtherAuthors(await Session.load(device, space, other)));
    await verdicts.flush();
  }
  return found;
}

/** Loads the sessions of the same project, in every space. */
export async function relativesOf({ device, header }: Session): Promise<Session[]> {
  const sessions: Session[] = [];
  for (const space of device.spaces.all())
    for (const other of (await space.replica.catalogue()).sessions())
      if (other.project === header.project) sessions.push(await Session.load(device, space, other));
  return sessions;
}

/** When each version of each path first came into a checkpoint, and whether this device saved that one. */
type FirstSaves = Map<string, { path: RepoPath; entry: Entry; session: Session; time: number; isOwn: boolean }>;

function addVersion(versions: Versions | undefined, { objects }: Session, entry: Entry): void {
  versions?.set(versionOf(!isRegular(entry), entry.oid), () => objects.read(entry.oid, "blob"));
}

async function addSession(session: Session, found: Map<RepoPath, Authors>, firstSaves: FirstSaves): Promise<void> {
  const { device, timeline, objects } = session;
  const { ids, isCopy } = await fromElsewhere(session);
  /** Returns null for contents that were never fetched, which no checkout here can have written. */
  const entriesIn = async (contents: Contents | undefined, anchor: Anchor): Promise<Map<RepoPath, Entry> | null> => {
    if (!contents) return null;
    const isHere = async (tree: Oid): Promise<boolean> => tree === objects.emptyTree || objects.has(tree);
    for (const tree of treesOf(contents)) if (!(await isHere(tree))) return null;
    // Without its anchor, only a revision's changed files are here, and `open` can write those.
    const layout = session.layout(contents, (await isHere(anchor.tree)) ? anchor : emptyAnchor(objects.emptyTree));
    const entries = new Map<RepoPath, Entry>();
    for (const path of found.keys()) {
      const entry = await layout
        .at(path)
        .catch((error: unknown) => (codeOf(error) === "object-missing" ? null : Promise.reject(error)));
      if (entry && entry.mode !== GITLINK) entries.set(path, entry);
    }
    return entries;
  };
  const add = (kind: keyof Authors, entries: Iterable<[RepoPath, Entry]> | null): void => {
    for (const [path, entry] of entries ?? []) addVersion(found.get(path)?.[kind], session, entry);
  };

  for (const { anchor, stamp } of timeline.facts("anchor"))
    if (isCopy || stamp.device !== device.identity.id)
      add("elsewhere", await entriesIn(session.baseContents(anchor), anchor));
  for (const { checkpoint: id, anchor: anchorId, contents, token, stamp } of timeline.facts("revision")) {
    const [anchor, checkpoint] = [timeline.anchorById(anchorId), timeline.checkpoint(id)];
    const entries = anchor && (await entriesIn(contents, anchor));
    if (!anchor || !entries?.size) continue;
    const isSignedHere = stamp.device === device.identity.id;
    const isOwn = checkpoint !== undefined && isSignedHere && !ids.has(id);
    if (!isOwn) add("elsewhere", entries);
    // Neither an update's replay, which has a token, nor a copy that was made here tells who wrote a file.
    if (!checkpoint || token !== 0 || isOwn !== isSignedHere) continue;
    const sources = [checkpoint.savedOn, ...(checkpoint.mergedFrom ? [checkpoint.mergedFrom] : [])];
    const before = await Promise.all(sources.map((source) => entriesIn(session.contentsAt(source, anchor), anchor)));
    for (const [path, entry] of entries) {
      const isNew = before.every((source) => source !== null && source.get(path)?.oid !== entry.oid);
      const [key, { time }] = [`${entry.oid} ${path}`, checkpoint];
      if (isNew && time < (firstSaves.get(key)?.time ?? Infinity))
        firstSaves.set(key, { path, entry, session, time, isOwn });
    }
  }
  for (const { contents, anchor } of await device.captures.list(session.id))
    add("captured", await entriesIn(contents, anchor));
}

export async function authorsOf(sessions: Session[], paths: RepoPath[]): Promise<Map<RepoPath, Authors>> {
  const found = new Map<RepoPath, Authors>(
    paths.map((path) => [path, { own: new Map(), elsewhere: new Map(), captured: new Map() }]),
  );
  const firstSaves: FirstSaves = new Map();
  if (paths.length > 0) for (const session of sessions) await addSession(session, found, firstSaves);
  for (const { path, entry, session, isOwn } of firstSaves.values())
    if (isOwn) addVersion(found.get(path)?.own, session, entry);
  return found;
}
