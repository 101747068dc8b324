import * as z from "zod";
import { Id, locator, operation, Ref, Time } from "../operation.ts";
import { recordingOperations } from "./recording.ts";

export const Tokens = z.object({
  input: z.number(),
  output: z.number(),
  cacheRead: z.number(),
  cacheWrite: z.number(),
});
export type Tokens = z.infer<typeof Tokens>;

export const usage = {
  tokens: Tokens.nullable(),
  cost: z.number().nullable().describe("US dollars, where the agent records it"),
};

export const Message = z.object({
  index: z.int().describe("Its place in the whole conversation, from 0: the `offset` that starts a page at it"),
  id: z.string(),
  role: z.enum(["user", "assistant", "system", "compaction", "note"]),
  text: z.string(),
  thinking: z.string().describe("Empty unless it was asked for"),
  time: Time.nullable(),
  turn: z.string().nullable().describe("The invocation: a prompt and all that answers it"),
  model: z.string().nullable(),
  tools: z.array(
    z.object({
      id: z.string(),
      name: z.string(),
      input: z.unknown(),
      result: z.object({ text: z.string(), failed: z.boolean() }).nullable(),
      subagent: z.string().nullable().describe("The subagent that this call started"),
    }),
  ),
  ...usage,
});
export type Message = z.infer<typeof Message>;

const selection = {
  ...locator,
  ref: Ref.optional().describe("By default the position, or without a workspace the latest checkpoint"),
  since: Ref.optional().describe("Leaves out the messages that this point had already"),
  subagent: z.string().optional().describe("That subagent's messages instead"),
  search: z.string().optional().describe("Only messages with all these words, in their text or their tool calls"),
  thinking: z.boolean().optional(),
  system: z.boolean().optional().describe("Adds the text that the agent put into its own context"),
  offset: z.int().optional().describe("Where the page starts among the messages found; from the end if negative"),
  limit: z.int().min(1).optional(),
};

export const readingOperations = {
  conversation: operation("A page of the conversation that a point carries, oldest first", selection, z.array(Message)),
  exportConversation: operation(
    "The conversation as a document, with its subagents",
    { ...selection, format: z.enum(["markdown", "json", "specstory"]) },
    z.object({ text: z.string() }),
  ),
  blame: operation(
    "The checkpoint and the prompt behind each line of a file",
    { ...locator, path: z.string().min(1), ref: Ref.optional().describe("By default the file as it is now") },
    z.object({
      path: z.string(),
      ranges: z.array(
        z.object({
          start: z.int().describe("The first line's number, from 1"),
          lines: z.array(z.string()),
          by: z.enum(["base", "agent", "person", "unsaved"]),
          checkpoint: Id.nullable(),
          title: z.string().nullable(),
          author: z.string().nullable(),
          agent: z.string().nullable(),
          prompt: z.object({ id: z.string(), text: z.string().describe("At most 2,000 characters") }).nullable(),
        }),
      ),
    }),
  ),
  ...recordingOperations,
};
