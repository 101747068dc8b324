import type { Call } from "../../call.ts";
import { WaymarkError } from "../../errors.ts";
import type { CheckpointId } from "../../ids.ts";
import { sameContents } from "../../timeline/facts.ts";
import { changesBetween, type FileChange } from "../../workspace/changes.ts";
import type { Skipped } from "../../workspace/limits.ts";
import { contextNow } from "../conversation/now.ts";
import type { Device } from "../device.ts";
import { fetchLayout } from "../diff.ts";
import { checkLabels } from "../labels.ts";
import { refuseMarkers } from "../markers.ts";
import { begin } from "../new.ts";
import { type Locator, pointAt, pointOfCapture, type View, withView } from "../points.ts";
import { refuseUnreadable } from "../save.ts";
import { acceptIn, announce } from "./decide.ts";
import { type Proposal, proposalsOf, putProposal, stintOf } from "./proposal.ts";

const MOST_WAITING = 100;

export interface ProposeRequest {
  cwd: string;
  title: string;
  description?: string;
  labels?: string[];
  proposedBy?: string;
}

export interface ShownProposal {
  id: string;
  session: string;
  parent: CheckpointId | null;
  title: string;
  description: string;
  labels: string[];
  proposedBy: string;
  time: string;
  changes: FileChange[];
  sharedWith: string | null;
}

/** Captures the files and the conversation as they are now, for a person to make a checkpoint of. */
export function propose(
  device: Device,
  { cwd, title, description = "", labels = [], proposedBy }: ProposeRequest,
  call: Call,
): Promise<ShownProposal & { checkpoint: CheckpointId | null; skipped: Pick<Skipped, "path" | "reason">[] }> {
  checkLabels(labels);
  const root = device.workspaces.rootOf(cwd);
  return device.workspaces.turn(root, call, async (open) => {
    const workspace = open ?? (await begin(device, root, {}, call));
    const { session, record } = workspace;
    const { accept } = workspace.settings().proposals;
    const waiting = await proposalsOf(session);
    if (waiting.length >= MOST_WAITING && accept === "ask") {
      throw new WaymarkError(
        "too-many-proposals",
        `${MOST_WAITING} proposals are waiting already`,
        "a person must accept or decline some with `waymark proposals`",
      );
    }
    const { contents, skipped } = await workspace.snapshot();
    refuseUnreadable(skipped);
    await refuseMarkers(workspace, contents);
    const { context, agent, attached, isNew } = await contextNow(workspace, { saving: true });
    if (sameContents(contents, workspace.saved) && !isNew && !record.merging)
      throw new WaymarkError("nothing-new", "nothing has changed since the last save", "change something first");

    const proposal: Proposal = {
      capture: workspace.capture("auto", title, contents, context),
      number: (waiting.at(-1)?.number ?? 0) + 1,
      description,
      labels,
      proposedBy: proposedBy ?? attached?.title ?? "an agent",
      agent,
      mergedFrom: record.merging?.source ?? null,
      stint: await stintOf(workspace),
    };
    const view = { session, workspace };
    const described = { ...(await shown(view, proposal, call)), skipped };
    if (accept === "all") return { ...described, checkpoint: (await acceptIn(view, proposal, {}, call)).id };
    await device.database.write(putProposal(session, proposal));
    announce(session, proposal);
    return { ...described, checkpoint: null };
  });
}

/** The proposals that wait on this device, oldest first. */
export function proposals(device: Device, request: Locator, call: Call): Promise<ShownProposal[]> {
  return withView(device, request, call, async (view) => {
    const found = [];
    for (const proposal of await proposalsOf(view.session)) found.push(await shown(view, proposal, call));
    return found;
  });
}

async function shown(view: View, proposal: Proposal, call: Call): Promise<ShownProposal> {
  const { capture, description, labels, proposedBy } = proposal;
  const { objects, space } = view.session;
  const point = pointOfCapture(view, capture);
  const before = await fetchLayout(view, pointAt(view, point.position, point.anchor), call);
  return {
    id: capture.id,
    session: capture.session,
    parent: point.position,
    title: capture.title,
    description,
    labels,
    proposedBy,
    time: new Date(capture.time).toISOString(),
    changes: await changesBetween(objects, before, await fetchLayout(view, point, call)),
    sharedWith: space.sharedWith,
  };
}
