import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { sameContents } from "../../timeline/facts.ts";
import { changesBetween, type FileChange } from "../../workspace/changes.ts";
import type { Skipped } from "../../workspace/limits.ts";
import { contextNow } from "../conversation/current-context.ts";
import type { Device } from "../core/device.ts";
import { checkLabels } from "../core/labels.ts";
import { fetchLayout, pointAt, pointOfCapture, type View, withView } from "../core/points.ts";
import { redactWording } from "../core/wording.ts";
import { refuseMarkers, refuseUnreadable } from "../repository/save-checks.ts";
import { ensureOrdinary } from "../sessions/provisional.ts";
import { acceptIn, emitProposalChange, outgoingOf } from "./decide.ts";
import { type Proposal, proposalsOf, putProposal, stintOf } from "./proposal.ts";

const MOST_WAITING = 100;

interface ShownProposal {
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
  /** New files that look like secrets, which accepting gives to the team. */
  secrets: string[];
}

/** Captures the files and the conversation as they are now, for a person to make a checkpoint of. */
export function propose(
  device: Device,
  request: Request<"propose">,
  call: Call,
): Promise<ShownProposal & { checkpoint: CheckpointId | null; skipped: Pick<Skipped, "path" | "reason">[] }> {
  const { cwd, proposedBy } = request;
  checkLabels(request.labels ?? []);
  const root = device.workspaces.rootOf(cwd);
  return device.workspaces.withLock(root, call, async (open) => {
    const workspace = await ensureOrdinary(device, root, open, { sharing: "if-tied" }, call);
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

    const { title, description = "", labels = [] } = await redactWording(device, call, request);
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
    const described = { ...(await describeProposal(view, proposal, call)), skipped };
    if (accept === "all") return { ...described, checkpoint: (await acceptIn(view, proposal, {}, call)).id };
    await device.database.write(putProposal(session, proposal));
    emitProposalChange(session, proposal);
    return { ...described, checkpoint: null };
  });
}

/** Lists the proposals that wait on this device, oldest first. */
export function proposals(device: Device, request: Request<"proposals">, call: Call): Promise<ShownProposal[]> {
  return withView(device, request, call, async (view) => {
    const found = [];
    for (const proposal of await proposalsOf(view.session)) found.push(await describeProposal(view, proposal, call));
    return found;
  });
}

async function describeProposal(view: View, proposal: Proposal, call: Call): Promise<ShownProposal> {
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
    secrets: space.sharedWith === null ? [] : (await outgoingOf(view, point)).secrets,
  };
}
