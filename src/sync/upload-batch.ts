import type { BlobAddress, Oid } from "../domain/ids.ts";
import { packRange } from "../git/packs/packs.ts";
import type { FactOf } from "../timeline/facts.ts";
import { BlobUpload, markHandled, type Pace } from "./blobs.ts";
import type { ParcelContext } from "./parcels.ts";
import type { PendingUpload } from "./replica.ts";
import { type Parcel, StoredParcels } from "./stored-parcels.ts";

/**
 * After a line's first parcel, every 16th is packed against the one 16 back, and every 256th against the one 256 back,
 * so that chains stay short. The first, which is often by far the largest, is never sent again.
 */
const STRIDES = [256, 16];

/** The most that a crash makes a device send again, apart from the parcel under way. */
const UNRECORDED = { parcels: 64, bytes: 16 * 2 ** 20 };

type ParcelFact = Parcel | FactOf<"anchor-parcel">;

const shallowest = (parcels: Parcel[]): Parcel | undefined => parcels.toSorted((a, b) => a.depth - b.depth)[0];

/** Chooses the trees to pack `upload` against. They must be trees that readers can get, so never a capture's. */
async function chooseBase(
  { localObjects }: ParcelContext,
  storedParcels: StoredParcels,
  upload: Extract<PendingUpload, { kind: "trees" }>,
): Promise<{ from: Oid[]; depth: number }> {
  const [tree] = upload.ground;
  const parcelsOf = (roots: Oid[]): Parcel[] =>
    tree ? storedParcels.independentParcels(roots, tree) : storedParcels.soundParcels(roots);
  const parent = upload.parent.length > 0 ? shallowest(parcelsOf(upload.parent)) : undefined;
  if (!parent || !(await localObjects.holds(parent.roots))) return { from: upload.ground, depth: 1 };
  const depth = parent.depth + 1;
  const stride = STRIDES.find((length) => (depth - 1) % length === 0) ?? 1;
  let base: Parcel | undefined = parent;
  let from = parent.roots;
  while (base && base.depth > depth - stride) {
    const below: number = base.depth;
    from = base.from;
    base = shallowest(parcelsOf(from).filter((parcel) => parcel.depth < below));
  }
  return { from: (await localObjects.holds(from)) ? from : parent.roots, depth };
}

/**
 * Uploads the parcels of one session. They are packed in order, each against those before it, and sent concurrently. So
 * a parcel may be recorded only with all those before it, and a batch cannot be used after the store fails.
 */
export class UploadBatch {
  readonly #context: ParcelContext;
  readonly #parcels: StoredParcels;
  readonly #blobs: BlobUpload;
  readonly #facts: Promise<ParcelFact>[] = [];
  #flushedBytes = 0;

  constructor(context: ParcelContext, sent: Set<BlobAddress>, pace?: Pace) {
    this.#context = context;
    this.#parcels = new StoredParcels(context.timeline, context.retired);
    this.#blobs = new BlobUpload(context, sent, pace);
  }

  get progress(): Pick<BlobUpload, "bytes" | "blobsStored"> {
    return this.#blobs;
  }

  /** Whether it is time to `flush`. */
  get isFull(): boolean {
    return this.#facts.length >= UNRECORDED.parcels || this.#blobs.bytes - this.#flushedBytes >= UNRECORDED.bytes;
  }

  /** Packs an upload and starts sending it, unless the store has it already. */
  async add(upload: PendingUpload): Promise<void> {
    const [{ codec, localObjects }, storedParcels] = [this.#context, this.#parcels];
    if (upload.kind === "anchor") {
      if (storedParcels.hasAnchor(upload)) return;
      const { commit, from } = upload;
      return this.#send(
        { type: "anchor-parcel", commit, from, blobs: [] },
        packRange(localObjects.objects.git, upload, localObjects.objects),
      );
    }
    const { roots, ground } = upload;
    const [tree] = ground;
    if (tree ? storedParcels.isIndependent(roots, tree) : storedParcels.isSound(roots)) return;
    const { from, depth } = await chooseBase(this.#context, storedParcels, upload);
    // A parcel may build on the anchor's objects only if the store has them: the git remote can vanish.
    const independentOf = tree && !storedParcels.hasGround(tree) ? tree : undefined;
    await this.#send(
      { type: "parcel", roots, from, depth, blobs: [], ...(independentOf && { independentOf }) },
      codec.thinPack(localObjects.objects, { roots, from, without: independentOf && ground }),
    );
  }

  /** Waits until all that was added is in the store, and returns the facts that say where. */
  async flush(): Promise<ParcelFact[]> {
    const facts = await Promise.all(this.#facts);
    this.#facts.length = 0;
    this.#flushedBytes = this.#blobs.bytes;
    return facts;
  }

  async #send(fact: ParcelFact, pack: AsyncIterable<Uint8Array>): Promise<void> {
    const { stored } = await this.#blobs.add(pack, () =>
      this.#context.call.progress({ step: "uploading MiB", done: Math.floor(this.#blobs.bytes / 2 ** 20) }),
    );
    this.#parcels.expect(fact);
    this.#facts.push(markHandled(stored.then((blobs) => ({ ...fact, blobs }))));
  }
}
