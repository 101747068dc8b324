import type { BlobAddress, Oid } from "../../domain/ids.ts";
import { ifSmallerThan, shrinkage, storedBytes } from "../../git/packs/bounded-pack.ts";
import { checkDelivered, isPartlyPromised, packRange } from "../../git/packs/packs.ts";
import { thinPack } from "../../git/packs/thin-pack.ts";
import { importParcels, type ParcelContext } from "../../sync/parcels.ts";
import { type AnchorCopy, StoredParcels } from "../../sync/stored-parcels.ts";
import { projectKey, UNCOPIED_PROJECTS } from "../core/remote-dependence.ts";
import type { Session } from "../core/session.ts";

const LIMIT = 100 * 2 ** 20;
/** A tree that takes this much room in the object store is taken to be too large without being packed. */
const SURELY_OVER = 1.5 * LIMIT;
/** A project that was too large is measured again only once its files have shrunk by this much. */
const WORTH_MEASURING = LIMIT / 10;
/** Each session names all the packs of its copy, so after this many the next delta is against the first again. */
const LONGEST_COPY = 16;

/** Older sessions are looked at only until one has a copy: their anchors are of little use as the base of a delta. */
const RECENT_SESSIONS = 20;

/** The commits that the project's recent sessions have a copy of in the store, with the newest session's last. */
export async function copiesInProject({ space, header }: Session): Promise<Map<Oid, AnchorCopy>> {
  const catalogue = await space.replica.catalogue();
  const related = catalogue
    .sessions()
    .filter(({ project, format }) => project === header.project && format === header.format)
    .toSorted((a, b) => a.time - b.time);
  const found: [Oid, AnchorCopy][] = [];
  for (const [at, { id }] of related.reverse().entries()) {
    if (at >= RECENT_SESSIONS && found.length > 0) break;
    found.unshift(...new StoredParcels(await space.replica.timeline(id), catalogue.retired).copies());
  }
  const copies = new Map<Oid, AnchorCopy>();
  for (const [commit, copy] of found) {
    copies.delete(commit);
    copies.set(commit, copy);
  }
  return copies;
}

/** Returns a commit's tree if all of it is on this device. */
async function completeTree({ objects, localObjects }: Session, commit: Oid): Promise<Oid | null> {
  const tree = await objects.treeOf(commit);
  if (!tree || (await localObjects.holds([tree]))) return tree;
  return checkDelivered(objects, { roots: [tree], from: [] }).then(
    () => tree,
    () => null,
  );
}

/** Chooses the copy to pack a later commit against, and downloads it if this device lacks its files. */
async function chooseBase(
  session: Session,
  context: ParcelContext,
  copies: Map<Oid, AnchorCopy>,
): Promise<{ commit: Oid; tree: Oid; copy: AnchorCopy } | null> {
  const newest = [...copies].at(-1);
  if (!newest) return null;
  const [first] = newest[1];
  const [commit, copy]: [Oid, AnchorCopy] = newest[1].length < LONGEST_COPY ? newest : [first.commit, [first]];
  if (!(await completeTree(session, commit))) await importParcels(context, copy);
  const tree = await completeTree(session, commit);
  return tree && { commit, tree, copy };
}

/**
 * Makes sure that the store has a commit's files, and returns the facts that say where. It builds on the project's
 * `copies`, and gives `upload` only the rest. Returns null if that packs to 100 MiB or more.
 */
export async function copyToStore(
  session: Session,
  context: ParcelContext,
  copies: Map<Oid, AnchorCopy>,
  commit: Oid,
  upload: (pack: AsyncIterable<Uint8Array>) => Promise<BlobAddress[]>,
): Promise<AnchorCopy | null> {
  const { device, objects } = session;
  const tree = await objects.treeOf(commit);
  if (!tree) return null;

  const [verdicts, key] = [device.table(UNCOPIED_PROJECTS), projectKey(session)];
  // A copy would download all that the user chose to leave out.
  if (await isPartlyPromised(objects, commit)) return null;
  const verdict = await verdicts.get(key);
  if (verdict?.reason === "too-large") {
    if (tree === verdict.tree || verdict.alike.includes(tree)) return null;
    // Collection may have deleted the tree that was measured, and then this one is measured.
    if ((await shrinkage(objects, verdict.tree, tree).catch(() => WORTH_MEASURING)) < WORTH_MEASURING) {
      await device.database.write([verdicts.put(key, { ...verdict, alike: [...verdict.alike, tree] })]);
      return null;
    }
  }
  const base = await chooseBase(session, context, copies);
  const pack = base
    ? thinPack(objects, { roots: [tree], from: [base.tree], commit })
    : packRange(objects.git, { commit, from: null });
  const isHopeless = !base && (await storedBytes(objects, tree)) >= SURELY_OVER;
  const blobs = isHopeless ? null : await ifSmallerThan(objects, LIMIT, pack, upload);
  if (!blobs) {
    await device.database.write([verdicts.put(key, { reason: "too-large", tree, alike: [] })]);
    return null;
  }
  if (verdict) await device.database.write([verdicts.delete(key)]);
  if (!base) return [{ type: "anchor-parcel", commit, from: null, blobs }];
  // A delta is a `parcel` with no trees: every version's `gc` keeps its blobs, and no older version tries to read it.
  return [
    ...base.copy,
    { type: "parcel", roots: [], from: [], depth: 1, blobs, anchor: { commit, from: base.commit } },
  ];
}
