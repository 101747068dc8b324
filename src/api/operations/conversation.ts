import { z } from "zod";

const Remarks = z.array(z.string().trim().min(1).max(2000)).max(50);

export const HandoffNote = z.object({
  summary: z.string().max(10_000).optional().describe("Where the work stands"),
  learnings: Remarks.optional().describe("Added to the earlier ones"),
  failed: Remarks.optional().describe("Approaches that did not work, added to the earlier ones"),
  next: Remarks.optional().describe("The next steps"),
  plan: z
    .object({ step: z.int().min(1), of: z.int().min(1) })
    .refine(({ step, of }) => step <= of, "the step must not be past the plan's end")
    .optional(),
});

export const conversationOperations = {};
