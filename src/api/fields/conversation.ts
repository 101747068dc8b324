import * as z from "zod";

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

export const Only = z.enum(["files", "conversation"]).describe("Leaves the other as it is");

export const ConversationId = z
  .string()
  .min(1)
  .max(1024)
  .describe("A conversation's id or the agent's own id for it, or the start of either");

export const ListedConversation = z.object({
  id: z.string().describe("It stays the same when the conversation is rewound, or rebuilt on another device"),
  agent: z.string(),
  agentId: z.string().describe("The agent's own id for it"),
  title: z.string().describe("The start of its first prompt"),
  turns: z.int(),
  messages: z.int(),
  time: z.string().nullable().describe("When it got its last prompt, in ISO 8601"),
  current: z.boolean().describe("It was the last to get a prompt"),
});

export const agent = { agent: z.string(), title: z.string().describe("The agent's name for people") };

export const Resumption = z.object({
  ...agent,
  command: z.array(z.string()),
  cwd: z.string().describe("Where to run it"),
  unapproved: z.array(z.string()).describe("Settings that another device wrote: get them approved before running it"),
});

/** What every operation that can change the conversation reports. */
export const resumption = {
  resume: Resumption.nullable().describe("How to take up the conversation, if an agent can"),
  switched: z.boolean().describe("The conversation is another now; an agent that is running keeps the old one"),
};

export const AsSaved = z.boolean().describe("The exact bytes, without what git has brought in since");
