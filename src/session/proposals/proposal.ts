import * as z from "zod";
import { hash } from "../../crypto/sodium.ts";
import { CheckpointId } from "../../ids.ts";
import { pick } from "../../pick.ts";
import { type Change, sortable, Table } from "../../store/database.ts";
import { Capture } from "../captures.ts";
import { type Point, pointOfCapture, resolveRef, type View } from "../points.ts";
import { type Session, treesOf } from "../session.ts";
import type { Workspace } from "../workspace.ts";

/** A checkpoint that waits for a person's word. Like a capture it is in no document and no cargo, so it cannot sync. */
export const Proposal = z.object({
  /** Its id, title, files, context and place. */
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

const tableOf = ({ device }: Session): Table<Proposal> => new Table(device.database, "proposals", Proposal);
const keyOf = ({ capture, number }: Proposal): string => `${capture.session}/${sortable(number)}`;
const pinOf = ({ capture }: Proposal): string => `proposal/${capture.id}`;

/** Oldest first. */
export const proposalsOf = (session: Session): Promise<Proposal[]> => tableOf(session).values(`${session.id}/`);

export function putProposal(session: Session, proposal: Proposal): Change[] {
  const { contents, context } = proposal.capture;
  const trees = [...treesOf(contents), ...(context ? [context] : [])];
  return [tableOf(session).put(keyOf(proposal), proposal), session.holdings.pin(pinOf(proposal), trees)];
}

export function deleteProposal(session: Session, proposal: Proposal): Change[] {
  return [tableOf(session).delete(keyOf(proposal)), session.holdings.pin(pinOf(proposal), [])];
}

export function pickProposal(proposals: Proposal[], id: string): Proposal | undefined {
  const candidates = proposals.map((proposal) => ({ id: proposal.capture.id, proposal }));
  return pick("proposal", id, candidates)?.proposal;
}

/**
 * Stays the same for as long as the workspace is not sent elsewhere. Of two moments in one stint the later grew out of
 * the earlier, whereas after a restore the same position holds another attempt.
 */
export async function stintOf({ device, root }: Workspace): Promise<string> {
  const moves = (await device.workspaces.undoSteps(root)).filter(({ kind }) => kind === "move");
  return hash(JSON.stringify([root, moves]));
}

/** As `resolveRef`, for what only reads: a proposal's id will do too. */
export async function resolveReadable(view: View, ref: string): Promise<Point> {
  try {
    return await resolveRef(view, ref);
  } catch (error) {
    const proposal = pickProposal(await proposalsOf(view.session), ref);
    if (proposal) return pointOfCapture(view, proposal.capture);
    throw error;
  }
}
