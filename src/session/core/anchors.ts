import type { Settings } from "../../config/settings.ts";
import type { Change } from "../../database/database.ts";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { type CommitRange, checkDelivered } from "../../git/packs/packs.ts";
import { fetchCommit } from "../../git/repository/remote.ts";
import { Repository } from "../../git/repository/repository.ts";
import { seed } from "../../git/repository/seed.ts";
import type { Call } from "../../runtime/call.ts";
import { type LocalObjects, rangeOf } from "../../sync/local-objects.ts";
import { isDamage } from "../../sync/log-entry.ts";
import { fetchAnchorParcel, importParcels } from "../../sync/parcels.ts";
import type { PendingUpload } from "../../sync/replica.ts";
import { StoredParcels } from "../../sync/stored-parcels.ts";
import { short } from "../../text/short-id.ts";
import type { Anchor } from "../../timeline/facts.ts";
import type { Session } from "./session.ts";

export function emptyAnchor(tree: Oid): Anchor {
  return { commit: null, tree, pushed: null, subject: "", author: "", time: 0 };
}

/** Brings an anchor's objects from a repository into the object store. Returns the changes that mark them as held. */
export async function seedAnchor(
  localObjects: LocalObjects,
  repository: Repository,
  anchor: Anchor,
): Promise<Change[]> {
  const { commit, tree } = anchor;
  if (commit === null || (await isHeld(localObjects, commit, tree))) return [];
  const range = rangeOf(commit, anchor);
  const history =
    range.from && (await repository.commit(range.from)) ? [{ commit: range.from, from: null }, range] : [];
  await seed(localObjects.objects, repository, history.length > 0 ? history : [{ commit, from: null }]);
  if ((await localObjects.objects.treeOf(commit)) !== tree) throw wrongAnchor(commit);
  return holdRange(localObjects, history.length > 0 ? range : { commit, from: null }, tree);
}

const isHeld = async (localObjects: LocalObjects, commit: Oid, tree: Oid): Promise<boolean> =>
  (await localObjects.anchorRange(commit)) !== undefined && localObjects.holds([tree]);

/** Marks a range as held, and its first commit too: that one arrived whole, and may become an anchor itself. */
async function holdRange(localObjects: LocalObjects, range: CommitRange, tree: Oid): Promise<Change[]> {
  const { from } = range;
  const older = from && (await localObjects.objects.treeOf(from));
  const known = from && (await localObjects.anchorRange(from));
  return [
    ...localObjects.holdAnchor(range, tree),
    ...(from && older ? localObjects.holdAnchor(known ?? { commit: from, from: null }, older) : []),
  ];
}

/**
 * Returns the uploads that must precede a new anchor. They leave out what the git remote has, unless `upload-anchor` is
 * `always`. In a personal space, `makeIndependent` sends the rest later.
 */
export function anchorUploads({ commit, pushed }: Anchor, settings: Settings): PendingUpload[] {
  if (commit === null) return [];
  if (pushed === null || settings.sync["upload-anchor"] === "always") return [{ kind: "anchor", commit, from: null }];
  return pushed === commit ? [] : [{ kind: "anchor", commit, from: pushed }];
}

/**
 * Returns the settings that decide how much of an anchor is uploaded. A workspace's own file can come from a teammate,
 * so for a team only this device's file counts.
 */
export function anchorSettings({ device, space }: Session, root: string | null): Settings {
  return device.settings.orDefaults(space.record.personal ? root : null);
}

/** Whether an anchor that the git remote has lost may be uploaded. A team gets untouched files only if the user says so. */
export function maySendLostAnchor(session: Session): boolean {
  return session.space.record.personal || anchorSettings(session, null).sync["upload-anchor"] === "always";
}

/** Whether a session has uploaded the whole of a commit, or has announced that upload. */
export function isSentWhole({ timeline }: Session, commit: Oid): boolean {
  const sent = [...timeline.facts("anchor-lost"), ...timeline.facts("anchor-parcel").filter(({ from }) => !from)];
  return sent.some((fact) => fact.commit === commit);
}

function wrongAnchor(commit: Oid): WaymarkError {
  return new WaymarkError(
    "bad-anchor",
    `the session's anchor ${short(commit)} is not the commit that it claims to be`,
    "start a new session on the device that made this one",
  );
}

/** Brings an anchor to this device: from a clone that has it, else from the store, else from the git remote. */
export async function fetchAnchor(
  session: Session,
  anchor: Anchor,
  call: Call,
  clone: Repository | null = null,
): Promise<void> {
  const { localObjects, objects, device, timeline } = session;
  const { commit, tree } = anchor;
  if (commit === null) {
    if (tree !== objects.emptyTree) throw wrongAnchor(tree);
    return;
  }
  if (await isHeld(localObjects, commit, tree)) return;
  const clones = clone ? [clone] : await repositoriesOf(session);
  const cloneWith = async (wanted: Oid): Promise<Repository | undefined> => {
    for (const repository of clones)
      if (repository.format === objects.format && (await repository.commit(wanted))) return repository;
    return undefined;
  };
  const source = await cloneWith(commit);
  if (source) return device.database.write(await seedAnchor(localObjects, source, anchor));

  const parcels = timeline.facts("anchor-parcel").filter((parcel) => parcel.commit === commit);
  const partial = parcels.find(({ from }) => from !== null);
  const olderSource = partial?.from ? await cloneWith(partial.from) : undefined;
  const stored = new StoredParcels(timeline, (await session.space.replica.catalogue()).retired);
  const isWhole = stored.copyOf(commit) !== undefined || parcels.some(({ from }) => from === null);
  // The unpushed commits come with their history, so they are preferred wherever the commit under them can be had.
  const parcel = partial?.from && (olderSource || stored.copyOf(partial.from) || !isWhole) ? partial : undefined;
  const needed = parcel?.from ?? commit;
  if (olderSource) await seed(objects, olderSource, [{ commit: needed, from: null }]);
  else await fetchWhole(session, stored, needed, call);
  if (parcel) await fetchAnchorParcel(await session.space.sync.parcelContext(session.id, call), parcel);

  if ((await objects.treeOf(commit)) !== tree) throw wrongAnchor(commit);
  const from = parcel?.from ?? null;
  const older = from && (await objects.treeOf(from));
  await checkDelivered(objects, { roots: older ? [tree, older] : [tree], from: [] });
  await device.database.write(await holdRange(localObjects, { commit, from }, tree));
}

/** Fetches a commit and its whole tree from the store, or from the git remote if the store has no good copy. */
async function fetchWhole(session: Session, stored: StoredParcels, commit: Oid, call: Call): Promise<void> {
  const retired = session.timeline.facts("anchor-parcel").find((one) => one.commit === commit && one.from === null);
  const copy = stored.copyOf(commit) ?? (retired && [retired]);
  if (!copy) return fetchFromRemote(session, commit, call);
  await importParcels(await session.space.sync.parcelContext(session.id, call), copy).catch((error: unknown) => {
    if (!isDamage(error) && !codeOf(error)?.startsWith("store-")) throw error;
    return fetchFromRemote(session, commit, call).catch(() => Promise.reject(error));
  });
}

/** Whether an error says that an anchor could be had from neither a clone, the store nor the git remote. */
export const lacksAnchor = (error: unknown): boolean =>
  ["anchor-missing", "clone-failed", "remote-too-slow"].includes(codeOf(error) ?? "");

/** The repositories in which a session of the same project is open. */
async function repositoriesOf({ device, space, header }: Session): Promise<Repository[]> {
  const catalogue = await space.replica.catalogue();
  const related = device.workspaces
    .all()
    .filter((record) => record.space === space.id && catalogue.session(record.session)?.project === header.project);
  const repositories = await Promise.all(related.map(({ root }) => Repository.at(device.git, root).catch(() => null)));
  return repositories.filter((repository) => repository !== null);
}

async function fetchFromRemote({ header, objects }: Session, commit: Oid, call: Call): Promise<void> {
  const missing = (cause: string): WaymarkError =>
    new WaymarkError(
      "anchor-missing",
      `the commit ${short(commit)}, which this session builds on, is not on this device, and ${cause}`,
      `run this in a clone that has the commit, or check your access to the git remote; \`waymark open ${short(header.id)} NEW-DIRECTORY\` gives the files that the session added or changed`,
    );
  if (header.remote === null) throw missing("the session has no git remote");
  call.progress({ step: `fetching the anchor from ${header.remote}` });
  await fetchCommit(objects, header.remote, commit, call).catch((error: unknown) => {
    throw codeOf(error) === "git-failed" ? missing(messageOf(error)) : error;
  });
}
