import type { Call } from "../call.ts";
import { WaymarkError } from "../errors.ts";
import type { ObjectStore } from "../git/objects.ts";
import type { CheckpointId, DeviceId, Oid, SessionId } from "../ids.ts";
import { pick } from "../pick.ts";
import type { Change } from "../store/database.ts";
import type { Holdings } from "../sync/holdings.ts";
import type { Cargo } from "../sync/replica.ts";
import type { Edit } from "../timeline/document.ts";
import type { Anchor, Contents, SessionFact, SessionHeader } from "../timeline/facts.ts";
import type { Timeline } from "../timeline/timeline.ts";
import { Layout } from "../workspace/layout.ts";
import { fetchAnchor } from "./anchors.ts";
import type { Device } from "./device.ts";
import type { Space } from "./space.ts";

export const treesOf = ({ files, raw }: Contents): Oid[] => [files, raw];

/** One session, loaded for one operation. */
export class Session {
  readonly device: Device;
  readonly space: Space;
  readonly header: SessionHeader;
  readonly timeline: Timeline;
  readonly holdings: Holdings;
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

  private constructor(device: Device, space: Space, header: SessionHeader, timeline: Timeline, holdings: Holdings) {
    this.device = device;
    this.space = space;
    this.header = header;
    this.timeline = timeline;
    this.holdings = holdings;
  }

  static async load(device: Device, space: Space, header: SessionHeader): Promise<Session> {
    const [timeline, holdings] = await Promise.all([
      space.replica.timeline(header.id),
      device.holdings(space.id, header),
    ]);
    return new Session(device, space, header, timeline, holdings);
  }

  /** By id, name or a prefix of an id, in any of the device's spaces. */
  static async find(device: Device, text: string): Promise<Session> {
    const candidates = [];
    for (const space of device.spaces.all()) {
      for (const header of (await space.replica.catalogue()).sessions()) candidates.push({ ...header, header, space });
    }
    const found = pick("session", text, candidates, ({ name, space }) => `${name} in ${space.name}`);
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

  get objects(): ObjectStore {
    return this.holdings.objects;
  }

  /** The files of the base: the anchor's own. */
  baseContents(anchor: Anchor): Contents {
    return { files: anchor.tree, raw: this.objects.emptyTree };
  }

  /** Undefined while the checkpoint is pending on that anchor. */
  contentsAt(position: CheckpointId | null, anchor: Anchor): Contents | undefined {
    return position === null ? this.baseContents(anchor) : this.timeline.revision(position, anchor);
  }

  /** For reading contents where there is no workspace. */
  layout(contents: Contents, anchor: Anchor): Layout {
    return new Layout(this.objects, contents, { anchor: anchor.tree, found: this.objects.emptyTree });
  }

  /** What must be uploaded so that other devices can get `contents`, a revision whose parent has the contents `parent`. */
  revisionCargo(contents: Contents, parent: Contents, anchor: Anchor): Cargo {
    return {
      kind: "trees",
      roots: treesOf(contents),
      parent: treesOf(parent),
      ground: treesOf(this.baseContents(anchor)),
    };
  }

  /**
   * Adds to the timeline, in one durable step with `changes`. The cargo's trees must be in the object store:
   * from now on they are kept, and they are uploaded before any other device hears of the edit.
   */
  record(edit: Edit<SessionFact> & { cargo?: Cargo[] }, changes: Change[] = []): Promise<void> {
    return this.space.replica.commit([{ ...edit, document: this.id }], [...changes, ...this.#hold(edit.cargo)]);
  }

  /** As `record`, for a session's first edit: the same step enters the session in the catalogue. */
  found(edit: Edit<SessionFact> & { cargo?: Cargo[] }, changes: Change[] = []): Promise<void> {
    return this.space.replica.commit(
      [
        { ...edit, document: this.id },
        { document: "catalogue", facts: [{ type: "session", session: this.header }] },
      ],
      [...changes, ...this.#hold(edit.cargo)],
    );
  }

  /** Makes sure that the trees of a revision or a context are on this device. */
  async fetch(trees: Oid[], call: Call): Promise<void> {
    if (await this.holdings.holds(trees)) return;
    await this.space.sync.fetch(this.id, trees, (anchor) => fetchAnchor(this, anchor, call), call);
  }

  /** Fetches a revision and the anchor that it is measured against. */
  async fetchContents(contents: Contents, anchor: Anchor, call: Call): Promise<void> {
    await fetchAnchor(this, anchor, call);
    await this.fetch(treesOf(contents), call);
  }

  /** The name of the person whose device signed something. */
  authorOf(device: DeviceId): string {
    return this.space.membership.cardOf(device).user;
  }

  #hold(cargo: Cargo[] = []): Change[] {
    return this.holdings.hold(cargo.flatMap((item) => (item.kind === "trees" ? item.roots : [])));
  }
}
