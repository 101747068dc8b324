import pLimit from "p-limit";
import * as z from "zod";
import { hash, randomHex } from "../crypto/sodium.ts";
import { type Change, type Database, sortable } from "../database/database.ts";
import { defineTable, Table } from "../database/table.ts";
import { type BlobAddress, CheckpointId, type DeviceId, Oid, SessionId, type SpaceId } from "../domain/ids.ts";
import type { Clock } from "../runtime/clock.ts";
import { Catalogue, type CatalogueFact, subjectOf } from "../timeline/catalogue.ts";
import type { Author, Edit } from "../timeline/document.ts";
import { type SessionFact, SessionHeader } from "../timeline/facts.ts";
import { LoadedTimelines } from "../timeline/loaded-timelines.ts";
import { Timeline } from "../timeline/timeline.ts";

const ADDRESSES_PER_FACT = 4000;

export const DocumentId = z.union([z.literal("catalogue"), SessionId]);
export type DocumentId = z.infer<typeof DocumentId>;

/** Git objects that must be in the store before the update that refers to them is sent. */
export const PendingUpload = z.discriminatedUnion("kind", [
  /**
   * `parent` is the matching trees of the checkpoint's parent. `ground` is the anchor's trees, which every reader can
   * get elsewhere, or is empty.
   */
  z.object({ kind: z.literal("trees"), roots: z.array(Oid), parent: z.array(Oid), ground: z.array(Oid) }),
  z.object({ kind: z.literal("anchor"), commit: Oid, from: Oid.nullable() }),
]);
export type PendingUpload = z.infer<typeof PendingUpload>;

const Outgoing = z.object({
  n: z.int(),
  document: DocumentId,
  /** The session whose erasure also erases this update. */
  about: SessionId.nullable(),
  /** True if the update undoes a drop, and so may need parcels that `gc` has retired. */
  revives: z.boolean(),
  time: z.number(),
  /** What is still to be uploaded for it. */
  cargo: z.array(PendingUpload),
  lane: z.enum(["work", "delivery"]),
  checkpoints: z.array(CheckpointId),
});
export type Outgoing = z.infer<typeof Outgoing>;

export type DocumentEdit =
  | ({ document: "catalogue" } & Edit<CatalogueFact>)
  | ({ document: SessionId; uploads?: PendingUpload[] } & Edit<SessionFact>);

/** An update from a log. `origin` names its position there. */
export interface Incoming {
  document: DocumentId;
  about: SessionId | null;
  origin: string;
  time: number;
  update: Uint8Array;
}

interface Beginnings {
  provisional?: SessionHeader[];
  replacing?: { replica: Replica; session: SessionId };
}

interface ReplicaOptions {
  space: SpaceId;
  device: DeviceId;
  database: Database;
  clock: Clock;
  onChange(document: DocumentId, source: "here" | "elsewhere"): void;
}

const OUTBOX = defineTable({ name: "outbox", owner: "sync", scope: "space", row: Outgoing });
const OUTBOX_COUNTER = defineTable({ name: "outbox-counter", owner: "sync", scope: "space", row: z.int() });
/** When each document last changed. `Replica.erase` deletes an erased session's row. */
const ACTIVITY = defineTable({ name: "activity", owner: "sync", scope: "space", row: z.number() });
/** When this device last made or received a change to each document, by its own clock. */
const CHANGED_HERE = defineTable({ name: "changed-here", owner: "sync", scope: "space", row: z.number() });
const VERSIONS = defineTable({ name: "versions", owner: "sync", scope: "space", row: z.string() });
/** The updates that may hold a drop whose arrival has not been noted yet. Each key starts with the session. */
const NEW_DROPS = defineTable({
  name: "new-drops",
  owner: "sync",
  scope: "space",
  row: z.object({ session: SessionId }),
});
/** The headers of the sessions that stay on this device: their updates are never put in the outbox. */
const PROVISIONAL = defineTable({ name: "provisional", owner: "sync", scope: "space", row: SessionHeader });
const REVIVALS = defineTable({ name: "revivals", owner: "sync", scope: "space", row: z.int() });

/** This device's copy of a space's documents, and the outbox of its own updates. */
export class Replica {
  readonly #options: ReplicaOptions;
  readonly #author: Author;
  readonly #outbox: Table<Outgoing>;
  readonly #activity: Table<number>;
  readonly #changedHere: Table<number>;
  readonly #versions: Table<string>;
  readonly #newDrops: Table<{ session: SessionId }>;
  readonly #counter: Table<number>;
  readonly #revivals: Table<number>;
  readonly #provisionalRows: Table<SessionHeader>;
  /** It is filled when the catalogue is loaded. */
  readonly #provisional = new Map<SessionId, SessionHeader>();
  /** Loading and writing share this lock. An update written during a load could otherwise be missed by both. */
  readonly #withLock = pLimit(1);
  readonly #timelines = new LoadedTimelines();
  #catalogue: Catalogue | null = null;

  constructor(options: ReplicaOptions) {
    const { database, space, device } = options;
    this.#options = options;
    this.#author = { device, random: () => Number.parseInt(randomHex(12), 16) % 2 ** 47 };
    this.#outbox = new Table(database, OUTBOX, space);
    this.#activity = new Table(database, ACTIVITY, space);
    this.#changedHere = new Table(database, CHANGED_HERE, space);
    this.#versions = new Table(database, VERSIONS, space);
    this.#newDrops = new Table(database, NEW_DROPS, space);
    this.#counter = new Table(database, OUTBOX_COUNTER);
    this.#revivals = new Table(database, REVIVALS);
    this.#provisionalRows = new Table(database, PROVISIONAL, space);
  }

  isProvisional(session: SessionId): boolean {
    return this.#provisional.has(session);
  }

  /** Returns the catalogue. Do not keep it between operations: an erasure replaces it. */
  async catalogue(): Promise<Catalogue> {
    return this.#catalogue ?? this.#withLock(() => this.#loadCatalogue());
  }

  async timeline(session: SessionId): Promise<Timeline> {
    return this.#timelines.use(session) ?? this.#withLock(() => this.#loadTimeline(session));
  }

  /** Returns a text that changes whenever the session's timeline does. It does not load the timeline. */
  async versionOf(session: SessionId): Promise<string> {
    // Without the lock, a stored version could be read before its update is applied to a loaded timeline.
    return (await this.#withLock(() => this.#versions.get(session))) ?? "";
  }

  /** When each session last changed, by its authors' clocks. */
  async activity(): Promise<Map<string, number>> {
    return new Map(await this.#activity.entries());
  }

  /**
   * Returns when this device last made or received a change to a session. If that was never noted, or by a clock that
   * was ahead, it counts from now.
   */
  lastChangedHere(session: SessionId): Promise<number> {
    const { database, clock } = this.#options;
    return this.#withLock(async () => {
      const [noted, now] = [await this.#changedHere.get(session), clock.now()];
      if (noted !== undefined && noted <= now) return noted;
      await database.write([this.#changedHere.put(session, now)]);
      return now;
    });
  }

  /** Returns the sessions that may have new drops, and the changes to write once those are noted. */
  async newDrops(): Promise<{ sessions: SessionId[]; whenNoted: Change[] }> {
    const rows = await this.#newDrops.entries();
    return {
      sessions: [...new Set(rows.map(([, { session }]) => session))],
      whenNoted: rows.map(([key]) => this.#newDrops.delete(key)),
    };
  }

  /**
   * Records this device's edits and adds them to the outbox, in one durable step with `changes`. The step also begins the
   * `provisional` sessions, or deletes the one that it is `replacing`, which may be in another replica.
   */
  commit(
    commits: DocumentEdit[],
    changes: Change[] = [],
    { provisional = [], replacing }: Beginnings = {},
  ): Promise<void> {
    const { database, space, clock, onChange } = this.#options;
    return this.#withLock(async () => {
      let n = (await this.#counter.get(space)) ?? 0;
      await this.#loadCatalogue();
      const all = [
        ...(replacing ? await replacing.replica.#removals(replacing.session) : []),
        ...changes,
        ...provisional.map((header) => this.#provisionalRows.put(header.id, header)),
      ];
      const staysHere = (id: SessionId): boolean =>
        (this.#provisional.has(id) && id !== replacing?.session) || provisional.some((header) => header.id === id);
      const drafts: { target: Catalogue | Timeline; update: Uint8Array }[] = [];
      for (const commit of commits) {
        const draft = await this.#draft(commit);
        drafts.push(draft);
        const { document, lane = "work", facts = [] } = commit;
        const outgoing: Outgoing = {
          n: ++n,
          document,
          about: isForCatalogue(commit) ? commonSubject(commit.facts ?? []) : commit.document,
          revives: facts.some(({ type }) => type === "undrop"),
          time: commit.time ?? clock.now(),
          cargo: ("uploads" in commit && commit.uploads) || [],
          lane,
          checkpoints: facts.flatMap((fact) => (fact.type === "checkpoint" ? [fact.id] : [])),
        };
        all.push(
          { key: this.#updateKey(outgoing, localOrigin(n)), value: draft.update },
          this.#versions.put(document, localOrigin(n)),
        );
        if (outgoing.about && staysHere(outgoing.about)) continue;
        all.push(this.#outbox.put(sortable(n), outgoing));
        if (lane === "work")
          all.push(this.#activity.put(document, outgoing.time), this.#changedHere.put(document, clock.now()));
        if (document !== "catalogue" && facts.some(({ type }) => type === "drop"))
          all.push(this.#newDrops.put(`${document}/${localOrigin(n)}`, { session: document }));
      }
      await database.write([...all, this.#counter.put(space, n)]);
      for (const { target, update } of drafts) target.apply([update]);
      if (replacing) replacing.replica.#unload(replacing.session);
      for (const header of provisional) this.#provisional.set(header.id, header);
      if (provisional.length > 0) onChange("catalogue", "here");
      for (const { document, lane } of commits) if (lane !== "delivery") onChange(document, "here");
    });
  }

  /**
   * Records that blobs are lost or may be deleted, in one durable step with `others`. That depends on no other work, so
   * the next push sends it.
   */
  async retire(addresses: BlobAddress[], others: DocumentEdit[] = []): Promise<void> {
    const edits = [...others];
    for (let at = 0; at < addresses.length; at += ADDRESSES_PER_FACT) {
      const blobs = addresses.slice(at, at + ADDRESSES_PER_FACT);
      edits.push({ document: "catalogue", facts: [{ type: "retire", blobs }], lane: "delivery" });
    }
    if (edits.length > 0) await this.commit(edits);
  }

  /**
   * Returns a count that grows whenever another device may have undone a drop. This device may then be the only one
   * that still holds the files.
   */
  async revivals(): Promise<number> {
    return (await this.#revivals.get(this.#options.space)) ?? 0;
  }

  /** Stores and applies verified updates from logs, in one durable step with `changes`. */
  ingest(incoming: Incoming[], changes: Change[]): Promise<void> {
    return this.#withLock(async () => {
      const byDocument = new Map<DocumentId, Incoming[]>();
      for (const item of incoming)
        byDocument
          .set(item.document, byDocument.get(item.document) ?? [])
          .get(item.document)
          ?.push(item);
      const all = [
        ...changes,
        ...incoming.map((item) => ({ key: this.#updateKey(item, item.origin), value: item.update })),
      ];
      for (const [document, items] of byDocument) {
        const known = (await this.#activity.get(document)) ?? 0;
        all.push(
          this.#activity.put(
            document,
            items.reduce((latest, { time }) => Math.max(latest, time), known),
          ),
          this.#changedHere.put(document, this.#options.clock.now()),
          this.#versions.put(document, randomHex(16)),
        );
        const drop = items.find((item) => mentions(item, "drop"));
        if (drop && document !== "catalogue")
          all.push(this.#newDrops.put(`${document}/${drop.origin}`, { session: document }));
      }
      if (incoming.some((item) => mentions(item, "undrop")))
        all.push(this.#revivals.put(this.#options.space, (await this.revivals()) + 1));
      await this.#options.database.write(all);
      for (const [document, items] of byDocument) {
        const loaded = document === "catalogue" ? this.#catalogue : this.#timelines.peek(document);
        loaded?.apply(items.map(({ update }) => update));
        this.#options.onChange(document, "elsewhere");
      }
    });
  }

  /** Deletes every update about a session, sent or not, in one durable step with `changes`. */
  erase(session: SessionId, changes: Change[]): Promise<void> {
    return this.#withLock(async () => {
      await this.#options.database.write([...changes, ...(await this.#removals(session))]);
      this.#unload(session);
    });
  }

  async #removals(session: SessionId): Promise<Change[]> {
    const { database } = this.#options;
    const updates = [
      ...(await database.entries(this.#prefix(session))),
      ...(await database.entries(this.#updateKey({ document: "catalogue", about: session }, ""))),
    ];
    return [
      ...updates.map(([key]) => ({ key, value: null })),
      ...(await this.outbox()).filter(({ about }) => about === session).map((item) => this.markSent(item)),
      this.#activity.delete(session),
      this.#changedHere.delete(session),
      this.#versions.delete(session),
      this.#provisionalRows.delete(session),
      ...(await this.#newDrops.deleteAll(`${session}/`)),
    ];
  }

  #unload(session: SessionId): void {
    this.#catalogue = null;
    this.#timelines.delete(session);
    this.#provisional.delete(session);
    this.#options.onChange("catalogue", "elsewhere");
  }

  /** Every session that the catalogue names or that has a fact. */
  async sessionIds(): Promise<SessionId[]> {
    const named = (await this.catalogue()).sessions().map(({ id }) => id);
    const active = [...(await this.activity()).keys()].flatMap((id) => SessionId.safeParse(id).data ?? []);
    return [...new Set([...named, ...active])];
  }

  /** The hashes of all updates that are on this device. */
  async digests(): Promise<Set<string>> {
    const { database, space } = this.#options;
    return new Set((await database.entries(`updates/${space}/`)).map(([, update]) => hash(update)));
  }

  /** What has not reached the store yet, oldest first. */
  outbox(): Promise<Outgoing[]> {
    return this.#outbox.values();
  }

  async updateOf(item: Outgoing): Promise<Uint8Array> {
    const update = await this.#options.database.get(this.#updateKey(item, localOrigin(item.n)));
    if (!update) throw new Error(`the outbox names update ${item.n}, which is not in the database`);
    return update;
  }

  markUploaded(outgoing: Outgoing): Change {
    return this.#outbox.put(sortable(outgoing.n), { ...outgoing, cargo: [] });
  }

  markSent({ n }: Outgoing): Change {
    return this.#outbox.delete(sortable(n));
  }

  async #draft(commit: DocumentEdit): Promise<{ target: Catalogue | Timeline; update: Uint8Array }> {
    if (isForCatalogue(commit)) {
      const target = await this.#loadCatalogue();
      return { target, update: target.draft(commit) };
    }
    const target = await this.#loadTimeline(commit.document);
    return { target, update: target.draft(commit) };
  }

  async #loadCatalogue(): Promise<Catalogue> {
    if (this.#catalogue) return this.#catalogue;
    for (const header of await this.#provisionalRows.values()) this.#provisional.set(header.id, header);
    this.#catalogue = await this.#fill("catalogue", new Catalogue(this.#author, this.#provisional));
    return this.#catalogue;
  }

  async #loadTimeline(session: SessionId): Promise<Timeline> {
    return (
      this.#timelines.use(session) ??
      this.#timelines.add(session, await this.#fill(session, new Timeline(this.#author)))
    );
  }

  async #fill<Target extends Catalogue | Timeline>(document: DocumentId, target: Target): Promise<Target> {
    const stored = await this.#options.database.entries(this.#prefix(document));
    target.apply(stored.map(([, update]) => update));
    return target;
  }

  #prefix(document: DocumentId): string {
    return `updates/${this.#options.space}/${document}/`;
  }

  #updateKey({ document, about }: Pick<Incoming, "document" | "about">, origin: string): string {
    return `${this.#prefix(document)}${document === "catalogue" ? `${about ?? "space"}/` : ""}${origin}`;
  }
}

function commonSubject(facts: CatalogueFact[]): SessionId | null {
  const [first = null, ...others] = facts.map(subjectOf);
  return others.every((subject) => subject === first) ? first : null;
}

/**
 * Whether an update may hold a fact of this type. A fact's type is plain text in its update, so a search of the bytes
 * is enough. A false match costs one needless check.
 */
const mentions = ({ update }: Incoming, type: SessionFact["type"]): boolean =>
  Buffer.from(update.buffer, update.byteOffset, update.length).includes(type);

const localOrigin = (n: number): string => `local/${sortable(n)}`;

const isForCatalogue = (commit: DocumentEdit): commit is Extract<DocumentEdit, { document: "catalogue" }> =>
  commit.document === "catalogue";
