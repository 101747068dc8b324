import type { BlobAddress, Oid } from "../domain/ids.ts";
import { packRange } from "../git/packs/packs.ts";
import type { FactOf } from "../timeline/facts.ts";
import { BlobUpload, started } from "./blobs.ts";
import type { Route } from "./parcels.ts";
import type { PendingUpload } from "./replica.ts";
import { type Parcel, StoredParcels } from "./stored-parcels.ts";

/**
 * Every 16th parcel after a line's first skips 16 back, and every 256th 256, so that no chain is long. The first, which
 * is often by far the largest, is never sent again.
 */
const STRIDES = [256, 16];

/** The most that a crash makes a device send again, apart from the parcel under way. */
const UNRECORDED = { parcels: 64, bytes: 16 * 2 ** 20 };

type Receipt = Parcel | FactOf<"anchor-parcel">;

const shallowest = (parcels: Parcel[]): Parcel | undefined => parcels.toSorted((a, b) => a.depth - b.depth)[0];

/** What to pack `upload` against: only trees that readers can get, so never a capture's. */
async function chooseBase(
  { localObjects }: Route,
  storedParcels: StoredParcels,
  upload: Extract<PendingUpload, { kind: "trees" }>,
): Promise<{ from: Oid[]; depth: number }> {
  const parent = shallowest(storedParcels.soundParcels(upload.parent));
  if (!parent || !(await localObjects.holds(parent.roots))) return { from: upload.ground, depth: 1 };
  const depth = parent.depth + 1;
  const stride = STRIDES.find((length) => (depth - 1) % length === 0) ?? 1;
  let base: Parcel | undefined = parent;
  let from = parent.roots;
  while (base && base.depth > depth - stride) {
    const below: number = base.depth;
    from = base.from;
    base = shallowest(storedParcels.soundParcels(from).filter((parcel) => parcel.depth < below));
  }
  return { from: (await localObjects.holds(from)) ? from : parent.roots, depth };
}

/**
 * Uploads one session's upload. Parcels are packed in order, each against those before it, and travel together.
 * So none may be recorded unless all before it are, and a batch is of no use after a failure of the store.
 */
export class UploadBatch {
  readonly #route: Route;
  readonly #parcels: StoredParcels;
  readonly #blobs: BlobUpload;
  readonly #receipts: Promise<Receipt>[] = [];
  #landedBytes = 0;

  constructor(route: Route, sent: Set<BlobAddress>) {
    this.#route = route;
    this.#parcels = new StoredParcels(route.timeline, route.retired);
    this.#blobs = new BlobUpload(route, sent);
  }

  /** Whether it is time to `land`. */
  get isFull(): boolean {
    return this.#receipts.length >= UNRECORDED.parcels || this.#blobs.bytes - this.#landedBytes >= UNRECORDED.bytes;
  }

  /** Starts the upload on its way, unless it is in the store already. */
  async add(upload: PendingUpload): Promise<void> {
    const [{ codec, localObjects }, storedParcels] = [this.#route, this.#parcels];
    if (upload.kind === "anchor") {
      if (storedParcels.hasAnchor(upload)) return;
      const { commit, from } = upload;
      return this.#send(
        { type: "anchor-parcel", commit, from, blobs: [] },
        packRange(localObjects.objects.git, upload),
      );
    }
    const { roots, ground } = upload;
    if (roots.join() === ground.join() || storedParcels.isSound(roots)) return;
    const { from, depth } = await chooseBase(this.#route, storedParcels, upload);
    await this.#send(
      { type: "parcel", roots, from, depth, blobs: [] },
      codec.thinPack(localObjects.objects, { roots, from }),
    );
  }

  /** Waits until all that was added is in the store, and returns the facts that say where. */
  async land(): Promise<Receipt[]> {
    const receipts = await Promise.all(this.#receipts);
    this.#receipts.length = 0;
    this.#landedBytes = this.#blobs.bytes;
    return receipts;
  }

  async #send(receipt: Receipt, pack: AsyncIterable<Uint8Array>): Promise<void> {
    const { stored } = await this.#blobs.add(pack, () =>
      this.#route.call.progress({ step: "uploading MiB", done: Math.floor(this.#blobs.bytes / 2 ** 20) }),
    );
    this.#parcels.expect(receipt);
    this.#receipts.push(started(stored.then((blobs) => ({ ...receipt, blobs }))));
  }
}
