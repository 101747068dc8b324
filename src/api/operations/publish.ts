import * as z from "zod";
import { Cwd, Description, Failure, Id, Name, operation, Ref } from "../fields/operation.ts";
import { Diff } from "./reading.ts";

const Message = Description.trim().min(1).describe("The commit's message, in place of the title and description");

export const publishOperations = {
  publish: operation(
    "Push the current checkpoint as one commit on the anchor",
    {
      cwd: Cwd,
      branch: Name.optional(),
      message: Message.optional(),
      seen: Id.optional().describe(
        "The checkpoint that the preview showed; if the workspace has left it, nothing is pushed",
      ),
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
  publishPreview: operation(
    "The commit that `publish` would push",
    { cwd: Cwd, branch: Name.optional() },
    z.object({
      checkpoint: Id,
      message: z.string().describe("The default, without Waymark's trailers"),
      publishedMessage: z.string().nullable().describe("The commit's message, if this checkpoint is published"),
      files: Diff.shape.files,
      remote: z.string(),
      branch: z.string(),
      base: z.string().nullable(),
      replaces: z.object({ commit: Id, author: z.string() }).nullable().describe("The session's last commit there"),
    }),
  ),
  branch: operation(
    "Make a local git branch of a checkpoint",
    { cwd: Cwd, name: Name, ref: Ref.optional(), message: Message.optional() },
    z.object({ branch: z.string(), commit: Id, checkpoint: Id }),
  ),
};
