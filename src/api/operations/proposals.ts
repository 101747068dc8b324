import * as z from "zod";
import {
  Cwd,
  Description,
  FileChange,
  Id,
  locator,
  Name,
  operation,
  Skipped,
  Time,
  Title,
} from "../fields/operation.ts";

const Labels = z.array(z.string()).max(100);
const SharedWith = z.string().nullable().describe("The team space whose members see what is accepted");
const ProposalId = z.string().describe("A proposal's id, or a unique prefix of one");

export const Proposal = z.object({
  id: Id.describe("`show`, `diff`, `conversation` and `compare` take it as a REF"),
  session: Id,
  parent: Id.nullable(),
  title: z.string(),
  description: z.string(),
  labels: z.array(z.string()),
  proposedBy: z.string().describe("The agent that filled in the title and the description"),
  time: Time,
  changes: z.array(FileChange),
  sharedWith: SharedWith,
  secrets: z.array(z.string()).describe("New files that look like secrets, which accepting gives to the team"),
});
export type Proposal = z.infer<typeof Proposal>;

export const proposalsOperations = {
  propose: operation(
    "Capture the files now, on this device only, for a person to accept as a checkpoint",
    {
      cwd: Cwd,
      title: Title.trim().min(1),
      description: Description.optional(),
      labels: Labels.optional(),
      proposedBy: Name.optional().describe("By default the agent whose conversation is found"),
    },
    z.object({
      ...Proposal.shape,
      checkpoint: Id.nullable().describe("The checkpoint that it became at once, if `proposals.accept` says so"),
      skipped: z.array(Skipped),
    }),
  ),
  proposals: operation("The proposals that wait on this device, oldest first", locator, z.array(Proposal)),
  acceptProposal: operation(
    "Make a checkpoint of a proposal, with any edits; the files on disk stay as they are",
    {
      ...locator,
      id: ProposalId,
      title: Title.trim().min(1).optional(),
      description: Description.optional(),
      labels: Labels.optional(),
    },
    z.object({ id: Id, session: Id, parent: Id.nullable(), title: z.string(), sharedWith: SharedWith }),
  ),
  declineProposal: operation(
    "Turn a proposal down",
    { ...locator, id: ProposalId },
    z.object({ capture: Id.describe("The `auto` capture that keeps its files for now"), title: z.string() }),
  ),
};
