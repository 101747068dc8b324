import type { Call } from "../call.ts";
import { WaymarkError } from "../errors.ts";
import { checkDelivered, importPack, packRange } from "../git/packs.ts";
import { thinPack } from "../git/thin-pack.ts";
import type { BlobAddress, Oid } from "../ids.ts";
import type { Cipher } from "../space/cipher.ts";
import type { Database } from "../store/database.ts";
import type { Store } from "../store/store.ts";
import type { Anchor, FactOf, SessionFact } from "../timeline/facts.ts";
import type { Timeline } from "../timeline/timeline.ts";
import { Download, upload } from "./blobs.ts";
import type { Holdings } from "./holdings.ts";
import type { Cargo } from "./replica.ts";
import { type Parcel, Supply } from "./supply.ts";

/**
 * Every 16th parcel after a line's first skips 16 back, and every 256th 256, so that no chain is long. The first, which
 * is often by far the largest, is never sent again.
 */
const STRIDES = [256, 16];

/** How trees become bytes and back. The simulation has a codec of its own, since git is too slow for it. */
export const gitCodec = { thinPack, importPack, checkDelivered };
export type PackCodec = typeof gitCodec;

export interface Route {
  codec: PackCodec;
  retired: ReadonlySet<BlobAddress>;
  store: Store;
  cipher: Cipher;
  database: Database;
  timeline: Timeline;
  holdings: Holdings;
  call: Call;
}

const shallowest = (parcels: Parcel[]): Parcel | undefined => parcels.toSorted((a, b) => a.depth - b.depth)[0];

/** What to pack `cargo` against: only trees that readers can get, so never a capture's. */
async function chooseBase(
  { holdings }: Route,
  supply: Supply,
  cargo: Extract<Cargo, { kind: "trees" }>,
): Promise<{ from: Oid[]; depth: number }> {
  const parent = shallowest(supply.soundParcels(cargo.parent));
  if (!parent || !(await holdings.holds(parent.roots))) return { from: cargo.ground, depth: 1 };
  const depth = parent.depth + 1;
  const stride = STRIDES.find((length) => (depth - 1) % length === 0) ?? 1;
  let base: Parcel | undefined = parent;
  let from = parent.roots;
  while (base && base.depth > depth - stride) {
    const below: number = base.depth;
    from = base.from;
    base = shallowest(supply.soundParcels(from).filter((parcel) => parcel.depth < below));
  }
  return { from: (await holdings.holds(from)) ? from : parent.roots, depth };
}

/** Uploads the cargo, and returns the fact that says where it is. Null if it is in the store already. */
export async function ship(route: Route, cargo: Cargo, sent: Set<BlobAddress>): Promise<SessionFact | null> {
  const { codec, timeline, retired, holdings, call } = route;
  const supply = new Supply(timeline, retired);
  let bytes = 0;
  const send = (pack: AsyncIterable<Uint8Array>): Promise<BlobAddress[]> =>
    upload(route, pack, sent, (more) => {
      bytes += more;
      call.progress({ step: "uploading MiB", done: Math.floor(bytes / 2 ** 20) });
    });
  if (cargo.kind === "anchor") {
    const { commit, from } = cargo;
    return supply.hasAnchor(cargo)
      ? null
      : { type: "anchor-parcel", commit, from, blobs: await send(packRange(holdings.objects.git, cargo)) };
  }
  const { roots, ground } = cargo;
  if (roots.join() === ground.join() || supply.isSound(roots)) return null;
  const { from, depth } = await chooseBase(route, supply, cargo);
  return { type: "parcel", roots, from, depth, blobs: await send(codec.thinPack(holdings.objects, { roots, from })) };
}

/** The fewest parcels that lead to `roots` from trees that are here, or from an anchor, in the order to apply them. */
async function findChain(
  { timeline, holdings }: Route,
  roots: readonly Oid[],
  usable: (parcel: Parcel) => boolean,
): Promise<{ anchor: Anchor | null; chain: Parcel[] } | undefined> {
  const anchors = new Map(
    timeline.facts("anchor").map(({ anchor }) => [[anchor.tree, holdings.objects.emptyTree].join(), anchor]),
  );
  const queue = new Map<string, { trees: readonly Oid[]; chain: Parcel[] }>([
    [roots.join(), { trees: roots, chain: [] }],
  ]);
  let fromAnchor: { anchor: Anchor; chain: Parcel[] } | undefined;
  for (const [key, { trees, chain }] of queue) {
    if (await holdings.holds(trees)) return { anchor: null, chain };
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
  const { store, cipher, codec, retired, holdings, database, call } = route;
  // A retired blob is still there if nothing else leads to something that is wanted.
  const found =
    (await findChain(route, roots, ({ blobs }) => !blobs.some((address) => retired.has(address)))) ??
    (await findChain(route, roots, () => true));
  if (!found) throw notUploaded();
  const { anchor, chain } = found;
  if (anchor) await getAnchor(anchor);
  const download = new Download(
    store,
    cipher,
    chain.map(({ blobs }) => blobs),
  );
  const onBlob = counting(call, chain.flatMap(({ blobs }) => blobs).length);
  for (const parcel of chain) {
    await codec.importPack(holdings.objects, download.take(parcel.blobs.length, onBlob));
    await codec.checkDelivered(holdings.objects, parcel);
    await database.write(holdings.hold(parcel.roots));
  }
}

export async function fetchAnchorParcel(
  { store, cipher, timeline, retired, holdings, call }: Route,
  wanted: FactOf<"anchor-parcel">,
): Promise<void> {
  const alike = new Supply(timeline, retired).anchorParcels(wanted);
  const { blobs } = alike.find(({ from }) => from === wanted.from) ?? alike[0] ?? wanted;
  await importPack(
    holdings.objects,
    new Download(store, cipher, [blobs]).take(blobs.length, counting(call, blobs.length)),
  );
}

function counting(call: Call, total: number): () => void {
  let done = 0;
  return () => call.progress({ step: "downloading", done: ++done, total });
}
