import type { BlobAddress, CheckpointId, Oid } from "../domain/ids.ts";
import { hashObject } from "../git/objects/object-store.ts";
import type { CommitRange } from "../git/packs/packs.ts";
import type { FactOf } from "../timeline/facts.ts";
import type { Timeline } from "../timeline/timeline.ts";
import type { PendingUpload } from "./replica.ts";

export type Parcel = FactOf<"parcel">;
type TreeUpload = Extract<PendingUpload, { kind: "trees" }>;

const EMPTY = { sha1: hashObject("sha1", "tree", Buffer.of()), sha256: hashObject("sha256", "tree", Buffer.of()) };

/** Returns an anchor's files in the form of a revision's trees: its tree, and an empty `raw`. */
const groundOf = (tree: Oid): Oid[] => [tree, tree.length === EMPTY.sha1.length ? EMPTY.sha1 : EMPTY.sha256];

/**
 * Works out from one session's facts which trees and anchors the store can deliver. Trees are sound if parcels with no
 * retired blob lead to them from an anchor or from nothing. Uploads build only on sound trees, and `gc` deletes only
 * retired blobs.
 */
export class StoredParcels {
  readonly #timeline: Timeline;
  readonly #retired: ReadonlySet<BlobAddress>;
  readonly #grounds: Set<string>;
  readonly #sound: Set<string>;
  readonly #expected = { trees: new Map<string, Parcel>(), anchors: new Set<FactOf<"anchor-parcel">>() };

  constructor(timeline: Timeline, retired: ReadonlySet<BlobAddress>) {
    this.#timeline = timeline;
    this.#retired = retired;
    this.#grounds = new Set(["", ...timeline.facts("anchor").map(({ anchor }) => groundOf(anchor.tree).join())]);
    this.#sound = new Set(this.#grounds);
  }

  /** Treats a parcel that is still being uploaded as stored, so that later parcels can be packed against it. */
  expect(parcel: Parcel | FactOf<"anchor-parcel">): void {
    if (parcel.type === "anchor-parcel") return void this.#expected.anchors.add(parcel);
    this.#expected.trees.set(parcel.roots.join(), parcel);
    if (this.isSound(parcel.from)) this.#sound.add(parcel.roots.join());
  }

  isSound(roots: readonly Oid[]): boolean {
    const queue = new Map([[roots.join(), roots]]);
    for (const [key, trees] of queue) {
      if (this.#sound.has(key)) return !!this.#sound.add(roots.join());
      for (const parcel of this.#timeline.parcels(trees))
        if (this.#isIntact(parcel)) queue.set(parcel.from.join(), parcel.from);
    }
    return false;
  }

  soundParcels(roots: readonly Oid[]): Parcel[] {
    const expected = this.#expected.trees.get(roots.join());
    return [...this.#timeline.parcels(roots), ...(expected ? [expected] : [])].filter(
      (parcel) => this.#isIntact(parcel) && this.isSound(parcel.from),
    );
  }

  /** The parcels with no retired blob that give `commit` to whoever holds `from`. */
  anchorParcels({ commit, from }: CommitRange): FactOf<"anchor-parcel">[] {
    return [...this.#timeline.facts("anchor-parcel"), ...this.#expected.anchors].filter(
      (parcel) => parcel.commit === commit && [null, from].includes(parcel.from) && this.#isIntact(parcel),
    );
  }

  hasAnchor(range: CommitRange): boolean {
    return this.anchorParcels(range).length > 0;
  }

  has(upload: PendingUpload): boolean {
    return upload.kind === "anchor" ? this.hasAnchor(upload) : this.isSound(upload.roots);
  }

  /**
   * Returns all that the store must be able to deliver, oldest first: every anchor and tree that was ever saved or
   * sent, except the trees that only `gone` checkpoints have.
   */
  wanted(gone: (checkpoint: CheckpointId) => boolean): PendingUpload[] {
    const owned = this.owned();
    const known = new Set(owned.map(({ upload }) => upload.roots.join()));
    const anchors = this.#timeline.facts("anchor-parcel");
    const others = this.#timeline.facts("parcel").filter(({ roots }) => !known.has(roots.join()));
    return [
      ...anchors.map(({ commit, from }): PendingUpload => ({ kind: "anchor", commit, from })),
      ...owned.filter(({ checkpoint }) => !gone(checkpoint)).map(({ upload }) => upload),
      ...others.map(({ roots }): PendingUpload => ({ kind: "trees", roots, parent: [], ground: [] })),
    ];
  }

  /** The trees of every revision and context, dropped or not. */
  owned(): { checkpoint: CheckpointId; upload: TreeUpload }[] {
    const timeline = this.#timeline;
    const parentOf = (id: CheckpointId): CheckpointId | null => timeline.checkpoint(id)?.parent ?? null;
    const revisions = timeline.facts("revision").map(({ checkpoint, anchor: id, contents }) => {
      const [anchor, parent] = [timeline.anchorById(id), parentOf(checkpoint)];
      const ground = anchor ? groundOf(anchor.tree) : [];
      const before = anchor && parent && timeline.revision(parent, anchor);
      const roots = [contents.files, contents.raw];
      return { checkpoint, roots, parent: before ? [before.files, before.raw] : ground, ground };
    });
    const contexts = timeline.facts("checkpoint").flatMap(({ id, context }) => {
      const parent = parentOf(id);
      const before = parent && timeline.checkpoint(parent)?.context;
      return context ? [{ checkpoint: id, roots: [context], parent: before ? [before] : [], ground: [] }] : [];
    });
    return [...revisions, ...contexts].map(({ checkpoint, ...trees }) => ({
      checkpoint,
      upload: { kind: "trees", ...trees },
    }));
  }

  /**
   * Returns the blobs that deliver `uploads`. For an upload that is not sound, it returns every blob that might help,
   * retired or not.
   */
  blobsFor(uploads: PendingUpload[]): Set<BlobAddress> {
    const parcels: { blobs: BlobAddress[] }[] = [];
    const queue = new Map<string, readonly Oid[]>();
    for (const item of uploads) {
      if (item.kind === "trees") queue.set(item.roots.join(), item.roots);
      else if (this.hasAnchor(item)) parcels.push(...this.anchorParcels(item));
      else parcels.push(...this.#timeline.facts("anchor-parcel").filter(({ commit }) => commit === item.commit));
    }
    for (const [, trees] of queue) {
      for (const parcel of this.isSound(trees) ? this.soundParcels(trees) : this.#timeline.parcels(trees)) {
        parcels.push(parcel);
        if (!this.#grounds.has(parcel.from.join())) queue.set(parcel.from.join(), parcel.from);
      }
    }
    return new Set(parcels.flatMap(({ blobs }) => blobs));
  }

  #isIntact({ blobs }: { blobs: BlobAddress[] }): boolean {
    return !blobs.some((address) => this.#retired.has(address));
  }
}
