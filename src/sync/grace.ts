import * as z from "zod";
import { hash } from "../crypto/sodium.ts";
import type { Change, Database } from "../database/database.ts";
import { defineTable, Table } from "../database/table.ts";
import type { CheckpointId, SessionId, SpaceId } from "../domain/ids.ts";
import type { Clock } from "../runtime/clock.ts";
import { DAY } from "../runtime/durations.ts";
import type { Store } from "../store/contract/store.ts";
import { timeInStore } from "../store/probe.ts";
import type { Stamped } from "../timeline/document.ts";
import type { FactOf } from "../timeline/facts.ts";
import type { Replica } from "./replica.ts";

/** How long a drop can be undone, unless an admin or the checkpoint's author chooses otherwise. */
export const GRACE_DAYS = 14;
export const GRACE_MS = GRACE_DAYS * DAY;

/** One moment, by this device's clock and by the store's. */
const Moment = z.object({ here: z.number(), store: z.number() });
export type Moment = z.infer<typeof Moment>;

type Drop = Stamped<FactOf<"drop">>;

const DROPS_SEEN = defineTable({ name: "drops-seen", owner: "sync", scope: "space", row: Moment });

/** The key covers the whole fact, so that a later drop cannot take over the age of an earlier one by its id. */
const keyOf = (session: SessionId, { stamp, checkpoints }: Drop): string =>
  `${session}/${hash(`${stamp.key} ${checkpoints.join()}`)}`;

/**
 * Notes when this device first saw each drop. A grace period counts from then, because the time in a drop is by its
 * author's clock, and the drop may have waited offline for months.
 */
export class DropAges {
  readonly #replica: Replica;
  readonly #database: Database;
  readonly #clock: Clock;
  readonly #seen: Table<Moment>;

  constructor(space: SpaceId, { replica, database, clock }: { replica: Replica; database: Database; clock: Clock }) {
    this.#replica = replica;
    this.#database = database;
    this.#clock = clock;
    this.#seen = new Table(database, DROPS_SEEN, space);
  }

  /** Notes the new drops of these sessions, in one step with `changes`. It asks the store the time only if it must. */
  async note(store: Store, sessions: SessionId[], changes: Change[] = []): Promise<void> {
    const fresh: string[] = [];
    for (const session of sessions) {
      for (const drop of (await this.#replica.timeline(session)).standingDrops())
        if (!(await this.#seen.get(keyOf(session, drop)))) fresh.push(keyOf(session, drop));
    }
    const now = fresh.length > 0 && { store: await timeInStore(store), here: this.#clock.now() };
    const all = [...changes, ...fresh.flatMap((key) => (now ? [this.#seen.put(key, now)] : []))];
    if (all.length > 0) await this.#database.write(all);
  }

  /**
   * Returns each standing drop of a session with its age. That is the smaller of the two clocks' measures, so a jump of
   * either cannot shorten a grace period.
   */
  async of(session: SessionId, now: Moment): Promise<{ drop: Drop; age: number }[]> {
    const aged = [];
    for (const drop of (await this.#replica.timeline(session)).standingDrops()) {
      const key = keyOf(session, drop);
      const seen = await this.#seen.get(key);
      // A time in the future came from a wrong clock, and would put off the collection for as long as that was wrong.
      const since = seen && { here: Math.min(seen.here, now.here), store: Math.min(seen.store, now.store) };
      if (since && (since.here < seen.here || since.store < seen.store))
        await this.#database.write([this.#seen.put(key, since)]);
      aged.push({ drop, age: since ? Math.min(now.here - since.here, now.store - since.store) : 0 });
    }
    return aged;
  }

  forget(session: SessionId): Promise<Change[]> {
    return this.#seen.deleteAll(`${session}/`);
  }
}

/** The drops whose grace period is over, each with those of its checkpoints that it is over for. */
export type DueDrops = Map<SessionId, { drop: string; checkpoints: CheckpointId[] }[]>;
