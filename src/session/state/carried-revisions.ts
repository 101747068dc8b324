import * as z from "zod";
import type { Database } from "../../database/database.ts";
import { defineTable, Table } from "../../database/table.ts";
import { CheckpointId, Oid, type SessionId } from "../../domain/ids.ts";
import type { LocalObjects } from "../../sync/local-objects.ts";
import { type Anchor, anchorId, Contents } from "../../timeline/facts.ts";

const Row = z.object({ checkpoint: CheckpointId, anchor: Oid, contents: Contents, partial: z.boolean() });
type Row = z.infer<typeof Row>;

const pinOf = (key: string): string => `carried/${key}`;
const keyOf = (checkpoint: CheckpointId, anchor: Oid): string => `${checkpoint}/${anchor}`;

export const CARRIED_REVISIONS = defineTable({
  name: "carried-revisions",
  owner: "state",
  scope: "session",
  row: Row,
  pinOf: ([key]) => pinOf(key),
});

/**
 * The revisions that this device made of one session's checkpoints, by adding what git brought in. They stay here until
 * a checkpoint is saved on one, so that a pull alone sends nothing.
 */
export class CarriedRevisions {
  readonly #database: Database;
  readonly #session: SessionId;
  readonly #localObjects: LocalObjects;
  readonly #rows = new Map<string, Row>();
  readonly #trees = new Set<string>();

  private constructor(database: Database, session: SessionId, localObjects: LocalObjects) {
    this.#database = database;
    this.#session = session;
    this.#localObjects = localObjects;
  }

  static async load(database: Database, session: SessionId, localObjects: LocalObjects): Promise<CarriedRevisions> {
    const loaded = new CarriedRevisions(database, session, localObjects);
    for (const row of await new Table(database, CARRIED_REVISIONS, session).values()) loaded.#index(row);
    return loaded;
  }

  get(checkpoint: CheckpointId, anchor: Anchor): Row | undefined {
    return this.#rows.get(keyOf(checkpoint, anchorId(anchor)));
  }

  /** Whether these are the files of a carried revision, which no parcel delivers. */
  has({ files, raw }: Contents): boolean {
    return this.#trees.has(files + raw);
  }

  async put(row: Row): Promise<void> {
    const key = `${this.#session}/${keyOf(row.checkpoint, row.anchor)}`;
    await this.#database.write([
      new Table(this.#database, CARRIED_REVISIONS).put(key, row),
      this.#localObjects.pin(pinOf(key), [row.contents.files, row.contents.raw]),
    ]);
    this.#index(row);
  }

  #index(row: Row): void {
    this.#rows.set(keyOf(row.checkpoint, row.anchor), row);
    this.#trees.add(row.contents.files + row.contents.raw);
  }
}
