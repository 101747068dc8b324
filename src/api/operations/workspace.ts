import * as z from "zod";
import { arrival, Cwd, FileChange, Id, operation, Skipped, SyncStatus } from "../operation.ts";
import { resumption } from "./conversation.ts";
import { UpdateSummary } from "./update.ts";

export const workspaceOperations = {
  status: operation(
    "The position, the unsaved changes and the state of sync",
    { cwd: Cwd },
    z.object({
      session: Id,
      name: z.string(),
      space: z.string(),
      path: z.string(),
      checkpoint: Id.nullable(),
      title: z.string().nullable(),
      base: z.string().nullable(),
      anchor: Id.nullable(),
      behindBase: z.boolean(),
      update: UpdateSummary.nullable().describe("An update that is under way, or that has left something behind"),
      merging: z
        .object({ source: Id, title: z.string(), conflicts: z.array(z.string()) })
        .nullable()
        .describe("A merge whose result has not been saved yet"),
      changes: z.array(FileChange),
      skipped: z.array(Skipped),
      unsynced: z.int().describe("Checkpoints not yet in the store, or 1 if only other edits are waiting"),
      sync: SyncStatus,
      newer: z.object({ id: Id, title: z.string(), author: z.string(), device: z.string() }).nullable(),
    }),
  ),
  undo: operation(
    "Take back the last restore, rewind, merge or drop",
    { cwd: Cwd },
    z.object({ undone: z.string(), checkpoint: Id.nullable(), ...arrival, ...resumption }),
  ),
};
