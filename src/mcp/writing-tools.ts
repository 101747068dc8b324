import * as z from "zod";
import { HandoffNote } from "../api/fields/conversation.ts";
import { Description, Ref, Title } from "../api/fields/operation.ts";
import { askPerson } from "./elicitation.ts";
import { type Tool, tool } from "./tool.ts";

const wording = {
  title: Title.trim().min(1).describe("One line that says what changed"),
  description: Description.optional().describe("Why, and what a reader should know"),
  labels: z.array(z.string()).max(10).optional().describe("Names that work as a `ref`; one that is in use moves here"),
};

export const writingTools: Tool[] = [
  tool({
    name: "save",
    title: "Save a checkpoint",
    effect: "adds",
    description:
      "Saves the files and this conversation as a checkpoint, a child of the current one. It makes no git commit. Save before a risky change and after each attempt. It syncs to everyone who shares the session; to let the person approve it first, use `propose`.",
    input: wording,
    async run(request, { waymark, options }) {
      const { id, parent, created, title, changes, skipped, sharedWith } = await waymark.save(
        { ...request, sharing: "if-tied" },
        options,
      );
      return { id, parent, created, title, changes, skipped, sharedWith };
    },
  }),
  tool({
    name: "propose",
    title: "Propose a checkpoint",
    effect: "adds",
    description:
      "Captures the files as they are now, and offers them to the person as a checkpoint with your title and description. Nothing leaves this device until they accept. `state` is `accepted`, `declined` or `waiting`; if it is `waiting`, carry on, and tell them that `waymark proposals` shows it.",
    input: wording,
    async run(request, invocation) {
      const { waymark, options, server } = invocation;
      const client = server.server.getClientVersion();
      const proposedBy = (client?.title ?? client?.name)?.trim().slice(0, 200) || undefined;
      const proposal = await waymark.propose({ ...request, proposedBy }, options);
      const { id, checkpoint, title, changes, skipped } = proposal;
      const outcome = checkpoint ? { state: "accepted", checkpoint } : await askPerson(proposal, invocation);
      return { proposal: id, title, ...outcome, changes, skipped };
    },
  }),
  tool({
    name: "restore",
    title: "Restore files",
    effect: "overwrites",
    description:
      "Makes the files as they were at a checkpoint. Only files move: you keep this conversation, but must read files again. Unsaved changes are kept, and `wip` is the ref that brings them back. To try several approaches, restore the same starting point before each and `save` after each: that gives sibling checkpoints to `compare`.",
    input: {
      ref: Ref,
      paths: z.array(z.string()).min(1).optional().describe("Restore only these, and stay at the current checkpoint"),
      asSaved: z.boolean().optional().describe("Also take back what git has brought in from other people since"),
      dryRun: z.boolean().optional().describe("Only say what would change"),
    },
    async run(request, { waymark, options }) {
      const { checkpoint, wip, dryRun, changes } = await waymark.restore({ ...request, only: "files" }, options);
      return { checkpoint, wip, dryRun, changed: changes.length, changes };
    },
  }),
  tool({
    name: "rollback",
    title: "Roll back a detour",
    effect: "overwrites",
    description:
      "Gives up an approach that failed. The files and the saved conversation go back to a checkpoint, and your summary takes the detour's place for whoever resumes from there. It also joins the hand-off's failed approaches at the next save. The abandoned work is kept as `wip`. Your own context does not change.",
    input: {
      ref: Ref.min(1),
      summary: z.string().trim().min(1).max(2000).describe("What was tried, why it failed, and what that taught"),
    },
    async run({ ref, summary }, { waymark, options }) {
      const { checkpoint, wip, changes, resume } = await waymark.rewind({ label: ref, summary }, options);
      await waymark.noteHandoff({ failed: [summary] }, options);
      return { checkpoint, wip, changed: changes.length, changes, resume: resume?.command ?? null };
    },
  }),
  tool({
    name: "write_handoff",
    title: "Write the hand-off",
    effect: "adds",
    description:
      "Leaves a note for whoever continues this work, which the next checkpoint carries. Write it before you stop or when your context runs short, then `save` or `propose`. Give only the fields that have changed.",
    input: HandoffNote.shape,
    run: async (note, { waymark, options }) => ({ forNextSave: await waymark.noteHandoff(note, options) }),
  }),
];
