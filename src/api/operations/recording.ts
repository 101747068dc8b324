import * as z from "zod";
import { Cwd, Id, locator, operation, Ref, Sharing } from "../fields/operation.ts";

const Cells = z.int().min(1).max(9999);

export const recordingOperations = {
  record: operation(
    "Begin recording a terminal, making the session if there is none",
    {
      cwd: Cwd,
      pid: z.int32().positive().describe("The recorder's process"),
      columns: Cells,
      rows: Cells,
      sharing: Sharing.optional(),
    },
    z.object({
      spool: z.string().describe("The file to append asciicast `o` and `r` events to, a line each"),
      session: Id,
      sharedWith: z.string().nullable().describe("The team space whose members will see it"),
    }),
  ),
  recording: operation(
    "The terminal recording up to a point",
    {
      ...locator,
      ref: Ref.optional().describe("By default the position, or without a workspace the latest checkpoint"),
      since: Ref.optional().describe("Leaves out what this point already carried"),
      idleLimit: z.number().positive().optional().describe("Shortens longer pauses to this many seconds"),
    },
    z.object({
      cast: z
        .string()
        .nullable()
        .describe("Asciicast v2 with a marker for each tick, and only escapes that draw; null if there is none"),
      duration: z.number().describe("Seconds"),
      ticks: z.array(z.object({ checkpoint: Id, title: z.string(), time: z.number().describe("Seconds into `cast`") })),
      truncated: z.boolean().describe("The recording is over 48 MiB, and this is its end"),
    }),
  ),
};
