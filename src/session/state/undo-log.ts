import * as z from "zod";
import type { Change, Database } from "../../database/database.ts";
import { defineTable, Table } from "../../database/table.ts";
import { CaptureId, Oid, SessionId, SpaceId } from "../../domain/ids.ts";
import { Contents } from "../../timeline/facts.ts";
import { TimelineLocation } from "./workspace-record.ts";

const MOST_STEPS = 50;

/** What `undo` needs in order to take a step back. */
export const UndoStep = z.discriminatedUnion("kind", [
  z.object({
    kind: z.literal("move"),
    action: z.string(),
    place: TimelineLocation,
    contents: Contents,
    /** The context of the work that was left. */
    context: Oid.nullable().default(null),
    wip: CaptureId.nullable(),
    /** The paths of the ignored files in `contents`. */
    ignored: z.array(z.string()).optional(),
    /** The paths of the ignored files that the checkout wrote. */
    ignoredWritten: z.array(z.string()).optional(),
    /** The contents that the checkout wrote. Only their ids are compared, so the objects need not be kept. */
    result: Contents.optional(),
  }),
  z.object({ kind: z.literal("drop"), space: SpaceId, session: SessionId, drop: z.string() }),
  /** A WIP capture was dropped, and lives on as the `auto` capture `kept`. */
  z.object({ kind: z.literal("discard"), wip: CaptureId, kept: CaptureId }),
]);
export type UndoStep = z.infer<typeof UndoStep>;

export const UNDO_STEPS = defineTable({ name: "undo", owner: "state", scope: "workspace", row: z.array(UndoStep) });

/** The steps that `undo` can take back, for each workspace. */
export class UndoLog {
  readonly #table: Table<UndoStep[]>;

  constructor(database: Database) {
    this.#table = new Table(database, UNDO_STEPS);
  }

  /** Returns a workspace's steps, newest last. */
  async steps(root: string): Promise<UndoStep[]> {
    return (await this.#table.get(root)) ?? [];
  }

  /** Replaces a workspace's steps, of which the newest are kept. */
  set(root: string, steps: UndoStep[]): Change {
    return this.#table.put(root, steps.slice(-MOST_STEPS));
  }

  delete(root: string): Change {
    return this.#table.delete(root);
  }
}
