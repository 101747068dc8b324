import pLimit from "p-limit";
import { z } from "zod";
import type { Clock } from "../clock.ts";
import { randomHex } from "../crypto/sodium.ts";
import { CheckpointId, type DeviceId, Oid, SessionId, type SpaceId } from "../ids.ts";
import { type Change, type Database, sortable, Table } from "../store/database.ts";
import { Catalogue, type CatalogueFact } from "../timeline/catalogue.ts";
import type { Author, Edit, FactDocument } from "../timeline/document.ts";
import type { SessionFact } from "../timeline/facts.ts";
import { Timeline } from "../timeline/timeline.ts";

export const DocumentId = z.union([z.literal("catalogue"), SessionId]);
export type DocumentId = z.infer<typeof DocumentId>;

/** Objects that must be in the store before an update may be. */
export const Cargo = z.discriminatedUnion("kind", [
  /** `parent` is the same trees at the checkpoint before, and `ground` those that every reader can get elsewhere. */
  z.object({ kind: z.literal("trees"), roots: z.array(Oid), parent: z.array(Oid), ground: z.array(Oid) }),
  z.object({ kind: z.literal("anchor"), commit: Oid, from: Oid.nullable() }),
]);
export type Cargo = z.infer<typeof Cargo>;

const Outgoing = z.object({
  n: z.int(),
  document: DocumentId,
  time: z.number(),
  cargo: z.array(Cargo),
  lane: z.enum(["work", "delivery"]),
  checkpoints: z.array(CheckpointId),
});
export type Outgoing = z.infer<typeof Outgoing>;

export type Commit =
  ({ document: "catalogue" } & Edit<CatalogueFact>) | ({ document: SessionId; cargo?: Cargo[] } & Edit<SessionFact>);

/** An update from a log. `origin` names its place there. */
export interface Incoming {
  document: DocumentId;
  origin: string;
  time: number;
  update: Uint8Array;
}

export interface ReplicaOptions {
  space: SpaceId;
  device: DeviceId;
  database: Database;
  clock: Clock;
  onChange(document: DocumentId, source: "here" | "elsewhere"): void;
}

/** This device's copy of a space's documents, and the outbox of its own updates. */
export class Replica {
  readonly #options: ReplicaOptions;
  readonly #author: Author;
  readonly #outbox: Table<Outgoing>;
  readonly #activity: Table<number>;
  readonly #counter: Table<number>;
  /** Loading and writing take turns, so that no update is both missed by a load and applied before it. */
  readonly #turn = pLimit(1);
  readonly #timelines = new Map<SessionId, Timeline>();
  #catalogue: Catalogue | null = null;

  constructor(options: ReplicaOptions) {
    const { database, space, device } = options;
    this.#options = options;
    this.#author = { device, random: () => Number.parseInt(randomHex(12), 16) % 2 ** 47 };
    this.#outbox = new Table(database, `outbox/${space}`, Outgoing);
    this.#activity = new Table(database, `activity/${space}`, z.number());
    this.#counter = new Table(database, "outbox-counter", z.int());
  }

  /** Ask again for each operation: a revocation replaces the document. */
  async catalogue(): Promise<Catalogue> {
    return this.#catalogue ?? this.#turn(() => this.#loadCatalogue());
  }

  async timeline(session: SessionId): Promise<Timeline> {
    return this.#timelines.get(session) ?? this.#turn(() => this.#loadTimeline(session));
  }

  /** When each session last changed, by its authors' clocks. */
  async activity(): Promise<Map<string, number>> {
    return new Map(await this.#activity.entries());
  }

  /** Records edits, at most one for each document, in one durable step with `changes`. */
  commit(commits: Commit[], changes: Change[] = []): Promise<void> {
    const { database, space, clock, onChange } = this.#options;
    return this.#turn(async () => {
      let n = (await this.#counter.get(space)) ?? 0;
      const all = [...changes];
      const drafts: { target: FactDocument<CatalogueFact> | FactDocument<SessionFact>; update: Uint8Array }[] = [];
      try {
        for (const commit of commits) {
          const draft = await this.#draft(commit);
          drafts.push(draft);
          const { document, lane = "work" } = commit;
          const checkpoints = (commit.facts ?? []).flatMap((fact) => (fact.type === "checkpoint" ? [fact.id] : []));
          const cargo = ("cargo" in commit && commit.cargo) || [];
          const outgoing: Outgoing = { n: ++n, document, time: clock.now(), cargo, lane, checkpoints };
          all.push(
            { key: this.#updateKey(document, localOrigin(n)), value: draft.update },
            this.#outbox.put(sortable(n), outgoing),
          );
          if (lane === "work") all.push(this.#activity.put(document, outgoing.time));
        }
        await database.write([...all, this.#counter.put(space, n)]);
      } catch (error) {
        for (const { target } of drafts) target.abandonDraft();
        throw error;
      }
      for (const { target, update } of drafts) target.apply([update]);
      for (const { document, lane } of commits) if (lane !== "delivery") onChange(document, "here");
    });
  }

  /** Takes in verified updates, in one durable step with `changes`. */
  ingest(incoming: Incoming[], changes: Change[]): Promise<void> {
    return this.#turn(async () => {
      const byDocument = new Map<DocumentId, Incoming[]>();
      for (const item of incoming)
        byDocument
          .set(item.document, byDocument.get(item.document) ?? [])
          .get(item.document)
          ?.push(item);
      const all = [
        ...changes,
        ...incoming.map(({ document, origin, update }) => ({ key: this.#updateKey(document, origin), value: update })),
      ];
      for (const [document, items] of byDocument) {
        const known = (await this.#activity.get(document)) ?? 0;
        all.push(
          this.#activity.put(
            document,
            items.reduce((latest, { time }) => Math.max(latest, time), known),
          ),
        );
      }
      await this.#options.database.write(all);
      for (const [document, items] of byDocument) {
        const loaded = document === "catalogue" ? this.#catalogue : this.#timelines.get(document);
        loaded?.apply(items.map(({ update }) => update));
        this.#options.onChange(document, "elsewhere");
      }
    });
  }

  /** Forgets updates that turned out to come from a device after its revocation. */
  retract(incoming: Incoming[], changes: Change[]): Promise<void> {
    return this.#turn(async () => {
      const deletions = incoming.map(({ document, origin }) => ({
        key: this.#updateKey(document, origin),
        value: null,
      }));
      await this.#options.database.write([...changes, ...deletions]);
      for (const document of new Set(incoming.map((item) => item.document))) {
        if (document === "catalogue") this.#catalogue = null;
        else this.#timelines.delete(document);
        this.#options.onChange(document, "elsewhere");
      }
    });
  }

  /** What has not reached the store yet, oldest first. */
  outbox(): Promise<Outgoing[]> {
    return this.#outbox.values();
  }

  async updateOf({ document, n }: Outgoing): Promise<Uint8Array> {
    const update = await this.#options.database.get(this.#updateKey(document, localOrigin(n)));
    if (!update) throw new Error(`the outbox names update ${n}, which is not in the database`);
    return update;
  }

  markShipped(outgoing: Outgoing): Change {
    return this.#outbox.put(sortable(outgoing.n), { ...outgoing, cargo: [] });
  }

  markSent({ n }: Outgoing): Change {
    return this.#outbox.delete(sortable(n));
  }

  async #draft(commit: Commit): Promise<{ target: Catalogue | Timeline; update: Uint8Array }> {
    if (isForCatalogue(commit)) {
      const target = await this.#loadCatalogue();
      return { target, update: target.draft(commit) };
    }
    const target = await this.#loadTimeline(commit.document);
    return { target, update: target.draft(commit) };
  }

  async #loadCatalogue(): Promise<Catalogue> {
    this.#catalogue ??= await this.#fill("catalogue", new Catalogue(this.#author));
    return this.#catalogue;
  }

  async #loadTimeline(session: SessionId): Promise<Timeline> {
    const timeline = this.#timelines.get(session) ?? (await this.#fill(session, new Timeline(this.#author)));
    this.#timelines.set(session, timeline);
    return timeline;
  }

  async #fill<Target extends Catalogue | Timeline>(document: DocumentId, target: Target): Promise<Target> {
    const stored = await this.#options.database.entries(this.#updateKey(document, ""));
    target.apply(stored.map(([, update]) => update));
    return target;
  }

  #updateKey(document: DocumentId, origin: string): string {
    return `updates/${this.#options.space}/${document}/${origin}`;
  }
}

const localOrigin = (n: number): string => `local/${sortable(n)}`;

const isForCatalogue = (commit: Commit): commit is Extract<Commit, { document: "catalogue" }> =>
  commit.document === "catalogue";
