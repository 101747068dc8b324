import type { Change } from "../../database/database.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, DeviceId, Oid, SessionId, SpaceId } from "../../domain/ids.ts";
import { pick } from "../../domain/pick.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import type { Call } from "../../runtime/call.ts";
import type { LocalObjects } from "../../sync/local-objects.ts";
import type { PendingUpload } from "../../sync/replica.ts";
import type { CatalogueFact } from "../../timeline/catalogue.ts";
import type { Edit } from "../../timeline/document.ts";
import type { Anchor, Contents, SessionFact, SessionHeader } from "../../timeline/facts.ts";
import type { Timeline } from "../../timeline/timeline.ts";
import { Layout } from "../../workspace/layout.ts";
import { CarriedRevisions } from "../state/carried-revisions.ts";
import { fetchAnchor } from "./anchors.ts";
import type { Device } from "./device.ts";
import { ExactContents } from "./exact-contents.ts";
import type { Space } from "./space.ts";

export const treesOf = ({ files, raw }: Contents): Oid[] => [files, raw];

type Beginning =
  | { kind: "ordinary" }
  | { kind: "provisional" }
  /** It is ordinary, and replaces the provisional session with its id, whose links and rows it takes over. */
  | { kind: "replacing"; from: Space; listing: CatalogueFact[]; changes: Change[] };

/** Each is loaded once, and lives as long as its timeline. */
const localRevisions = new WeakMap<Timeline, LocalRevisions>();

interface LocalRevisions {
  exact: ExactContents;
  carried: CarriedRevisions;
}

/** Gives one operation access to a session: its header, its timeline and its objects. */
export class Session {
  readonly device: Device;
  readonly space: Space;
  readonly header: SessionHeader;
  readonly timeline: Timeline;
  readonly localObjects: LocalObjects;
  readonly exact: ExactContents;
  readonly carried: CarriedRevisions;
  readonly #derived = new WeakSet<Contents>();
  /** What `recordFirst` makes of a session that is not recorded yet. */
  beginning: Beginning = { kind: "ordinary" };
  /** The current anchor. A workspace may still be on an earlier one. */
  get anchor(): Anchor {
    const { anchor } = this.timeline;
    if (anchor) return anchor;
    throw new WaymarkError(
      "session-incomplete",
      `the session "${this.header.name}" has not fully arrived`,
      "run `waymark sync`, and try again",
    );
  }

  private constructor(
    device: Device,
    space: Space,
    header: SessionHeader,
    timeline: Timeline,
    localObjects: LocalObjects,
    { exact, carried }: LocalRevisions,
  ) {
    this.device = device;
    this.space = space;
    this.header = header;
    this.timeline = timeline;
    this.localObjects = localObjects;
    this.exact = exact;
    this.carried = carried;
  }

  static async load(device: Device, space: Space, header: SessionHeader): Promise<Session> {
    const [timeline, localObjects] = await Promise.all([
      space.replica.timeline(header.id),
      device.localObjects(space.id, header),
    ]);
    const loaded = localRevisions.get(timeline) ?? {
      exact: await ExactContents.load(device, space.id, header.id, localObjects),
      carried: await CarriedRevisions.load(device.database, header.id, localObjects),
    };
    const local = localRevisions.get(timeline) ?? loaded;
    localRevisions.set(timeline, local);
    return new Session(device, space, header, timeline, localObjects, local);
  }

  /** Loads a session by its id. Null if this device does not have it. */
  static async at(
    device: Device,
    { space: id, session }: { space: SpaceId; session: SessionId },
  ): Promise<Session | null> {
    const space = device.spaces.get(id);
    const header = space && (await space.replica.catalogue()).session(session);
    return space && header ? Session.load(device, space, header) : null;
  }

  /** Loads every session of every space, but for the provisional ones. */
  static async all(device: Device): Promise<Session[]> {
    const sessions: Session[] = [];
    for (const space of device.spaces.all())
      for (const header of (await space.replica.catalogue()).sessions())
        sessions.push(await Session.load(device, space, header));
    return sessions;
  }

  /**
   * Finds a session by id, name or a prefix of an id, in any of the device's spaces. A provisional session is found only
   * by its id, since its name may be that of a branch or a session that the user means.
   */
  static async find(device: Device, text: string): Promise<Session> {
    const candidates = [];
    const provisional = [];
    for (const space of device.spaces.all()) {
      const catalogue = await space.replica.catalogue();
      for (const header of catalogue.sessions()) candidates.push({ ...header, header, space });
      for (const header of catalogue.provisional.values()) provisional.push({ id: header.id, header, space });
    }
    const found =
      pick("session", text, candidates, ({ name, space }) => `${name} in ${space.name}`) ??
      pick("session", text, provisional);
    if (found) return Session.load(device, found.space, found.header);
    throw new WaymarkError(
      "unknown-session",
      `there is no session "${text}" on this device`,
      "see `waymark sessions`; `waymark sync` fetches new ones",
    );
  }

  get id(): SessionId {
    return this.header.id;
  }

  /** Whether a hook began it and nothing has been saved in it. None of it syncs, and the catalogue does not list it. */
  get isProvisional(): boolean {
    return this.space.replica.isProvisional(this.id);
  }

  get objects(): ObjectStore {
    return this.localObjects.objects;
  }

  /** The files of the base: the anchor's own. */
  baseContents(anchor: Anchor): Contents {
    return { files: anchor.tree, raw: this.objects.emptyTree };
  }

  /**
   * Returns the contents of a position on an anchor. Undefined while an update has yet to replay the checkpoint onto
   * it.
   */
  contentsAt(position: CheckpointId | null, anchor: Anchor): Contents | undefined {
    if (position === null) return this.baseContents(anchor);
    return this.timeline.revision(position, anchor) ?? this.carried.get(position, anchor)?.contents;
  }

  /** Whether a checkpoint's contents on an anchor lack changes of its own that conflict with that anchor. */
  isPartial(id: CheckpointId, anchor: Anchor): boolean {
    if (this.timeline.revision(id, anchor)) return this.timeline.isPartial(id, anchor);
    return this.carried.get(id, anchor)?.partial ?? false;
  }

  /** Returns the layout of `contents`, for reading them without a workspace. */
  layout(contents: Contents, anchor: Anchor): Layout {
    return new Layout(this.objects, contents, { anchor: anchor.tree, found: this.objects.emptyTree });
  }

  /** What must be uploaded so that other devices can get `contents`, a revision whose parent has the contents `parent`. */
  revisionUpload(contents: Contents, parent: Contents, anchor: Anchor): PendingUpload {
    return {
      kind: "trees",
      roots: treesOf(contents),
      parent: treesOf(parent),
      ground: treesOf(this.baseContents(anchor)),
    };
  }

  /**
   * Adds to the timeline, in one durable step with `changes`. The uploads' trees must be in the object store:
   * from now on they are kept, and they are uploaded before any other device hears of the edit.
   */
  record(edit: Edit<SessionFact> & { uploads?: PendingUpload[] }, changes: Change[] = []): Promise<void> {
    return this.space.replica.commit([{ ...edit, document: this.id }], [...changes, ...this.#hold(edit.uploads)]);
  }

  /** As `record`, for a session's first edit. Unless it is provisional, the same step enters it in the catalogue. */
  recordFirst(edit: Edit<SessionFact> & { uploads?: PendingUpload[] }, changes: Change[] = []): Promise<void> {
    const { beginning, header, space } = this;
    const [own, all] = [{ ...edit, document: this.id }, [...changes, ...this.#hold(edit.uploads)]];
    if (beginning.kind === "provisional") return space.replica.commit([own], all, { provisional: [header] });
    const replaced = beginning.kind === "replacing" ? beginning : undefined;
    return space.replica.commit(
      [own, { document: "catalogue", facts: [{ type: "session", session: header }, ...(replaced?.listing ?? [])] }],
      [...(replaced?.changes ?? []), ...all],
      { replacing: replaced && { replica: replaced.from.replica, session: this.id } },
    );
  }

  /** Makes sure that the trees of a revision or a context are on this device. */
  async fetch(trees: Oid[], call: Call): Promise<void> {
    if (await this.localObjects.holds(trees)) return;
    await this.space.sync.fetch(this.id, trees, (anchor) => fetchAnchor(this, anchor, call), call);
  }

  /** Fetches a revision and the anchor that it is measured against. */
  async fetchContents(contents: Contents, anchor: Anchor, call: Call): Promise<void> {
    await fetchAnchor(this, anchor, call);
    const sent = this.exact.sentFor(contents);
    if (!this.carried.has(sent) && !this.#derived.has(contents)) await this.fetch(treesOf(sent), call);
  }

  /** Marks contents that this operation has worked out from what is here, so that they are not looked for in the store. */
  derive(contents: Contents): Contents {
    this.#derived.add(contents);
    return contents;
  }

  /** The name of the person whose device signed something. */
  authorOf(device: DeviceId): string {
    return this.space.membership.cardOf(device).user;
  }

  #hold(uploads: PendingUpload[] = []): Change[] {
    return this.localObjects.hold(uploads.flatMap((item) => (item.kind === "trees" ? item.roots : [])));
  }
}
