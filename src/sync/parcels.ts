import type { Database } from "../database/database.ts";
import { WaymarkError } from "../domain/errors.ts";
import type { BlobAddress, Oid } from "../domain/ids.ts";
import { checkDelivered, importPack } from "../git/packs/packs.ts";
import { thinPack } from "../git/packs/thin-pack.ts";
import type { Call } from "../runtime/call.ts";
import type { Anchor, FactOf } from "../timeline/facts.ts";
import type { Timeline } from "../timeline/timeline.ts";
import { type Destination, Download } from "./blobs.ts";
import type { LocalObjects } from "./local-objects.ts";
import { groundOf, type Parcel, StoredParcels } from "./stored-parcels.ts";

/** Turns trees into packs and back. The simulation uses another codec, since git is too slow for it. */
export const gitCodec = { thinPack, importPack, checkDelivered };
export type PackCodec = typeof gitCodec;

/** What it takes to upload or download the parcels of one session. */
export interface ParcelContext extends Destination {
  codec: PackCodec;
  database: Database;
  timeline: Timeline;
  localObjects: LocalObjects;
  call: Call;
}

/** The fewest parcels that lead to `roots` from trees that are here, or from an anchor, in the order to apply them. */
async function findChain(
  { timeline, localObjects }: ParcelContext,
  roots: readonly Oid[],
  usable: (parcel: Parcel) => boolean,
): Promise<{ anchor: Anchor | null; chain: Parcel[] } | undefined> {
  const anchors = new Map(
    timeline.facts("anchor").map(({ anchor }) => [[anchor.tree, localObjects.objects.emptyTree].join(), anchor]),
  );
  const queue = new Map<string, { trees: readonly Oid[]; chain: Parcel[] }>([
    [roots.join(), { trees: roots, chain: [] }],
  ]);
  let fromAnchor: { anchor: Anchor; chain: Parcel[] } | undefined;
  for (const [key, { trees, chain }] of queue) {
    if (await localObjects.holds(trees)) return { anchor: null, chain };
    const anchor = anchors.get(key);
    if (anchor) fromAnchor ??= { anchor, chain };
    for (const parcel of timeline.parcels(trees).filter(usable)) {
      if (!queue.has(parcel.from.join()))
        queue.set(parcel.from.join(), { trees: parcel.from, chain: [parcel, ...chain] });
    }
  }
  return fromAnchor;
}

function notUploaded(): WaymarkError {
  return new WaymarkError(
    "not-uploaded",
    "that checkpoint's files are not in the store",
    "run `waymark sync` on the device that saved it, then here, and try again",
  );
}

/**
 * Downloads the parcels that give this device the trees `roots`. Calls `getAnchor` if they build on an anchor that is
 * not here.
 */
export async function fetchTrees(
  context: ParcelContext,
  roots: readonly Oid[],
  getAnchor: (anchor: Anchor) => Promise<void>,
): Promise<void> {
  const { codec, retired, localObjects, database, call } = context;
  // Prefer parcels with no retired blob, but fall back on the others: `gc` keeps a retired blob while it is the only
  // way to trees that are wanted.
  const found =
    (await findChain(context, roots, ({ blobs }) => !blobs.some((address) => retired.has(address)))) ??
    (await findChain(context, roots, () => true));
  if (!found) throw notUploaded();
  const { anchor, chain } = found;
  if (anchor) await getAnchor(anchor);
  const download = new Download(
    context,
    chain.map(({ blobs }) => blobs),
  );
  const onBlob = counting(call, chain.flatMap(({ blobs }) => blobs).length);
  for (const parcel of chain) {
    await codec.importPack(localObjects.objects, download.take(parcel.blobs.length, onBlob));
    await codec.checkDelivered(localObjects.objects, parcel);
    await database.write(localObjects.hold(parcel.roots));
  }
}

/** Downloads and imports an anchor's pack, from an equivalent parcel with no retired blob if there is one. */
export async function fetchAnchorParcel(context: ParcelContext, wanted: FactOf<"anchor-parcel">): Promise<void> {
  const { timeline, retired } = context;
  const alike = new StoredParcels(timeline, retired).anchorParcels(wanted);
  await importParcels(context, [alike.find(({ from }) => from === wanted.from) ?? alike[0] ?? wanted]);
}

/**
 * Downloads what the trees `roots` changed in an anchor, and the anchor's own unpushed commits, without the rest of the
 * anchor. The trees stay incomplete, so they are not recorded as held. Returns false if the parcels need the anchor.
 */
export async function fetchChanges(context: ParcelContext, roots: readonly Oid[], anchor: Anchor): Promise<boolean> {
  const stored = new StoredParcels(context.timeline, context.retired);
  const { commit, tree, pushed } = anchor;
  const unpushed = commit && pushed ? stored.anchorParcels({ commit, from: pushed }).slice(0, 1) : [];
  const queue = new Map<string, { trees: readonly Oid[]; chain: Parcel[] }>([
    [roots.join(), { trees: roots, chain: [] }],
  ]);
  for (const [key, { trees, chain }] of queue) {
    if (key === groundOf(tree).join() || (await context.localObjects.holds(trees))) {
      await importParcels(context, [...unpushed, ...chain]);
      return true;
    }
    for (const parcel of stored.independentParcels(trees, tree)) {
      if (!queue.has(parcel.from.join()))
        queue.set(parcel.from.join(), { trees: parcel.from, chain: [parcel, ...chain] });
    }
  }
  return false;
}

/** Downloads and imports packs in order. The caller checks what they delivered. */
export async function importParcels(context: ParcelContext, parcels: { blobs: BlobAddress[] }[]): Promise<void> {
  const streams = parcels.map(({ blobs }) => blobs);
  const [download, onBlob] = [new Download(context, streams), counting(context.call, streams.flat().length)];
  for (const { length } of streams) await importPack(context.localObjects.objects, download.take(length, onBlob));
}

function counting(call: Call, total: number): () => void {
  let done = 0;
  return () => call.progress({ step: "downloading", done: ++done, total });
}
