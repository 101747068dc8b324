import { z } from "zod";
import { arrival, Cwd, Description, FileChange, Id, operation, Ref, Skipped, Title } from "../operation.ts";

export const checkpointOperations = {
  save: operation(
    "Save a checkpoint, making the space and the session if there are none",
    {
      cwd: Cwd,
      title: Title.optional(),
      description: Description.optional(),
      labels: z.array(z.string()).max(100).optional(),
      force: z.boolean().optional(),
    },
    z.object({
      id: Id,
      session: Id,
      parent: Id.nullable(),
      created: z.boolean().describe("False when nothing was new, and `id` is the current checkpoint"),
      title: z.string(),
      changes: z.array(FileChange),
      skipped: z.array(Skipped),
      sharedWith: z.string().nullable().describe("The team space whose members can see it"),
    }),
  ),
  restore: operation(
    "Go to a checkpoint, a capture or the base",
    { cwd: Cwd, ref: Ref, paths: z.array(z.string()).optional(), dryRun: z.boolean().optional() },
    z.object({ checkpoint: Id.nullable(), dryRun: z.boolean(), ...arrival }),
  ),
};
