import type { BlobAddress, CheckpointId, Oid } from "../domain/ids.ts";
import { hashObject } from "../git/objects/object-store.ts";
import type { CommitRange } from "../git/packs/packs.ts";
import type { Anchor, FactOf } from "../timeline/facts.ts";
import type { Timeline } from "../timeline/timeline.ts";
import type { PendingUpload } from "./replica.ts";

export type Parcel = FactOf<"parcel">;
/** A whole commit, and then the deltas that lead from it to another commit, in the order to apply them. */
export type AnchorCopy = [FactOf<"anchor-parcel">, ...Parcel[]];
type TreeUpload = Extract<PendingUpload, { kind: "trees" }>;

const EMPTY = { sha1: hashObject("sha1", "tree", Buffer.of()), sha256: hashObject("sha256", "tree", Buffer.of()) };

/** Returns an anchor's files in the form of a revision's trees: its tree, and an empty `raw`. */
export const groundOf = (tree: Oid): Oid[] => [tree, tree.length === EMPTY.sha1.length ? EMPTY.sha1 : EMPTY.sha256];

/** A revision stays independent until more blobs are retired, so a session's old ones are not examined at every sync. */
const independentRevisions = new WeakMap<Timeline, { retired: number; revisions: WeakSet<FactOf<"revision">> }>();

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
  /** For each anchor's tree that was asked about, the trees that are known to be independent of it. */
  readonly #independent = new Map<Oid, Set<string>>();
  readonly #expected = { trees: new Map<string, Parcel[]>(), anchors: new Set<FactOf<"anchor-parcel">>() };

  constructor(timeline: Timeline, retired: ReadonlySet<BlobAddress>) {
    this.#timeline = timeline;
    this.#retired = retired;
    this.#grounds = new Set(["", ...timeline.facts("anchor").map(({ anchor }) => groundOf(anchor.tree).join())]);
    this.#sound = new Set(this.#grounds);
  }

  /** Treats a parcel that is still being uploaded as stored, so that later parcels can be packed against it. */
  expect(parcel: Parcel | FactOf<"anchor-parcel">): void {
    if (parcel.type === "anchor-parcel") return void this.#expected.anchors.add(parcel);
    this.#expected.trees.set(parcel.roots.join(), [...(this.#expected.trees.get(parcel.roots.join()) ?? []), parcel]);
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
    return this.#intactParcels(roots).filter(({ from }) => this.isSound(from));
  }

  /**
   * Whether the store alone gives all that `roots` changed in the anchor's tree `tree`: through parcels that need
   * nothing of that anchor, or through any parcels if the anchor is in the store too.
   */
  isIndependent(roots: readonly Oid[], tree: Oid): boolean {
    const known = this.#independent.get(tree) ?? new Set(["", groundOf(tree).join()]);
    this.#independent.set(tree, known);
    const queue = new Map([[roots.join(), roots]]);
    for (const [key, trees] of queue) {
      if (known.has(key)) return !!known.add(roots.join());
      for (const { from } of this.#parcelsWithoutRemote(trees, tree)) queue.set(from.join(), from);
    }
    return false;
  }

  /** The parcels by which `roots` are independent of the anchor's tree `tree`. */
  independentParcels(roots: readonly Oid[], tree: Oid): Parcel[] {
    return this.#parcelsWithoutRemote(roots, tree).filter(({ from }) => this.isIndependent(from, tree));
  }

  /** Returns the shortest copy of a commit and its whole tree that has no retired blob. */
  copyOf(commit: Oid): AnchorCopy | undefined {
    const queue = new Map<Oid, Parcel[]>([[commit, []]]);
    for (const [wanted, deltas] of queue) {
      const [whole] = this.anchorParcels({ commit: wanted, from: null });
      if (whole) return [whole, ...deltas];
      for (const delta of this.#timeline.parcels([])) {
        if (delta.anchor?.commit === wanted && !queue.has(delta.anchor.from) && this.#isIntact(delta))
          queue.set(delta.anchor.from, [delta, ...deltas]);
      }
    }
    return undefined;
  }

  /** Every commit of which the session's facts hold a copy. */
  copies(): Map<Oid, AnchorCopy> {
    const commits = [
      ...this.#timeline.facts("anchor-parcel").map(({ commit }) => commit),
      ...this.#timeline.parcels([]).flatMap(({ anchor }) => anchor?.commit ?? []),
    ];
    return new Map(
      commits.flatMap((commit) => {
        const copy = this.copyOf(commit);
        return copy ? [[commit, copy]] : [];
      }),
    );
  }

  /** Whether the store can deliver an anchor with no help from the git remote. */
  hasWhole({ commit, pushed }: Anchor): boolean {
    if (commit === null || this.copyOf(commit)) return true;
    return pushed !== null && this.hasAnchor({ commit, from: pushed }) && this.copyOf(pushed) !== undefined;
  }

  /** Whether the store can deliver an anchor that has this tree. */
  hasGround(tree: Oid): boolean {
    return this.#timeline.facts("anchor").some(({ anchor }) => anchor.tree === tree && this.hasWhole(anchor));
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
    const own = new Set(
      this.#timeline.facts("anchor").flatMap(({ anchor, left }) => [anchor.commit, anchor.pushed, left?.ground.commit]),
    );
    // Another session's anchor is here only as the start of a copy. If it is lost, a new copy is made without it.
    const anchors = this.#timeline.facts("anchor-parcel").filter((one) => own.has(one.commit) || this.#isIntact(one));
    const others = this.#timeline.facts("parcel").filter(({ roots }) => !known.has(roots.join()));
    return [
      ...anchors.map(({ commit, from }): PendingUpload => ({ kind: "anchor", commit, from })),
      ...owned.filter(({ checkpoint }) => !gone(checkpoint)).map(({ upload }) => upload),
      ...others.map(({ roots, independentOf }): PendingUpload => {
        const ground =
          independentOf && this.#grounds.has(groundOf(independentOf).join()) ? groundOf(independentOf) : [];
        return { kind: "trees", roots, parent: ground, ground };
      }),
    ];
  }

  uploadOf({ checkpoint, anchor: id, contents }: FactOf<"revision">): TreeUpload {
    const timeline = this.#timeline;
    const [anchor, parent] = [timeline.anchorById(id), timeline.checkpoint(checkpoint)?.parent];
    const ground = anchor ? groundOf(anchor.tree) : [];
    const before = anchor && parent && timeline.revision(parent, anchor);
    const roots = [contents.files, contents.raw];
    return { kind: "trees", roots, parent: before ? [before.files, before.raw] : ground, ground };
  }

  /** Lists the surviving revisions that the store has only as changes to an anchor that it lacks. */
  dependentRevisions(): TreeUpload[] {
    const known = independentRevisions.get(this.#timeline);
    const settled = known?.retired === this.#retired.size ? known.revisions : new WeakSet<FactOf<"revision">>();
    independentRevisions.set(this.#timeline, { retired: this.#retired.size, revisions: settled });
    const dependent: TreeUpload[] = [];
    for (const revision of this.#timeline.facts("revision", (fact) => !settled.has(fact))) {
      if (this.#timeline.isDropped(revision.checkpoint)) continue;
      const upload = this.uploadOf(revision);
      const [tree] = upload.ground;
      if (tree && this.isIndependent(upload.roots, tree)) settled.add(revision);
      else if (tree && this.isSound(upload.roots)) dependent.push(upload);
    }
    return dependent;
  }

  /** The trees of every revision, context and set of commits, dropped or not. */
  owned(): { checkpoint: CheckpointId; upload: TreeUpload }[] {
    const timeline = this.#timeline;
    const parentOf = (id: CheckpointId): CheckpointId | null => timeline.checkpoint(id)?.parent ?? null;
    const revisions = timeline
      .facts("revision")
      .map((fact) => ({ checkpoint: fact.checkpoint, ...this.uploadOf(fact) }));
    const contexts = timeline.facts("checkpoint").flatMap(({ id, context }) => {
      const parent = parentOf(id);
      const before = parent && timeline.checkpoint(parent)?.context;
      return context ? [{ checkpoint: id, roots: [context], parent: before ? [before] : [], ground: [] }] : [];
    });
    const packs = [
      ...timeline.facts("checkpoint").map(({ id, git }) => ({ checkpoint: id, git })),
      ...timeline.facts("git"),
    ].flatMap(({ checkpoint, git }) =>
      git?.packs ? [{ checkpoint, roots: [git.packs], parent: [], ground: [] }] : [],
    );
    return [...revisions, ...contexts, ...packs].map(({ checkpoint, ...trees }) => ({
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
        // A later anchor may have the same files as `from`, but an independent parcel must not come to need that anchor.
        const isFirst = parcel.independentOf
          ? parcel.from.join() === groundOf(parcel.independentOf).join()
          : this.#grounds.has(parcel.from.join());
        if (!isFirst) queue.set(parcel.from.join(), parcel.from);
      }
    }
    return new Set(parcels.flatMap(({ blobs }) => blobs));
  }

  #intactParcels(roots: readonly Oid[]): Parcel[] {
    const expected = this.#expected.trees.get(roots.join()) ?? [];
    return [...this.#timeline.parcels(roots), ...expected].filter((parcel) => this.#isIntact(parcel));
  }

  #parcelsWithoutRemote(roots: readonly Oid[], tree: Oid): Parcel[] {
    return this.#intactParcels(roots).filter(
      ({ independentOf, from }) => independentOf === tree || from.length === 0 || this.hasGround(tree),
    );
  }

  #isIntact({ blobs }: { blobs: BlobAddress[] }): boolean {
    return !blobs.some((address) => this.#retired.has(address));
  }
}
