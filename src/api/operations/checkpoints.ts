import * as z from "zod";
import { AsSaved, HandoffNote, Only, resumption } from "../fields/conversation.ts";
import {
  Cwd,
  checkoutResult,
  Description,
  FileChange,
  Id,
  locator,
  Name,
  operation,
  Ref,
  Sharing,
  Skipped,
  SyncStatus,
  Time,
  Title,
} from "../fields/operation.ts";
import { Incomplete, RemoteDependency } from "../fields/remote.ts";
import { LogEntry } from "./reading.ts";
import { UpdateSummary } from "./update.ts";

const Dropped = z.object({
  id: Id,
  kind: z.enum(["checkpoint", "wip"]),
  title: z.string(),
  author: z.string(),
  time: Time,
  publishedTo: z.string().nullable().describe("The branch that it was last published to, which a drop leaves alone"),
});

export const checkpointsOperations = {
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
      sharing: Sharing.optional(),
      secrets: z
        .enum(["warn", "refuse"])
        .optional()
        .describe("What to do if a new file that looks like a secret would go to a team; by default, save and warn"),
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
      asSaved: AsSaved.optional(),
      dryRun: z.boolean().optional(),
    },
    z.object({ checkpoint: Id.nullable(), dryRun: z.boolean(), ...checkoutResult, ...resumption }),
  ),
  undo: operation(
    "Take back the last restore, rewind, merge or drop",
    { cwd: Cwd },
    z.object({ undone: z.string(), checkpoint: Id.nullable(), ...checkoutResult, ...resumption }),
  ),
  status: operation(
    "The position, the unsaved changes and the state of sync",
    { cwd: Cwd },
    z.object({
      session: Id,
      name: z.string(),
      space: z.string(),
      path: z.string(),
      checkpoint: Id.nullable(),
      title: z.string().nullable(),
      base: z.string().nullable(),
      branch: z.string().nullable().describe("The git branch that the session is on here"),
      head: Id.nullable().describe("The commit that git is at"),
      anchor: Id.nullable(),
      merged: z.boolean().describe("The base has the session's latest work"),
      behindBase: z.boolean(),
      update: UpdateSummary.nullable().describe("An update that is under way, or that has left something behind"),
      merging: z
        .object({ source: Id, title: z.string(), conflicts: z.array(z.string()) })
        .nullable()
        .describe("A merge whose result has not been saved yet"),
      dropped: z
        .object({
          checkpoint: Id,
          title: z.string(),
          author: z.string(),
          device: z.string(),
          time: Time,
          expired: z.boolean().describe("`gc` dropped it, at the end of its retention period"),
          movedOn: z.boolean().describe("The workspace has saved or restored since"),
        })
        .nullable()
        .describe("The workspace's position, if it was dropped, and who did that. `undrop` brings it back"),
      changes: z.array(FileChange),
      skipped: z.array(Skipped),
      secrets: z.array(z.string()).describe("New files that look like secrets, which the next save gives to the team"),
      unfiltered: z.array(Skipped).describe("Files that stay on this device because their git filter does not run"),
      unsavedTurns: z.boolean().describe("An agent has had turns here that no checkpoint holds"),
      provisional: z.boolean().describe("A hook began the session, and none of it syncs before its first save"),
      hookFailure: z
        .object({ code: z.string(), message: z.string(), hint: z.string(), saving: z.boolean() })
        .nullable()
        .describe("Why the last autosave was refused or, if not `saving`, why the last capture failed"),
      unsynced: z.int().describe("Checkpoints not yet in the store, or 1 if only other edits are waiting"),
      sync: SyncStatus,
      dependsOnRemote: z.array(RemoteDependency),
      newer: z
        .object({
          id: Id,
          title: z.string(),
          author: z.string(),
          device: z.string(),
          hasOtherCommits: z
            .boolean()
            .describe("Git was at another commit, which `open` brings and `restore` does not"),
        })
        .nullable(),
    }),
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
  merge: operation(
    "Fold another line into the workspace; the next save records it",
    {
      cwd: Cwd,
      ref: Ref,
      prefer: z.enum(["yours", "theirs"]).optional().describe("That side's lines in each conflicting region"),
    },
    z.object({
      source: Id,
      alreadyMerged: z.boolean().describe("All of it had been folded in before, so nothing was done"),
      conflicts: z.array(z.object({ path: z.string(), kind: z.string() })),
      settled: z.array(z.string()).describe("The files whose conflicting regions `prefer` has settled"),
      ...checkoutResult,
    }),
  ),
  dropPreview: operation(
    "What `drop` would remove; it refuses what `drop` would",
    { ...locator, ref: Ref },
    z.object({
      dropped: z.array(Dropped),
      parent: Id.nullable().describe("The checkpoint that survives above them; null for the base"),
      workspaces: z.array(z.string()).describe("This device's other workspaces whose position will fall back"),
      sharedWith: z.string().nullable().describe("The team space whose members would all lose them"),
    }),
  ),
  drop: operation(
    "Remove a checkpoint and its descendants, or a WIP capture; no file changes",
    {
      ...locator,
      ref: Ref,
      seen: z.array(Id).optional().describe("The ids that the preview showed; what has arrived since then survives"),
    },
    z.object({ dropped: z.array(Id) }),
  ),
  undrop: operation(
    "Bring back a dropped checkpoint, with those that were dropped together with it",
    { ...locator, ref: Id.describe("A dropped checkpoint's id, or a prefix of it"), dryRun: z.boolean().optional() },
    z.object({
      restored: z.array(Id),
      checkpoints: z.array(Dropped).optional().describe("In a dry run, the same, described"),
      filesGone: z.array(Id).describe("Those whose files `gc` has freed"),
    }),
  ),
  fork: operation(
    "Make a new session of a checkpoint, conversation included; no workspace moves",
    { ...locator, ref: Ref.optional(), name: Name.optional() },
    z.object({ session: Id, name: z.string(), checkpoint: Id, from: Id }),
  ),
  open: operation(
    "Open a session in an existing clone or a new directory",
    {
      cwd: Cwd,
      session: z.string(),
      directory: z.string().min(1).optional(),
      ref: Ref.optional(),
      force: z.boolean().optional(),
    },
    z.object({
      session: Id,
      name: z.string(),
      checkpoint: Id.nullable(),
      path: z.string(),
      site: z.enum(["existing", "worktree", "clone", "directory"]),
      incomplete: Incomplete.optional(),
      imported: z
        .boolean()
        .optional()
        .describe("It is an imported conversation: no file changed, and no session was opened"),
      branch: z.string().nullable(),
      head: Id.nullable().describe("The commit that git is now at"),
      ...checkoutResult,
      ...resumption,
    }),
  ),
};
