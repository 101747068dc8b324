import * as z from "zod";

/** A notice that something changed. It says only where; a subscriber calls an operation to get the new state. */
export const DeviceEvent = z.discriminatedUnion("type", [
  z.object({ type: z.literal("sessions"), space: z.string() }),
  z.object({
    type: z.literal("timeline"),
    space: z.string(),
    session: z.string(),
    source: z.enum(["here", "elsewhere"]),
  }),
  z.object({ type: z.literal("workspace"), session: z.string(), path: z.string() }),
  z.object({ type: z.literal("sync"), space: z.string() }),
  /** A device joined or was revoked, or an invite was made. */
  z.object({ type: z.literal("members"), space: z.string() }),
  z.object({ type: z.literal("base"), session: z.string(), behind: z.boolean() }),
  /** An update began, stopped for a decision, was given one, or ended. */
  z.object({ type: z.literal("updating"), session: z.string() }),
  z.object({
    type: z.literal("update"),
    session: z.string(),
    checkpoint: z.string(),
    state: z.enum(["pending", "processing", "done", "conflict"]),
  }),
]);
export type DeviceEvent = z.infer<typeof DeviceEvent>;
