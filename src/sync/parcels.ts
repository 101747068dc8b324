import type { Database } from "../database/database.ts";
import { WaymarkError } from "../domain/errors.ts";
import type { Oid } from "../domain/ids.ts";
import { checkDelivered, importPack } from "../git/packs/packs.ts";
import { thinPack } from "../git/packs/thin-pack.ts";
import type { Call } from "../runtime/call.ts";
import type { Anchor, FactOf } from "../timeline/facts.ts";
import type { Timeline } from "../timeline/timeline.ts";
import { type Destination, Download } from "./blobs.ts";
import type { LocalObjects } from "./local-objects.ts";
import { type Parcel, StoredParcels } from "./stored-parcels.ts";

/** How trees become bytes and back. The simulation has a codec of its own, since git is too slow for it. */
export const gitCodec = { thinPack, importPack, checkDelivered };
export type PackCodec = typeof gitCodec;

export interface Route extends Destination {
  codec: PackCodec;
  database: Database;
  timeline: Timeline;
  localObjects: LocalObjects;
  call: Call;
}

/** The fewest parcels that lead to `roots` from trees that are here, or from an anchor, in the order to apply them. */
async function findChain(
  { timeline, localObjects }: Route,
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

/** Brings trees to this device. `getAnchor` is asked for an anchor that they build on and that is not here. */
export async function fetchTrees(
  route: Route,
  roots: readonly Oid[],
  getAnchor: (anchor: Anchor) => Promise<void>,
): Promise<void> {
  const { codec, retired, localObjects, database, call } = route;
  // A retired blob is still there if nothing else leads to something that is wanted.
  const found =
    (await findChain(route, roots, ({ blobs }) => !blobs.some((address) => retired.has(address)))) ??
    (await findChain(route, roots, () => true));
  if (!found) throw notUploaded();
  const { anchor, chain } = found;
  if (anchor) await getAnchor(anchor);
  const download = new Download(
    route,
    chain.map(({ blobs }) => blobs),
  );
  const onBlob = counting(call, chain.flatMap(({ blobs }) => blobs).length);
  for (const parcel of chain) {
    await codec.importPack(localObjects.objects, download.take(parcel.blobs.length, onBlob));
    await codec.checkDelivered(localObjects.objects, parcel);
    await database.write(localObjects.hold(parcel.roots));
  }
}

export async function fetchAnchorParcel(route: Route, wanted: FactOf<"anchor-parcel">): Promise<void> {
  const { timeline, retired, localObjects, call } = route;
  const alike = new StoredParcels(timeline, retired).anchorParcels(wanted);
  const { blobs } = alike.find(({ from }) => from === wanted.from) ?? alike[0] ?? wanted;
  await importPack(localObjects.objects, new Download(route, [blobs]).take(blobs.length, counting(call, blobs.length)));
}

function counting(call: Call, total: number): () => void {
  let done = 0;
  return () => call.progress({ step: "downloading", done: ++done, total });
}
