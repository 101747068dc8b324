import pLimit, { type LimitFunction } from "p-limit";
import * as z from "zod";
import { explain, type WaymarkError } from "../../domain/errors.ts";
import type { BlobAddress, Oid, SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { describeLocation } from "../../store/location.ts";
import { BlobUpload, GENTLE } from "../../sync/blobs.ts";
import { type AnchorCopy, StoredParcels } from "../../sync/stored-parcels.ts";
import { UploadBatch } from "../../sync/upload-batch.ts";
import { SessionFact } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import { anchorsOnRemote, isLeftToRemote, projectKey, UNCOPIED_PROJECTS } from "../core/remote-dependence.ts";
import { Session } from "../core/session.ts";
import type { Space } from "../core/space.ts";
import { Derived } from "../state/derived.ts";
import { copiesInProject, copyToStore } from "./anchor-copies.ts";

interface Outcome {
  /** Whether there are new facts for the next round to push. */
  recorded: boolean;
  /** The sessions that were passed over because their own uploads come first. */
  waiting: SessionId[];
  failures: WaymarkError[];
}

/** For each space, the lock that lets one pass run at a time, and the blobs that an interrupted one got into `store`. */
const passes = new WeakMap<Space, { withLock: LimitFunction; store: string; sent: Set<BlobAddress> }>();

/**
 * Uploads what frees sessions from their git remotes: the anchors of a personal space, and independent parcels in place
 * of those that need an anchor. It runs beside the rounds and not in them, so that no save waits behind it. All of it
 * follows from the facts, so an interrupted pass leaves nothing to undo. `only` limits it to some sessions.
 */
export function makeIndependent(device: Device, space: Space, call: Call, only?: Set<SessionId>): Promise<Outcome> {
  const state = passes.get(space) ?? { withLock: pLimit(1), store: "", sent: new Set<BlobAddress>() };
  passes.set(space, state);
  return state.withLock(async () => {
    const store = describeLocation(space.location);
    if (store !== state.store) Object.assign(state, { store, sent: new Set() });
    const pass = new Pass(space, store, state.sent, call);
    // The default store is on the same disk as the object stores, so a copy there would protect nothing.
    if (space.record.location === null || space.isRevoked) return pass.outcome;
    const { replica } = space;
    const catalogue = await replica.catalogue();
    const free = new Derived(device.database, space, {
      name: "free",
      schema: z.boolean(),
      given: String(catalogue.retired.size),
    });
    for (const header of catalogue.sessions().toSorted((a, b) => a.time - b.time)) {
      if ((only && !only.has(header.id)) || header.imported) continue;
      try {
        if (await free.of(header.id, () => isFree(space, header.id))) continue;
        await pass.free(await Session.load(device, space, header));
      } catch (error) {
        call.signal?.throwIfAborted();
        pass.outcome.failures.push(explain(error));
        if (explain(error).code.startsWith("store-")) break;
      }
    }
    await free.flush();
    return pass.outcome;
  });
}

/** Whether the facts alone show that a session has nothing to upload. */
async function isFree({ replica, record }: Space, session: SessionId): Promise<boolean> {
  const timeline = await replica.timeline(session);
  const stored = new StoredParcels(timeline, (await replica.catalogue()).retired);
  if (record.personal && anchorsOnRemote(timeline, stored).length > 0) return false;
  return stored.dependentRevisions().length === 0;
}

/** Frees the sessions of one space, one after another. */
class Pass {
  readonly outcome: Outcome = { recorded: false, waiting: [], failures: [] };
  readonly #space: Space;
  readonly #store: string;
  readonly #sent: Set<BlobAddress>;
  readonly #call: Call;
  /** The copies that each project has in the store. */
  readonly #copies = new Map<string, Map<Oid, AnchorCopy>>();

  constructor(space: Space, store: string, sent: Set<BlobAddress>, call: Call) {
    this.#space = space;
    this.#store = store;
    this.#sent = sent;
    this.#call = call;
  }

  async free(session: Session): Promise<void> {
    const outbox = await this.#space.replica.outbox();
    if (outbox.some(({ document, cargo }) => document === session.id && cargo.length > 0))
      return void this.outcome.waiting.push(session.id);
    if (this.#space.record.personal) await this.#copyAnchors(session);
    await this.#replaceParcels(session);
  }

  async #stored({ timeline }: Session): Promise<StoredParcels> {
    return new StoredParcels(timeline, (await this.#space.replica.catalogue()).retired);
  }

  async #copyAnchors(session: Session): Promise<void> {
    const { timeline, localObjects } = session;
    const anchors = anchorsOnRemote(timeline, await this.#stored(session));
    if (anchors.length === 0 || (await this.#isDeclined(session))) return;
    const copies = this.#copies.get(projectKey(session)) ?? (await copiesInProject(session));
    this.#copies.set(projectKey(session), copies);
    for (const anchor of anchors) {
      const [stored, range] = [await this.#stored(session), await localObjects.anchorRange(anchor.commit)];
      if (stored.hasWhole(anchor)) continue;
      // If the unpushed commits are in the store, it is the commit under them that is lacking.
      const isUnderOwn =
        (!range || range.from === anchor.pushed) && stored.hasAnchor({ commit: anchor.commit, from: anchor.pushed });
      const commit = isUnderOwn ? anchor.pushed : anchor.commit;
      const copy = copies.get(commit) ?? (range && (await this.#upload(session, copies, commit)));
      if (!copy) continue;
      const known = new Set([...stored.copies().values()].flat().map(({ blobs }) => blobs.join()));
      await this.#record(
        session,
        copy.filter(({ blobs }) => !known.has(blobs.join())),
      );
      if ((await this.#stored(session)).copyOf(commit)) copies.set(commit, copy);
    }
  }

  async #upload(session: Session, copies: Map<Oid, AnchorCopy>, commit: Oid): Promise<AnchorCopy | null> {
    const context = await this.#space.sync.parcelContext(session.id, this.#call);
    const blobs = new BlobUpload(context, this.#sent, GENTLE);
    const onBlob = (): void => {
      this.#call.signal?.throwIfAborted();
      this.#call.progress({ step: "uploading the anchor, MiB", done: Math.floor(blobs.bytes / 2 ** 20) });
    };
    return copyToStore(session, context, copies, commit, async (pack) => (await blobs.add(pack, onBlob)).stored);
  }

  /** Whether the settings forbid the copy. A workspace's own setting is remembered, as the workspace may be closed. */
  async #isDeclined(session: Session): Promise<boolean> {
    const { device } = session;
    const [table, key, isDeclined] = [
      device.table(UNCOPIED_PROJECTS),
      projectKey(session),
      await isLeftToRemote(session),
    ];
    const remember = isDeclined && device.settings.orDefaults(null).sync["upload-anchor"] !== "when-needed";
    if (remember !== ((await table.get(key))?.reason === "setting"))
      await device.database.write([remember ? table.put(key, { reason: "setting" }) : table.delete(key)]);
    return isDeclined;
  }

  /** Sends again the revisions that are held here, and that the store has only as changes to an anchor that it lacks. */
  async #replaceParcels(session: Session): Promise<void> {
    const { localObjects } = session;
    const stored = await this.#stored(session);
    let batch: UploadBatch | undefined;
    for (const upload of stored.dependentRevisions()) {
      if (!(await localObjects.holds([...upload.roots, ...upload.ground]))) continue;
      this.#call.signal?.throwIfAborted();
      batch ??= new UploadBatch(await this.#space.sync.parcelContext(session.id, this.#call), this.#sent, GENTLE);
      if (batch.isFull) await this.#record(session, await batch.flush());
      await batch.add(upload);
    }
    if (batch) await this.#record(session, await batch.flush());
  }

  /** Records parcels, unless the space has moved to another store, which may lack their blobs. */
  async #record(session: Session, parcels: { blobs: BlobAddress[] }[]): Promise<void> {
    if (parcels.length === 0) return;
    const space = this.#space;
    const facts = parcels.map((parcel) => SessionFact.parse(parcel));
    await space.sync.pause(async () => {
      this.#call.signal?.throwIfAborted();
      const isErased = !(await space.replica.catalogue()).session(session.id);
      if (isErased || space.isRevoked || describeLocation(space.location) !== this.#store) return;
      await space.replica.commit([{ document: session.id, facts, lane: "delivery" }]);
      this.outcome.recorded = true;
    });
    for (const { blobs } of parcels) for (const address of blobs) this.#sent.delete(address);
  }
}
