import type { Settings } from "../../config/settings.ts";
import type { Change } from "../../database/database.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import type { Call } from "../../runtime/call.ts";
import type { PendingUpload } from "../../sync/replica.ts";
import type { Edit } from "../../timeline/document.ts";
import { type Anchor, type Contents, type SessionFact, sameAnchor } from "../../timeline/facts.ts";
import { Layout } from "../../workspace/layout.ts";
import { NO_OVERRIDES } from "../../workspace/scopes.ts";
import type { Snapshot, SnapshotBasis, WorkDirectory } from "../../workspace/work-directory.ts";
import { type Capture, newCaptureId } from "../state/captures.ts";
import type { WorkspaceRecord } from "../state/workspace-record.ts";
import type { Device } from "./device.ts";
import type { Session } from "./session.ts";

/** What each object store had written when its last capture was taken, to tell what the next one adds. */
const accounted = new WeakMap<object, number>();

export function recordAtBase(root: string, session: Session, anchor: Anchor, branch: string | null): WorkspaceRecord {
  const location = { space: session.space.id, session: session.id, position: null, anchor, merging: null };
  const arrivals = { ...NO_OVERRIDES, ...session.device.workspaces.protectionAt(root) };
  return { ...location, root, branch, arrivals, found: null, moving: null };
}

function isAhead({ git, anchor }: WorkspaceRecord, { timeline }: Session): boolean {
  const led = git?.led?.era === timeline.era ? [git.led.anchor] : [];
  return [...led, ...timeline.anchorsAhead()].some((one) => sameAnchor(one, anchor));
}

/** Whether an update has yet to bring a workspace to its session's anchor. */
export function lagsBehind(record: WorkspaceRecord, session: Session): boolean {
  return !sameAnchor(record.anchor, session.anchor) && !isAhead(record, session);
}

/** Gives one operation, which holds the workspace's lock, access to a directory and the session that is open in it. */
export class Workspace {
  record: WorkspaceRecord;
  /** A session that is not recorded yet. The next `update` records it, so that a first save is one step. */
  unrecorded: { facts: SessionFact[]; uploads: PendingUpload[] } | null = null;
  /** Where in the workspace the caller is. */
  callerDirectory: RepoPath = "";
  readonly session: Session;
  readonly directory: WorkDirectory;
  readonly call: Call;

  constructor(record: WorkspaceRecord, session: Session, directory: WorkDirectory, call: Call) {
    this.record = record;
    this.session = session;
    this.directory = directory;
    this.call = call;
  }

  get device(): Device {
    return this.session.device;
  }

  get root(): string {
    return this.record.root;
  }

  get anchor(): Anchor {
    return this.record.anchor;
  }

  /** The workspace's checkpoint, or null on the base. If it was dropped, this is its nearest ancestor that remains. */
  get position(): CheckpointId | null {
    for (const { id } of this.session.timeline.line(this.record.position)) {
      if (this.session.contentsAt(id, this.anchor)) return id;
    }
    return null;
  }

  /** Whether git put this or another workspace on its anchor, and the session's anchor has not moved since. */
  get isAhead(): boolean {
    return isAhead(this.record, this.session);
  }

  /** The contents at the position, in their exact form. */
  get saved(): Contents {
    const { session, position, anchor } = this;
    return session.exact.of(position, session.contentsAt(position, anchor) ?? session.baseContents(anchor)).exact;
  }

  /** Reads the workspace's settings. Throws if a file is broken, and warns of unknown names. */
  settings(): Settings {
    return this.device.settings.at(this.root, this.call);
  }

  /** Returns the layout of `contents`: the files as they would be on this disk. */
  layout(contents: Contents, anchor: Anchor = this.anchor): Layout {
    const { objects } = this.session;
    const { found } = this.record;
    return new Layout(objects, contents, {
      anchor: anchor.tree,
      found: found?.anchor === anchor.tree ? found.tree : objects.emptyTree,
    });
  }

  basis(baseline: Layout): SnapshotBasis {
    const { limits } = this.device.settings.orDefaults(this.root);
    const bounds = {
      maxFileSize: limits["max-file-size"],
      maxNewBytes: limits["max-new-bytes"],
      maxNewFiles: limits["max-new-files"],
    };
    return { baseline, overrides: this.record.arrivals, limits: bounds };
  }

  /** Takes a snapshot of the disk. Its objects may be collected unless a checkpoint or a capture comes to refer to them. */
  async snapshot(options: { thorough?: boolean } = {}): Promise<Snapshot> {
    return this.directory.snapshot(await this.#prepareBasis(), this.call, options);
  }

  /** Starts the watcher. False where there can be none. */
  async watch(): Promise<boolean> {
    return this.directory.watch(await this.#prepareBasis(), this.call);
  }

  /** Describes a capture of `contents` at the position. It exists once `device.captures.put` of it is written. */
  capture(kind: Capture["kind"], title: string, contents: Contents, context: Oid | null = null): Capture {
    const { objects, space, id } = this.session;
    const bytes = objects.written - (accounted.get(objects) ?? 0);
    this.accountForObjects();
    const where = { space: space.id, session: id, root: this.root, parent: this.position, anchor: this.anchor };
    const time = this.device.clock.now();
    return { ...where, id: newCaptureId(), kind, contents, context, title, time, bytes, ignored: [] };
  }

  /**
   * Throws once the session's erasure has reached this device, because a capture made now would be deleted with it. A
   * session that its author erased goes on working here while someone else's work keeps it on this device.
   */
  async throwIfErased(): Promise<void> {
    const { space, id, header } = this.session;
    const { erased, erasedByAuthor } = space.membership.chain;
    if (!erased.has(id)) return;
    const author = erasedByAuthor.get(id);
    if (author && (await space.sync.erasures.otherWriter(id, author))) return;
    throw new WaymarkError(
      "unknown-session",
      `the session "${header.name}" has just been erased`,
      "run `waymark sync`, and try again",
    );
  }

  /** Keeps the objects written so far from counting against the next capture. */
  accountForObjects(): void {
    accounted.set(this.session.objects, this.session.objects.written);
  }

  /** Changes the record, in one durable step with `changes` and with an edit of the timeline. */
  async update(
    fields: Partial<WorkspaceRecord>,
    changes: Change[] = [],
    edit?: Edit<SessionFact> & { uploads?: PendingUpload[] },
  ): Promise<void> {
    const record = { ...this.record, ...fields };
    const { unrecorded, session, device } = this;
    await device.workspaces.store(record, (change) => {
      const all = [...changes, change];
      if (!unrecorded) return edit ? session.record(edit, all) : device.database.write(all);
      const [facts, uploads] = [
        [...unrecorded.facts, ...(edit?.facts ?? [])],
        [...unrecorded.uploads, ...(edit?.uploads ?? [])],
      ];
      const fresh = session.beginning.kind === "replacing" ? [] : [device.undoLog.set(this.root, [])];
      return session.recordFirst({ ...edit, facts, uploads }, [...fresh, ...all]);
    });
    this.unrecorded = null;
    this.record = record;
  }

  async #prepareBasis(): Promise<SnapshotBasis> {
    const { anchor, saved } = this;
    await this.session.fetchContents(saved, anchor, this.call);
    if (this.record.found?.anchor !== anchor.tree) {
      const found = { anchor: anchor.tree, tree: await this.directory.lineEndMismatches(anchor.tree) };
      const stored = this.device.workspaces.get(this.root) === this.record;
      if (stored) await this.update({ found });
      else this.record = { ...this.record, found };
    }
    return this.basis(this.layout(saved));
  }
}
