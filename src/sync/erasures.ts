import { hash } from "../crypto/sodium.ts";
import type { Change, Database } from "../database/database.ts";
import type { Table } from "../database/table.ts";
import { codeOf, WaymarkError } from "../domain/errors.ts";
import type { BlobAddress, DeviceId, SessionId } from "../domain/ids.ts";
import type { Membership } from "../space/membership.ts";
import type { Store } from "../store/contract/store.ts";
import type { Replica } from "./replica.ts";

export interface ErasureOptions {
  membership: Membership;
  replica: Replica;
  database: Database;
  identity: { id: DeviceId };
  /** Called before an erased session's facts go. Returns the changes that forget all else about it. */
  onErase?(session: SessionId): Promise<Change[]>;
  /** Whether this device has work in a session that is in no fact and in no workspace. */
  hasCapturedWork?(session: SessionId): Promise<boolean>;
}

/** What sync itself holds of an erased session. */
interface SyncTraces {
  /** `erased/<hash>` marks each session that is erased here, and `kept/<hash>` each that is kept. */
  done: Table<number>;
  /** The blobs of this device's unfinished uploads. */
  unfinished: ReadonlySet<BlobAddress>;
  /** Returns the changes that take erased sessions out of this device's copy of the logs. */
  scrubbed(): Promise<Change[]>;
  forget(session: SessionId): Promise<Change[]>;
}

/** The mark is a hash, so that no key names the session. */
const markOf = (session: SessionId): string => `erased/${hash(session)}`;

/** Carries out on this device the erasures in the chain, and keeps an author's erasure from taking others' work. */
export class Erasures {
  readonly #options: ErasureOptions;
  readonly #traces: SyncTraces;

  constructor(options: ErasureOptions, traces: SyncTraces) {
    this.#options = options;
    this.#traces = traces;
  }

  /** Returns a device of another person than `author`'s that has work in the session, as far as this device knows. */
  async otherWriter(session: SessionId, author: DeviceId): Promise<DeviceId | undefined> {
    const { replica, membership, identity, hasCapturedWork } = this.#options;
    const writers = [...(await replica.catalogue()).writersOf(session), ...(await replica.timeline(session)).writers()];
    if (await hasCapturedWork?.(session)) writers.push(identity.id);
    return writers.find((writer) => !membership.chain.isSamePerson(writer, author));
  }

  /**
   * Objects to each request to erase a session in which someone else has work. The chain takes either the objection or
   * the erasure, whichever comes first.
   */
  async object(store: Store): Promise<void> {
    const { membership } = this.#options;
    for (const [session, { by }] of membership.chain.eraseRequests) {
      if (!(await this.otherWriter(session, by))) continue;
      await membership
        .keep(store, session)
        .catch((error: unknown) => (codeOf(error) === "not-allowed" ? null : Promise.reject(error)));
    }
  }

  /** Deletes from this device the sessions that the chain says are erased, and anything saved in them since. */
  async apply(): Promise<void> {
    const { membership, replica, database } = this.#options;
    const { done, scrubbed } = this.#traces;
    if (membership.chain.erased.size === 0) return;
    const unsent = new Set((await replica.outbox()).map(({ about }) => about));
    for (const session of membership.chain.erased) {
      if (!unsent.has(session) && (await done.get(markOf(session)))) continue;
      await this.eraseHere(session, () => this.#isKept(session));
      // A session that is kept leaves the copy of the logs all the same, since that copy is what repairs the store.
      const kept = `kept/${hash(session)}`;
      if (!(await done.get(kept)) && (await this.#isKept(session)))
        await database.write([...(await scrubbed()), done.put(kept, 1)]);
    }
  }

  /** Deletes an erased session from this device and retires its blobs, unless it `isKept`. */
  async eraseHere(session: SessionId, isKept = async (): Promise<boolean> => false): Promise<void> {
    const { replica, database, onErase } = this.#options;
    const { done, scrubbed, forget } = this.#traces;
    if (await isKept()) return;
    await replica.retire(await this.#blobsOnlyOf(session));
    // Compact before deleting too. LevelDB drops a value only when it merges two files, so the value must reach a
    // file before its deletion does.
    await database.compact?.();
    // Ask again before and after closing its workspaces, since a save may have been under way.
    if (await isKept()) return;
    const changes = [...((await onErase?.(session)) ?? []), ...(await scrubbed()), ...(await forget(session))];
    if (await isKept()) return;
    // Version 1 wrote the id itself as the mark, and left some rows behind.
    await replica.erase(session, [...changes, done.delete(`erased/${session}`)]);
    await database.compact?.();
    await database.write([done.put(markOf(session), 1)]);
  }

  /** Returns the sessions that their authors erased and that this device keeps, each with the words that say so. */
  async kept(): Promise<Map<SessionId, WaymarkError>> {
    const { membership, replica } = this.#options;
    const kept = new Map<SessionId, WaymarkError>();
    for (const [id, by] of membership.chain.erasedByAuthor) {
      const session = (await replica.catalogue()).session(id);
      if (!session) continue;
      const notice = new WaymarkError(
        "session-erased",
        `${membership.cardOf(by).user} erased the session "${session.name}" without knowing of other work in it, so it is kept on this device only and no longer syncs`,
        "copy it with `waymark share`, or go on from its files with `waymark new`; `waymark erase` then removes it here",
      );
      kept.set(id, notice);
    }
    return kept;
  }

  /** Whether an author's erasure leaves the session on this device, because someone else has work in it here. */
  async #isKept(session: SessionId): Promise<boolean> {
    const { membership, replica } = this.#options;
    const author = membership.chain.erasedByAuthor.get(session);
    return !!author && !!(await replica.catalogue()).session(session) && !!(await this.otherWriter(session, author));
  }

  /** Returns the blobs that may hold a session's files, that no other session names and that are not retired yet. */
  async #blobsOnlyOf(session: SessionId): Promise<BlobAddress[]> {
    const { replica, membership } = this.#options;
    const namedBy = async (id: SessionId): Promise<BlobAddress[]> => {
      const timeline = await replica.timeline(id);
      return [...timeline.facts("parcel"), ...timeline.facts("anchor-parcel")].flatMap(({ blobs }) => blobs);
    };
    const { retired } = await replica.catalogue();
    const own = new Set([...(await namedBy(session)), ...this.#traces.unfinished].filter((one) => !retired.has(one)));
    for (const other of own.size > 0 ? await replica.sessionIds() : [])
      if (!membership.chain.erased.has(other)) for (const address of await namedBy(other)) own.delete(address);
    return [...own];
  }
}
