import * as z from "zod";
import { Description, Id, locator, operation, Ref, Time, Title } from "../operation.ts";
import { usage } from "./reading.ts";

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

export const Lines = z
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
});
export type Details = z.infer<typeof Details>;

const Moment = z.iso.datetime({ offset: true });

export const historyOperations = {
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
  edit: operation(
    "Change a checkpoint's title, description or labels",
    {
      ...locator,
      ref: Ref,
      title: Title.trim().min(1).optional(),
      description: Description.optional(),
      addLabels: z.array(z.string()).max(100).optional(),
      removeLabels: z.array(z.string()).max(100).optional(),
    },
    LogEntry,
  ),
};
