import type { Change } from "../../database/database.ts";
import type { BlobAddress, SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { thisThread } from "../../runtime/threads.ts";
import { blobKey } from "../../space/cipher.ts";
import { BLOBS } from "../../store/contract/backend.ts";
import type { Store } from "../../store/contract/store.ts";
import { gitCodec, type ParcelContext } from "../parcels.ts";
import type { Outgoing, PendingUpload } from "../replica.ts";
import type { RunningUpload } from "../running-uploads.ts";
import { StoredParcels } from "../stored-parcels.ts";
import { UploadBatch } from "../upload-batch.ts";
import type { WaitingBlobs } from "../waiting-blobs.ts";
import type { SpaceSyncOptions } from "./options.ts";

/** Uploads one space's parcels, and uploads again those that the store has lost. */
export class Uploader {
  /** The blobs that have been sent, and that no recorded fact names yet. */
  readonly sent = new Set<BlobAddress>();
  readonly #options: SpaceSyncOptions;
  readonly #waitingBlobs: WaitingBlobs;

  constructor(options: SpaceSyncOptions, waitingBlobs: WaitingBlobs) {
    this.#options = options;
    this.#waitingBlobs = waitingBlobs;
  }

  async parcelContext(session: SessionId, call: Call): Promise<ParcelContext> {
    const {
      membership,
      replica,
      database,
      connect,
      localObjectsOf,
      codec = gitCodec,
      threads = thisThread,
    } = this.#options;
    const [timeline, localObjects] = [await replica.timeline(session), await localObjectsOf(session)];
    const { retired } = await replica.catalogue();
    return {
      store: this.#waitingBlobs.around(connect().store),
      cipher: membership.cipher,
      codec,
      threads,
      retired,
      database,
      timeline,
      localObjects,
      call,
    };
  }

  /** Uploads parcels, and records their facts in batches. A group's `whenDone` is written once all of it is stored. */
  async upload(
    session: SessionId,
    groups: { uploads: PendingUpload[]; whenDone: Change[] }[],
    upload: RunningUpload,
  ): Promise<void> {
    const { replica, database, membership } = this.#options;
    const batch = new UploadBatch(await this.parcelContext(session, upload.call), this.sent);
    upload.progress = batch.progress;
    const done: Change[] = [];
    const record = async (): Promise<void> => {
      const [facts, changes] = [await batch.flush(), done.splice(0)];
      await upload.record(async () => {
        if (membership.chain.erased.has(session)) await replica.retire(facts.flatMap(({ blobs }) => blobs));
        else if (facts.length > 0) await replica.commit([{ document: session, facts, lane: "delivery" }], changes);
        else if (changes.length > 0) await database.write(changes);
      });
      for (const { blobs } of facts) for (const address of blobs) this.sent.delete(address);
    };
    try {
      for (const { uploads, whenDone } of groups) {
        for (const item of uploads) {
          if (batch.isFull) await record();
          await batch.add(item);
        }
        done.push(...whenDone);
      }
    } finally {
      // Even if a parcel cannot be packed, record the ones before it.
      await record();
    }
  }

  /** Uploads again whatever is still wanted, is held on this device, and depends on a retired blob. */
  async uploadAgain(session: SessionId, running: RunningUpload): Promise<void> {
    const { replica, membership, localObjectsOf } = this.#options;
    if (membership.chain.erased.has(session)) return;
    const [timeline, catalogue] = [await replica.timeline(session), await replica.catalogue()];
    const storedParcels = new StoredParcels(timeline, catalogue.retired);
    const lacking = storedParcels.wanted((id) => timeline.isDropped(id)).filter((upload) => !storedParcels.has(upload));
    if (lacking.length === 0 || !catalogue.session(session)) return;
    const localObjects = await localObjectsOf(session);
    const held: PendingUpload[] = [];
    for (const upload of lacking) {
      const range = upload.kind === "anchor" ? await localObjects.anchorRange(upload.commit) : undefined;
      if (upload.kind === "trees" && (await localObjects.holds([...upload.roots, ...upload.ground]))) held.push(upload);
      else if (upload.kind === "anchor" && range && [null, range.from].includes(upload.from)) held.push(upload);
    }
    await this.upload(session, [{ uploads: held, whenDone: [] }], running);
  }

  /** Retires the blobs of `unsent` saves that `store` lacks, so that the next push uploads them again. */
  async retireMissing(store: Store, unsent: Outgoing[]): Promise<void> {
    const { replica, identity } = this.#options;
    const stored = new Set([...(await store.list(BLOBS)).map(({ key }) => key), ...(await this.#waitingBlobs.keys())]);
    const isMissing = (address: BlobAddress): boolean => !stored.has(blobKey(address));
    for (const address of [...this.sent].filter(isMissing)) this.sent.delete(address);
    const { retired } = await replica.catalogue();
    const lost = new Set<BlobAddress>();
    for (const session of new Set(unsent.flatMap(({ about }) => about ?? []))) {
      const timeline = await replica.timeline(session);
      const parcels = [...timeline.facts("parcel"), ...timeline.facts("anchor-parcel")];
      for (const { blobs } of parcels.filter(({ stamp }) => stamp.device === identity.id))
        for (const address of blobs) if (isMissing(address) && !retired.has(address)) lost.add(address);
    }
    await replica.retire([...lost]);
  }
}
