import * as z from "zod";
import { arrival, Cwd, Description, Failure, Id, locator, Name, operation, Ref, Time } from "../operation.ts";

const Message = Description.trim().min(1).describe("The commit's message, in place of the title and description");

const CommandsReport = z.object({
  path: z.string(),
  init: z.array(z.string()),
  run: z.array(z.string()),
  fingerprint: z.string().describe("Names this exact text of `init` and `run`"),
  approved: z.boolean(),
  commands: z
    .array(
      z.object({
        kind: z.enum(["init", "run"]),
        text: z.string(),
        state: z.enum(["waiting", "running", "done", "failed", "stopped"]),
        pid: z.int().nullable(),
        exitCode: z.int().nullable(),
        output: z.string().describe("The last 64 KiB"),
      }),
    )
    .describe("While any still runs, these may be of an earlier text"),
});

export const lineOperations = {
  merge: operation(
    "Fold another line into the workspace; the next save records it",
    { cwd: Cwd, ref: Ref },
    z.object({
      source: Id,
      alreadyMerged: z.boolean().describe("All of it had been folded in before, so nothing was done"),
      conflicts: z.array(z.object({ path: z.string(), kind: z.string() })),
      ...arrival,
    }),
  ),
  dropPreview: operation(
    "What `drop` would remove; it refuses what `drop` would",
    { ...locator, ref: Ref },
    z.object({
      dropped: z.array(
        z.object({ id: Id, kind: z.enum(["checkpoint", "wip"]), title: z.string(), author: z.string(), time: Time }),
      ),
      parent: Id.nullable().describe("The checkpoint that survives above them; null for the base"),
      workspaces: z.array(z.string()).describe("This device's other workspaces whose position will fall back"),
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
    { ...locator, ref: Id.describe("A dropped checkpoint's id, or a prefix of it") },
    z.object({ restored: z.array(Id) }),
  ),
  fork: operation(
    "Make a new session of a checkpoint, conversation included; no workspace moves",
    { ...locator, ref: Ref.optional(), name: Name.optional() },
    z.object({ session: Id, name: z.string(), checkpoint: Id, from: Id }),
  ),
  branch: operation(
    "Make a local git branch of a checkpoint",
    { cwd: Cwd, name: Name, ref: Ref.optional(), message: Message.optional() },
    z.object({ branch: z.string(), commit: Id, checkpoint: Id }),
  ),
  link: operation(
    "Tie a session to a URL, so that `open` finds it; with no URL, only list its links",
    { ...locator, url: z.string().max(2000).optional() },
    z.object({ session: Id, links: z.array(z.string()) }),
  ),
  publishCheck: operation(
    "Which of publishing's preconditions hold, in the order in which to see to them",
    {
      cwd: Cwd,
      branch: Name.optional(),
      fresh: z.boolean().optional().describe("Ask the remote where the base stands"),
    },
    z.object({
      ready: z.boolean(),
      checkpoint: Id.nullable(),
      branch: z.string(),
      base: z.string().nullable(),
      remote: z.string().nullable(),
      commit: Id.nullable().describe("The commit, if this checkpoint is published"),
      checks: z.array(
        z.object({
          name: z.enum(["remote", "saved", "changed", "branch", "unpublished", "current"]),
          holds: z.boolean(),
          problem: Failure.nullable(),
        }),
      ),
    }),
  ),
  publish: operation(
    "Push the current checkpoint as one commit on the anchor",
    {
      cwd: Cwd,
      branch: Name.optional(),
      message: Message.optional(),
      pr: z.boolean().optional().describe("Open a pull request too"),
      merge: z.boolean().optional().describe("Fast-forward the base to the commit too"),
      verify: z.boolean().optional().describe("False skips git's pre-push hook"),
    },
    z.object({
      branch: z.string(),
      commit: Id,
      checkpoint: Id,
      subject: z.string(),
      remote: z.string(),
      base: z.string().nullable(),
      pushed: z.boolean().describe("False when the commit was on the branch already"),
      merged: z.boolean(),
      pullRequest: z
        .object({
          url: z.string().nullable().describe("The pull request if it is open, and otherwise the page that opens one"),
          open: z.boolean(),
        })
        .nullable(),
    }),
  ),
  commands: operation("The project's commands, and how they stand", { cwd: Cwd }, CommandsReport),
  approveCommands: operation(
    "Let the text that the user was shown run in this workspace; it starts nothing",
    { cwd: Cwd, fingerprint: z.string() },
    CommandsReport,
  ),
  revokeCommands: operation("Take back a workspace's approvals, and stop its commands", { cwd: Cwd }, CommandsReport),
  startCommands: operation(
    "Run the `init` commands, then start the `run` commands afresh",
    { cwd: Cwd },
    CommandsReport,
  ),
  stopCommands: operation("Stop the project's commands until they are started again", { cwd: Cwd }, CommandsReport),
};
