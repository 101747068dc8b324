import { z } from "zod";
import { Description, Id, locator, operation, Ref, Time, Title } from "../operation.ts";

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

export const historyOperations = {
  log: operation(
    "The timeline with this device's captures, parents before children",
    { ...locator, search: z.string().optional(), all: z.boolean().optional().describe("Adds `auto` captures") },
    z.array(LogEntry),
  ),
  show: operation(
    "A checkpoint or capture, and what it changed",
    { ...locator, ref: Ref, patch: z.boolean().optional() },
    z.object({ ...LogEntry.shape, ...Diff.shape, session: Id, anchor: Id.nullable() }),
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
