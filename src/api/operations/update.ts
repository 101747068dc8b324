import * as z from "zod";
import { CONFLICT_KINDS } from "../../domain/conflict-kinds.ts";
import { Cwd, checkoutResult, Id, locator, operation, Time } from "../fields/operation.ts";
import { Publication } from "./reading.ts";

const Kind = z.enum(CONFLICT_KINDS);
const LARGEST_TEXT = 32 * 2 ** 20;

export const UpdateSummary = z.object({
  session: Id,
  base: z.string().nullable(),
  anchor: Id.nullable().describe("The session's anchor, which is the one being updated to"),
  state: z
    .enum(["done", "running", "conflicts", "unfinished"])
    .describe("`conflicts`: stopped for decisions. `unfinished`: checkpoints or the workspace have yet to move"),
  done: z.int().describe("Checkpoints that have a revision on the anchor"),
  pending: z.int(),
  stoppedAt: z
    .object({ checkpoint: Id.nullable().describe("Null for the workspace's unsaved changes"), title: z.string() })
    .nullable(),
  conflicts: z.array(z.object({ path: z.string(), kind: Kind })).describe("The files that still await a decision"),
});
export type UpdateSummary = z.infer<typeof UpdateSummary>;

const Version = z.object({
  path: z.string(),
  type: z.enum(["file", "executable", "symlink", "submodule"]),
  size: z.int(),
  text: z.string().nullable().describe("Null unless it is UTF-8 or UTF-16 text of at most 2 MiB"),
});

const Suggestion = z.object({
  name: z.string().describe("For `resolve`"),
  title: z.string().describe("What it does, for a person"),
  result: z.string().nullable().describe("The text that it gives, if it gives one"),
});

const Region = z.object({
  number: z.int().describe("From 1"),
  line: z.int().describe("Where it starts in `merged`"),
  base: z.string(),
  yours: z.string(),
  theirs: z.string(),
  suggestion: Suggestion.extend({ result: z.string(), confident: z.boolean() }).nullable(),
  chosen: z.string().nullable().describe("The text that has been accepted for it"),
});

const Discard = z.object({
  summary: z.string().describe("What is lost, for a person"),
  changes: z
    .array(z.object({ line: z.int(), removed: z.string(), added: z.string() }))
    .describe(
      "The first 100 of the other side's changes that do not conflict, by their line in the file that is taken",
    ),
});

export const ConflictFile = z.object({
  path: z.string(),
  kind: Kind,
  state: z.enum(["open", "skipped", "decided"]),
  decision: z.string().nullable().describe("`merged`, `yours`, `theirs`, `edited`, or a suggestion's name"),
  base: Version.nullable(),
  yours: Version.nullable().describe("The session's side; null where it has no such file"),
  theirs: Version.nullable().describe("The base branch's side"),
  merged: z.string().nullable().describe("With the accepted regions filled in, and conflict markers around the rest"),
  result: z.string().nullable().describe("The text that the decision gives"),
  byLine: z.boolean().describe("Both sides' changes can be kept. If not, the file can only be decided whole"),
  discards: z
    .object({ yours: Discard, theirs: Discard })
    .nullable()
    .describe("What each `take` of a whole side loses. Given only for the file that the request's `path` names"),
  regions: z.array(Region),
  suggestions: z.array(Suggestion),
});
export type ConflictFile = z.infer<typeof ConflictFile>;

export const UpdateState = UpdateSummary.extend({
  checkpoints: z.array(
    z.object({ id: Id, title: z.string(), state: z.enum(["pending", "processing", "done", "conflict"]) }),
  ),
  files: z.array(ConflictFile).describe("Every file of the step at which it stopped, decided or not"),
});
export type UpdateState = z.infer<typeof UpdateState>;

const Head = z
  .object({ moved: z.boolean(), reason: z.string().nullable().describe("Why it was left") })
  .nullable()
  .describe("What became of git's HEAD; null if there was nothing to do");

export const updateOperations = {
  update: operation(
    "Replay the timeline onto the base's new tip. A stop for decisions is a result, with the state `conflicts`",
    {
      ...locator,
      continue: z.boolean().optional().describe("Finishes on the present anchor, and looks for no newer"),
      base: z.string().min(1).optional().describe("Makes this branch the base, and replays onto its tip"),
    },
    UpdateSummary.extend({
      replayed: z.int().describe("Checkpoints that this call applied"),
      moved: z.boolean().describe("This call brought the workspace to the anchor"),
      head: Head,
      capturesLeft: z.array(Id).describe("WIP captures that conflict with the base, and stay on their anchor"),
      ...checkoutResult,
    }),
  ),
  updatePreview: operation(
    "What an update would replay, for whom, and who holds the lease. It changes nothing",
    locator,
    z.object({
      base: z.string().nullable(),
      newCommits: z.int().nullable().describe("The base's commits that the anchor lacks, as of the last `checkBase`"),
      authors: z.array(z.object({ author: z.string(), checkpoints: z.int() })).describe("Whose work would be replayed"),
      sharedWith: z.string().nullable().describe("The team space whose members would all get the new anchor"),
      holder: z.object({ author: z.string(), device: z.string(), here: z.boolean() }).nullable(),
      leaseProblem: z.string().nullable().describe("Why the store could not say who holds the lease"),
    }),
  ),
  cancelUpdate: operation("Stop an update and free its lease. What is done stays done", locator, UpdateSummary),
  updateState: operation(
    "The progress of an update, and all that a decision needs",
    { ...locator, path: z.string().optional().describe("Gives only this file") },
    UpdateState,
  ),
  resolve: operation(
    "Decide one file, or one region of it. Give one of `take`, `prefer`, `suggestion`, `text`, `textBase64` and `skip`",
    {
      ...locator,
      path: z.string().min(1),
      region: z.int().min(1).optional().describe("Decides this region alone; there `merged` is its suggestion"),
      take: z.enum(["merged", "yours", "theirs"]).optional().describe("Without `region`, a side is its whole file"),
      prefer: z
        .enum(["yours", "theirs"])
        .optional()
        .describe("That side's lines in the open regions, or in all if none is open; both sides' other changes stay"),
      suggestion: z.string().optional(),
      text: z.string().max(LARGEST_TEXT).optional(),
      textBase64: z.base64().max(LARGEST_TEXT).optional().describe("The file's exact bytes"),
      skip: z.boolean().optional().describe("Leaves it for later, and takes back what was decided for it"),
      force: z.boolean().optional().describe("Accepts a result that still has conflict markers"),
    },
    UpdateState,
  ),
  checkBase: operation(
    "Ask the git remote now whether the base has moved",
    { cwd: Cwd },
    z.object({ base: z.string().nullable(), tip: Id.nullable(), behind: z.boolean() }),
  ),
  base: operation(
    "The branch that a session is meant for, and the commit of it that the session builds on",
    locator,
    z.object({
      branch: z.string().nullable(),
      commit: Id.nullable().describe("Null in a plain directory, or a repository with no commit"),
      subject: z.string(),
      author: z.string(),
      time: Time.nullable(),
      published: Publication.nullable(),
    }),
  ),
  anchorCandidates: operation(
    "Recent commits of the base, the one that best matches the workspace first",
    {
      cwd: Cwd,
      base: z.string().min(1).optional(),
      repository: z.string().optional().describe("A clone to look in, if the workspace has no repository"),
      limit: z.int().min(1).max(1000).optional().describe("How many commits to compare; 50 by default"),
    },
    z.array(
      z.object({
        commit: Id,
        subject: z.string(),
        author: z.string(),
        time: Time,
        changed: z.int().describe("The files that would show as changed"),
        current: z.boolean(),
      }),
    ),
  ),
  setAnchor: operation(
    "Say which commit the session builds on. No file changes, on disk or in any checkpoint",
    { cwd: Cwd, commit: z.string().min(1), base: z.string().min(1).optional(), repository: z.string().optional() },
    z.object({ anchor: Id, base: z.string().nullable(), changed: z.int() }),
  ),
};
