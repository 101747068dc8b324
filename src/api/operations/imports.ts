import * as z from "zod";
import { operation } from "../fields/operation.ts";

export const Imported = z.object({
  imported: z.int().describe("How many conversations were new or had grown"),
  bytes: z.int().describe("Their size on disk"),
  projects: z.int(),
  kept: z.int().describe("How many others a session holds already"),
  skipped: z.array(z.object({ path: z.string(), reason: z.string() })),
  dryRun: z.boolean(),
});

export const importsOperations = {
  importConversations: operation(
    "Take the conversations that the agents already have into the personal space; it takes only what is new",
    {
      agents: z.array(z.string()).min(1).optional().describe("By default all"),
      since: z.iso.datetime({ offset: true }).optional().describe("Only those with a message since then"),
      erased: z.boolean().optional().describe("Also those whose sessions were erased"),
      dryRun: z.boolean().optional(),
    },
    Imported,
  ),
};
