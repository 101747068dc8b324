import * as z from "zod";
import { arrival, Cwd, Description, FileChange, Id, operation, Ref, Skipped, Title } from "../operation.ts";
import { HandoffNote, Only, resumption } from "./conversation.ts";

export const checkpointOperations = {
  save: operation(
    "Save a checkpoint, making the space and the session if there are none",
    {
      cwd: Cwd,
      title: Title.optional(),
      description: Description.optional(),
      labels: z.array(z.string()).max(100).optional(),
      force: z.boolean().optional(),
      conversation: z
        .union([z.literal(false), z.string().min(1)])
        .optional()
        .describe("A file that holds the conversation, or false to leave it out; by default the agent's is found"),
      handoff: HandoffNote.optional(),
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
      conversation: z
        .object({ agent: z.string(), title: z.string(), id: z.string(), transcript: z.string() })
        .nullable()
        .describe("The conversation that was attached, with its agent's name for people and its file"),
    }),
  ),
  restore: operation(
    "Go to a checkpoint, a capture or the base",
    {
      cwd: Cwd,
      ref: Ref,
      only: Only.optional(),
      paths: z.array(z.string()).optional(),
      dryRun: z.boolean().optional(),
    },
    z.object({ checkpoint: Id.nullable(), dryRun: z.boolean(), ...arrival, ...resumption }),
  ),
};
