// Remembers what was worked out from a session's timeline, so that lists and background work need not load every one.
import * as z from "zod";
import type { Change, Database } from "../../database/database.ts";
import { defineTable, Table } from "../../database/table.ts";
import type { SessionId } from "../../domain/ids.ts";
import type { Replica } from "../../sync/replica.ts";

/** Keyed by the session and the name of what was derived. It is only a cache. */
export const DERIVED = defineTable({
  name: "derived",
  owner: "state",
  scope: "session",
  row: z.object({ version: z.string(), value: z.unknown() }),
});

interface Derivation<Value> {
  name: string;
  schema: z.ZodType<Value>;
  /** Whatever the value depends on besides the timeline. */
  given?: string;
}

/** Gives one kind of derived value for the sessions of a replica. `flush` stores the new ones, in one write. */
export class Derived<Value> {
  readonly #database: Database;
  readonly #replica: Replica;
  readonly #derivation: Derivation<Value>;
  readonly #fresh: { session: SessionId; change: Change }[] = [];

  constructor(database: Database, replica: Replica, derivation: Derivation<Value>) {
    this.#database = database;
    this.#replica = replica;
    this.#derivation = derivation;
  }

  async of(session: SessionId, derive: () => Promise<Value>): Promise<Value> {
    const { name, schema, given = "" } = this.#derivation;
    const table = new Table(this.#database, DERIVED, session);
    // The version is read first, so a change made meanwhile outdates the value.
    const version = `${await this.#replica.versionOf(session)} ${given}`;
    const row = await table.get(name);
    const known = row?.version === version ? schema.safeParse(row.value) : undefined;
    if (known?.success) return known.data;
    const value = await derive();
    this.#fresh.push({ session, change: table.put(name, { version, value }) });
    return value;
  }

  /** A failure is ignored, since a full disk must not stop a list from being shown. */
  async flush(): Promise<void> {
    const catalogue = await this.#replica.catalogue();
    const changes = this.#fresh
      .splice(0)
      .flatMap(({ session, change }) => (catalogue.session(session) ? [change] : []));
    await this.#database.write(changes).catch(() => {});
  }
}
