import * as z from "zod";
import { ConversationId, ListedConversation } from "../fields/conversation.ts";
import { Id, locator, operation, Ref, Time } from "../fields/operation.ts";

export const Tokens = z.object({
  input: z.number(),
  output: z.number(),
  cacheRead: z.number(),
  cacheWrite: z.number(),
});
export type Tokens = z.infer<typeof Tokens>;

const usage = {
  tokens: Tokens.nullable(),
  cost: z.number().nullable().describe("US dollars, where the agent records it"),
};

const Edit = z.object({
  path: z.string().describe("From the project's root, or absolute if it lies outside"),
  from: z.string().nullable().describe("The old path of a file that is moved"),
  action: z.enum(["write", "edit", "delete"]),
  hunks: z.array(z.array(z.object({ kind: z.enum(["context", "added", "removed"]), text: z.string() }))),
});
export type Edit = z.infer<typeof Edit>;

export const Message = z.object({
  index: z.int().describe("Its place in the whole conversation, from 0: the `offset` that starts a page at it"),
  id: z.string(),
  conversation: z.string().optional().describe("The id of the conversation that it is in"),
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
      edits: z.array(Edit).optional().describe("What an edit tool was asked to change"),
    }),
  ),
  ...usage,
});
export type Message = z.infer<typeof Message>;

const selection = {
  ...locator,
  ref: Ref.optional().describe("By default the workspace with its unsaved turns, or without one the latest checkpoint"),
  id: ConversationId.optional().describe("By default the current conversation, or for a search every one"),
  since: Ref.optional().describe("Leaves out the messages that this point had already"),
  from: z.string().optional().describe("Leaves out the messages before the one with this id"),
  subagent: z.string().optional().describe("That subagent's messages instead"),
  search: z.string().optional().describe("Only messages with all these words, in their text or their tool calls"),
  thinking: z.boolean().optional(),
  system: z.boolean().optional().describe("Adds the text that the agent put into its own context"),
  offset: z.int().optional().describe("Where the page starts among the messages found; from the end if negative"),
  limit: z.int().min(1).optional(),
};

export const LogEntry = z.object({
  id: Id,
  parent: Id.nullable(),
  title: z.string(),
  description: z.string(),
  kind: z.enum(["checkpoint", "wip", "auto"]),
  author: z.string(),
  device: z.string(),
  time: Time,
  pending: z.boolean().describe("It has no revision on the session's anchor yet"),
  labels: z.array(z.string()),
  current: z.boolean(),
  agent: z.string().nullable(),
  mergedFrom: Id.nullable(),
  foldedInto: Id.nullable(),
  published: z.boolean(),
  outOfDate: z.boolean().optional().describe("It is published, and has moved to another base since the push"),
  autosave: z.boolean().describe("A hook saved it, and nobody has given it a title since"),
});
export type LogEntry = z.infer<typeof LogEntry>;

export const Diff = z.object({
  files: z.array(
    z.object({
      path: z.string(),
      from: z.string().nullable().describe("The old path of a renamed file"),
      status: z.enum(["added", "deleted", "modified", "renamed"]),
      insertions: z.int().nullable().describe("Null for a binary file"),
      deletions: z.int().nullable(),
    }),
  ),
  patch: z.string(),
  patchBase64: z.string().nullable().describe("The exact bytes, when the patch is not UTF-8"),
});
export type Diff = z.infer<typeof Diff>;

export const Publication = z.object({
  checkpoint: Id,
  branch: z.string(),
  commit: Id,
  time: Time,
  outOfDate: z.boolean().describe("The checkpoint has moved to another base since the push"),
});

const Lines = z
  .object({ agent: z.int(), person: z.int() })
  .describe("Added lines that the agent's tool calls spelled out, and the rest");

export const Details = z.object({
  ...LogEntry.shape,
  ...Diff.shape,
  session: Id,
  anchor: Id.nullable(),
  lines: Lines,
  tokens: usage.tokens.describe("Used since the parent"),
  cost: usage.cost,
  conversation: z
    .object({ agent: z.string(), messages: z.int(), newMessages: z.int(), subagents: z.array(z.string()), ...usage })
    .nullable(),
  handoff: z
    .object({
      summary: z.string(),
      learnings: z.array(z.string()),
      failed: z.array(z.string()),
      next: z.array(z.string()),
      plan: z.object({ step: z.int(), of: z.int() }).nullable(),
    })
    .nullable(),
  recording: z.boolean(),
  prompts: z
    .object({
      count: z.int(),
      first: z
        .array(z.object({ conversation: z.string(), index: z.int(), text: z.string() }))
        .describe("At most three, each cut to 2,000 characters"),
    })
    .describe("The prompts since the parent, in all conversations"),
  whole: z
    .object({ links: z.array(z.string()), published: Publication.nullable(), files: Diff.shape.files })
    .optional()
    .describe("If `session` was a commit, a branch or a pull request: all that it changes in the base"),
});
export type Details = z.infer<typeof Details>;

const Moment = z.iso.datetime({ offset: true });

export const readingOperations = {
  log: operation(
    "The timeline with this device's captures, parents before children",
    {
      ...locator,
      search: z.string().optional().describe("Only those with all these words in their title, description or labels"),
      all: z.boolean().optional().describe("Adds `auto` captures"),
      author: z.string().optional().describe("A part of the person's or the device's name"),
      agent: z.string().optional(),
      since: Moment.optional(),
      until: Moment.optional(),
      paths: z.array(z.string()).optional().describe("Only those that changed something at or under one of these"),
      skip: z.int().min(0).optional().describe("Passes over this many of the newest that match"),
      limit: z.int().min(1).optional().describe("At most this many, the newest"),
    },
    z.array(LogEntry),
  ),
  show: operation(
    "A checkpoint or capture, and what it changed",
    { ...locator, ref: Ref, patch: z.boolean().optional() },
    Details,
  ),
  diff: operation(
    "A patch between two points; by default from the position to the files as they are now",
    {
      ...locator,
      from: Ref.optional(),
      to: Ref.optional(),
      paths: z.array(z.string()).optional(),
      stat: z.boolean().optional(),
    },
    Diff,
  ),
  file: operation(
    "One file as git would store it; by default as it is now in the workspace",
    { ...locator, ref: Ref.optional(), path: z.string().min(1).describe("From the top of the workspace") },
    z.object({ size: z.int(), base64: z.string().nullable().describe("Null for a file over 8 MiB") }),
  ),
  conversation: operation(
    "A page of the conversation that a point carries, oldest first",
    { ...selection, onward: z.boolean().optional().describe("Goes on past `ref`, to the newest checkpoint after it") },
    z.array(Message),
  ),
  conversations: operation(
    "The conversations of a point's line, the current one last",
    { ...locator, ref: selection.ref },
    z.array(ListedConversation.extend({ newMessages: z.int().describe("Those that the checkpoint before lacks") })),
  ),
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
          session: z
            .object({ id: Id, name: z.string() })
            .nullable()
            .describe("The session that made the lines, if they came through a git commit"),
          checkpoint: Id.nullable(),
          title: z.string().nullable(),
          author: z.string().nullable(),
          agent: z.string().nullable(),
          conversation: z.string().nullable(),
          prompt: z.object({ id: z.string(), text: z.string().describe("At most 2,000 characters") }).nullable(),
          unknown: z.boolean().describe("Nothing tells who wrote these lines, or in which conversation"),
        }),
      ),
    }),
  ),
  audit: operation(
    "Who restored, rewound, dropped or forked, oldest first",
    locator,
    z.array(
      z.object({
        action: z.string(),
        author: z.string(),
        device: z.string(),
        time: Time,
        from: Id.nullable(),
        to: Id.nullable(),
        fromTitle: z.string().nullable().describe("Also of a checkpoint that has been dropped"),
        toTitle: z.string().nullable(),
        summary: z.string().describe("What happened, as a sentence that follows the author's name"),
        turns: z.int().optional().describe("How many turns a rewind took back"),
        unsaved: z.boolean().optional().describe("It arrived at unsaved work on top of `to`"),
        undone: z.string().optional().describe("The action that an `undo` took back"),
      }),
    ),
  ),
  compare: operation(
    "Attempts side by side, measured from the last checkpoint that they share",
    { ...locator, refs: z.array(Ref).optional().describe("By default every tip") },
    z.object({
      from: Id.nullable(),
      attempts: z.array(
        z.object({
          id: Id,
          title: z.string(),
          checkpoints: z.int(),
          files: Diff.shape.files,
          insertions: z.int(),
          deletions: z.int(),
          ...usage,
        }),
      ),
    }),
  ),
  extract: operation(
    "Write a point's files into a new or empty directory, which does not become a workspace",
    { ...locator, ref: Ref, directory: z.string().min(1) },
    z.object({ path: z.string(), files: z.int() }),
  ),
};
