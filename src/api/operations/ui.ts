// The web app: its link, and the operations behind its review view and its search field.
import * as z from "zod";
import { Cwd, Id, locator, operation, Ref, Time } from "../fields/operation.ts";
import { Details, Diff, Publication } from "./reading.ts";

const ChangedFile = Diff.shape.files.element.extend({
  patch: z.string().nullable().describe("Its hunks, under a `diff --git` line. Null if it is binary or too large"),
});
export type ChangedFile = z.infer<typeof ChangedFile>;

const StepIndex = z.int().describe("An index into `steps`");

const Step = z.object({
  kind: z
    .enum(["turn", "hand", "git", "merge", "unclear"])
    .describe("`unclear` has changes that a turn's commands or a person may have made"),
  checkpoint: Id,
  title: z.string().describe("The checkpoint's title, or for `git` the subject of the base's commit"),
  author: z.string(),
  time: Time,
  attempt: z.int().nullable().describe("An index into `attempts`, if the reviewed checkpoint lacks this work"),
  turn: z
    .object({
      number: z.int().nullable().describe("From 1, across all conversations. Null in an attempt"),
      continued: z.boolean().describe("An earlier step has the start of this turn"),
      conversation: z.string(),
      agent: z.string(),
      heldBy: Id.describe("A checkpoint whose conversation has this turn: the reviewed one, unless it was rewound"),
      message: z.int().describe("The prompt's index in its conversation, with thinking"),
      prompt: z.string().describe("At most 8,000 characters"),
      answer: z.string().describe("The last that the agent said, at most 8,000 characters"),
      toolCalls: z.int(),
    })
    .nullable(),
  near: z.array(StepIndex).describe("For `unclear`, the turns that may have made the changes"),
  files: z.array(ChangedFile),
});
export type Step = z.infer<typeof Step>;

export const Review = z.object({
  session: Id,
  checkpoint: Id.nullable(),
  title: z.string(),
  links: z.array(z.string()),
  base: z.object({ branch: z.string().nullable(), commit: Id.nullable() }),
  published: Publication.nullable().describe("Set if the checkpoint is shown as it was pushed"),
  handoff: Details.shape.handoff,
  conversations: z.array(z.object({ id: z.string(), agent: z.string(), title: z.string() })),
  files: z
    .array(
      ChangedFile.extend({
        lines: z.array(StepIndex.nullable()).describe("The step behind each added or removed line of `patch`"),
        steps: z.array(StepIndex).describe("Every step that changed the file"),
      }),
    )
    .describe("The whole diff against the base"),
  steps: z.array(Step).describe("Oldest first, with each attempt's steps together"),
  attempts: z.array(
    z.object({
      tip: Id,
      title: z.string(),
      later: z.boolean().describe("It builds on the reviewed checkpoint. Otherwise it was abandoned"),
    }),
  ),
  gaps: z.array(z.string()).describe("What could not be read, and why"),
});
export type Review = z.infer<typeof Review>;

export const uiOperations = {
  ui: operation(
    "Serve the web app on loopback, and make a link that signs one browser in",
    { cwd: Cwd, session: locator.session },
    z.object({ url: z.string(), expires: Time }),
  ),
  review: operation(
    "A checkpoint's whole diff against the base, and the prompts, answers and changes that led to it",
    {
      ...locator,
      ref: Ref.optional().describe("By default the position; with no workspace, what was published, or the latest"),
    },
    Review,
  ),
  locate: operation(
    "The session and the checkpoint behind whatever `open` takes",
    {
      cwd: locator.cwd,
      text: z.string().min(1),
      offline: z.boolean().optional().describe("Asks neither the stores nor a git remote"),
    },
    z.object({
      session: Id,
      checkpoint: Id.nullable().describe("Set for a commit, a branch or a pull request"),
    }),
  ),
};
