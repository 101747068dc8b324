import * as z from "zod";
import { hash } from "../../crypto/sodium.ts";
import { type Change, sortable } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { CheckpointId } from "../../domain/ids.ts";
import { pick } from "../../domain/pick.ts";
import { type Point, pointOfCapture, resolveRef, type View } from "../core/points.ts";
import { type Session, treesOf } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import { Capture } from "../state/captures.ts";

/**
 * A checkpoint that waits for a person to accept it. Like a capture, it is in no document or upload, so it never syncs.
 */
export const Proposal = z.object({
  /** Holds the proposal's id, title, files, context, parent and anchor. */
  capture: Capture,
  /** Its order among the session's proposals. */
  number: z.int(),
  description: z.string(),
  labels: z.array(z.string()),
  /** Who wrote the title and the description. */
  proposedBy: z.string(),
  /** The agent whose conversation it holds. */
  agent: z.string().nullable(),
  mergedFrom: CheckpointId.nullable(),
  /** See `stintOf`. */
  stint: z.string(),
});
export type Proposal = z.infer<typeof Proposal>;

const keyOf = ({ capture, number }: Proposal): string => `${capture.session}/${sortable(number)}`;
const pinOf = ({ capture }: Proposal): string => `proposal/${capture.id}`;

export const PROPOSALS = defineTable({
  name: "proposals",
  owner: "proposals",
  scope: "session",
  row: Proposal,
  rootOf: ([, { capture }]) => capture.root,
  movedTo: ([key, proposal], root) => [key, { ...proposal, capture: { ...proposal.capture, root } }],
  pinOf: ([, proposal]) => pinOf(proposal),
});

/** Lists the session's waiting proposals, oldest first. */
export const proposalsOf = (session: Session): Promise<Proposal[]> =>
  session.device.table(PROPOSALS).values(`${session.id}/`);

export function putProposal(session: Session, proposal: Proposal): Change[] {
  const { contents, context } = proposal.capture;
  const trees = [...treesOf(contents), ...(context ? [context] : [])];
  return [
    session.device.table(PROPOSALS).put(keyOf(proposal), proposal),
    session.localObjects.pin(pinOf(proposal), trees),
  ];
}

export function deleteProposal(session: Session, proposal: Proposal): Change[] {
  return [session.device.table(PROPOSALS).delete(keyOf(proposal)), session.localObjects.pin(pinOf(proposal), [])];
}

export function pickProposal(proposals: Proposal[], id: string): Proposal | undefined {
  const candidates = proposals.map((proposal) => ({ id: proposal.capture.id, proposal }));
  return pick("proposal", id, candidates)?.proposal;
}

/**
 * Identifies the workspace's current stint, by hashing the `move` steps in its undo log. Within one stint, later files
 * continue from earlier ones. After a restore, the same position may hold a different attempt.
 */
export async function stintOf({ device, root }: Workspace): Promise<string> {
  const moves = (await device.undoLog.steps(root)).filter(({ kind }) => kind === "move");
  return hash(JSON.stringify([root, moves]));
}

/**
 * Resolves a ref as `resolveRef` does, and also accepts a proposal's id. Only for operations that change no history.
 */
export async function resolveReadable(view: View, ref: string): Promise<Point> {
  try {
    return await resolveRef(view, ref);
  } catch (error) {
    const proposal = pickProposal(await proposalsOf(view.session), ref);
    if (proposal) return pointOfCapture(view, proposal.capture);
    throw error;
  }
}
