import * as z from "zod";
import type { Database } from "../database/database.ts";
import { defineTable, Table } from "../database/table.ts";
import type { WaymarkError } from "../domain/errors.ts";
import type { SpaceId } from "../domain/ids.ts";

const Outage = z.object({ since: z.number(), message: z.string(), hint: z.string() });
type Outage = z.infer<typeof Outage>;

const OUTAGES = defineTable({ name: "outages", owner: "sync", scope: "space", row: Outage });
const KEY = "current";

/** Remembers since when and why a space's sync has been failing, so that even a daemon's first save can say so. */
export class OutageRecord {
  readonly #database: Database;
  readonly #table: Table<Outage>;
  #current: Promise<Outage | undefined> | undefined;
  #isEnded = false;

  constructor(database: Database, space: SpaceId) {
    this.#database = database;
    this.#table = new Table(database, OUTAGES, space);
  }

  current(): Promise<Outage | undefined> {
    this.#current ??= this.#table.get(KEY);
    return this.#current;
  }

  /** Deletes the record for good. A round that is still under way for a space that has gone must leave no row. */
  end(): Promise<void> {
    this.#isEnded = true;
    return this.#database.write([this.#table.delete(KEY)]);
  }

  /** Notes the first problem of a round, or that it had none. It writes only when the outage begins, ends or changes. */
  async note(problem: WaymarkError | undefined, now: number): Promise<void> {
    // The daemon is stopping, or the space has moved. That says nothing about the store.
    if (problem?.code === "store-closed") return;
    const known = await this.current();
    if (this.#isEnded || known?.message === problem?.message) return;
    const outage = problem && { since: known?.since ?? now, message: problem.message, hint: problem.hint };
    this.#current = Promise.resolve(outage);
    // Other errors may name a session or its files, which must not outlive an erase.
    const isKept = outage && problem.code.startsWith("store-");
    await this.#database.write([isKept ? this.#table.put(KEY, outage) : this.#table.delete(KEY)]);
  }
}
