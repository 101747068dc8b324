// Remembers what was worked out from a session's timeline, so that lists and background work need not load every one.
import * as z from "zod";
import type { Change, Database } from "../../database/database.ts";
import { defineTable, Table } from "../../database/table.ts";
import type { SessionId } from "../../domain/ids.ts";
import type { Membership } from "../../space/membership.ts";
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

/** The parts of a `Space` that this file needs. */
interface Source {
  replica: Replica;
  membership: Membership;
}

/** Gives one kind of derived value for the sessions of a space. `flush` stores the new ones, in one write. */
export class Derived<Value> {
  readonly #database: Database;
  readonly #space: Source;
  readonly #derivation: Derivation<Value>;
  readonly #fresh: { session: SessionId; change: Change }[] = [];

  constructor(database: Database, space: Source, derivation: Derivation<Value>) {
    this.#database = database;
    this.#space = space;
    this.#derivation = derivation;
  }

  async of(session: SessionId, derive: () => Promise<Value>): Promise<Value> {
    const { name, schema, given = "" } = this.#derivation;
    const table = new Table(this.#database, DERIVED, session);
    const { replica, membership } = this.#space;
    // The version is read first, so a change made meanwhile outdates the value.
    const version = `${membership.id} ${await replica.versionOf(session)} ${given}`;
    const row = await table.get(name);
    const known = row?.version === version ? schema.safeParse(row.value) : undefined;
    if (known?.success) return known.data;
    const value = await derive();
    this.#fresh.push({ session, change: table.put(name, { version, value }) });
    return value;
  }

  /** A failure is ignored, since a full disk must not stop a list from being shown. */
  async flush(): Promise<void> {
    const { replica, membership } = this.#space;
    const catalogue = await replica.catalogue();
    // An erasure chooses the rows to delete well before the session leaves the catalogue, and would miss a new one.
    const isWanted = (session: SessionId): boolean =>
      !!catalogue.session(session) && !membership.chain.erased.has(session);
    const changes = this.#fresh.splice(0).flatMap(({ session, change }) => (isWanted(session) ? [change] : []));
    await this.#database.write(changes).catch(() => {});
  }
}
