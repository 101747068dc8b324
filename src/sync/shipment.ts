import { packRange } from "../git/packs.ts";
import type { BlobAddress, Oid } from "../ids.ts";
import type { FactOf } from "../timeline/facts.ts";
import { started, Upload } from "./blobs.ts";
import type { Route } from "./parcels.ts";
import type { Cargo } from "./replica.ts";
import { type Parcel, Supply } from "./supply.ts";

/**
 * Every 16th parcel after a line's first skips 16 back, and every 256th 256, so that no chain is long. The first, which
 * is often by far the largest, is never sent again.
 */
const STRIDES = [256, 16];

/** The most that a crash makes a device send again, apart from the parcel under way. */
const UNRECORDED = { parcels: 64, bytes: 16 * 2 ** 20 };

type Receipt = Parcel | FactOf<"anchor-parcel">;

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

/**
 * Uploads one session's cargo. Parcels are packed in order, each against those before it, and travel together.
 * So none may be recorded unless all before it are, and a shipment is of no use after a failure of the store.
 */
export class Shipment {
  readonly #route: Route;
  readonly #supply: Supply;
  readonly #upload: Upload;
  readonly #receipts: Promise<Receipt>[] = [];
  #landedBytes = 0;

  constructor(route: Route, sent: Set<BlobAddress>) {
    this.#route = route;
    this.#supply = new Supply(route.timeline, route.retired);
    this.#upload = new Upload(route, sent);
  }

  /** Whether it is time to `land`. */
  get isFull(): boolean {
    return this.#receipts.length >= UNRECORDED.parcels || this.#upload.bytes - this.#landedBytes >= UNRECORDED.bytes;
  }

  /** Starts the cargo on its way, unless it is in the store already. */
  async add(cargo: Cargo): Promise<void> {
    const [{ codec, holdings }, supply] = [this.#route, this.#supply];
    if (cargo.kind === "anchor") {
      if (supply.hasAnchor(cargo)) return;
      const { commit, from } = cargo;
      return this.#send({ type: "anchor-parcel", commit, from, blobs: [] }, packRange(holdings.objects.git, cargo));
    }
    const { roots, ground } = cargo;
    if (roots.join() === ground.join() || supply.isSound(roots)) return;
    const { from, depth } = await chooseBase(this.#route, supply, cargo);
    await this.#send(
      { type: "parcel", roots, from, depth, blobs: [] },
      codec.thinPack(holdings.objects, { roots, from }),
    );
  }

  /** Waits until all that was added is in the store, and returns the facts that say where. */
  async land(): Promise<Receipt[]> {
    const receipts = await Promise.all(this.#receipts);
    this.#receipts.length = 0;
    this.#landedBytes = this.#upload.bytes;
    return receipts;
  }

  async #send(receipt: Receipt, pack: AsyncIterable<Uint8Array>): Promise<void> {
    const { stored } = await this.#upload.add(pack, () =>
      this.#route.call.progress({ step: "uploading MiB", done: Math.floor(this.#upload.bytes / 2 ** 20) }),
    );
    this.#supply.expect(receipt);
    this.#receipts.push(started(stored.then((blobs) => ({ ...receipt, blobs }))));
  }
}
