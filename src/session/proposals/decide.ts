import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { anchorId, sameAnchor } from "../../timeline/facts.ts";
import { describeCheckpoint } from "../core/checkpoint.ts";
import { partOf, withParts } from "../core/context.ts";
import type { Device } from "../core/device.ts";
import { checkLabels } from "../core/labels.ts";
import { fetchPoint, type Locator, type Point, pointAt, pointOfCapture, type View, withView } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { redactWording } from "../core/wording.ts";
import { carryCheckpoint } from "../following/carry.ts";
import { carrierOf } from "../following/going-back.ts";
import { formsAt, type Outgoing, outgoing, warnOfFiles } from "../outgoing/outgoing.ts";
import { recordingPart } from "../recording/part.ts";
import { deleteProposal, type Proposal, pickProposal, proposalsOf, putProposal, stintOf } from "./proposal.ts";

interface Accepted {
  id: CheckpointId;
  session: string;
  parent: CheckpointId | null;
  title: string;
  sharedWith: string | null;
}

/** Makes a checkpoint of a proposal's files as they were captured. The files on disk are not touched. */
export function acceptProposal(device: Device, request: Request<"acceptProposal">, call: Call): Promise<Accepted> {
  checkLabels(request.labels ?? []);
  return withProposal(device, request, call, (view, proposal) => acceptIn(view, proposal, request, call));
}

/** Deletes a proposal. Its files stay on this device as an `auto` capture with the same id, which expires as usual. */
export function declineProposal(
  device: Device,
  request: Request<"declineProposal">,
  call: Call,
): Promise<{ capture: string; title: string }> {
  return withProposal(device, request, call, async ({ session }, proposal) => {
    const { id, title } = proposal.capture;
    const capture = { ...proposal.capture, title: `Declined: ${title}`, time: device.clock.now() };
    await device.database.write([...deleteProposal(session, proposal), device.captures.put(capture)]);
    emitProposalChange(session, proposal);
    return { capture: id, title };
  });
}

/** Runs `work` under the lock of the workspace that the proposal came from, even if the request comes from another. */
async function withProposal<Result>(
  device: Device,
  request: Locator & { id: string },
  call: Call,
  work: (view: View, proposal: Proposal) => Promise<Result>,
): Promise<Result> {
  const session = await withView(device, request, call, async (view) => view.session);
  const { id, root } = (await requireProposal(session, request.id)).capture;
  return device.workspaces.withLock(root, call, async (open) =>
    work({ session, workspace: open?.session.id === session.id ? open : null }, await requireProposal(session, id)),
  );
}

async function requireProposal(session: Session, id: string): Promise<Proposal> {
  const proposal = pickProposal(await proposalsOf(session), id);
  if (proposal) return proposal;
  throw new WaymarkError("unknown-proposal", `no proposal "${id}" is waiting`, "see `waymark proposals`");
}

/**
 * Makes a checkpoint of a proposal, and moves the work that continued from the proposal onto it. That work is the later
 * proposals of the same stint, and the workspace itself if it has had no save or checkout since.
 */
export async function acceptIn(
  view: View,
  proposal: Proposal,
  edits: Omit<Request<"acceptProposal">, "id">,
  call: Call,
): Promise<Accepted> {
  const { session, workspace } = view;
  const { capture, stint, mergedFrom, agent } = proposal;
  const point = pointOfCapture(view, capture);
  const { position: parent, anchor } = point;
  if (anchorId(anchor) !== anchorId(capture.anchor)) {
    throw new WaymarkError(
      "unknown-anchor",
      "the proposal rests on a commit that is no longer an anchor of this session",
      "decline it, restore its capture, and save",
    );
  }
  const parentPoint = pointAt(view, parent, anchor);
  await fetchPoint(session, parentPoint, call);
  const follows =
    workspace?.position === parent &&
    (sameAnchor(workspace.anchor, anchor) || workspace.isAhead) &&
    (await stintOf(workspace)) === stint;

  // The recording is added on acceptance, not on proposal, so that each stretch of output goes into one checkpoint.
  const recording =
    (follows ? await recordingPart(workspace) : null) ??
    (await partOf(session, parentPoint.context, "recording", call));
  const context = await withParts(session.objects, capture.context, { recording, run: null });
  const { title = capture.title, description = proposal.description, labels = proposal.labels } = edits;
  const forms = await outgoingOf(view, point);
  const draft = await redactWording(session.device, call, { forms, title, description, labels, context, agent });
  const { id, edit, changes: kept } = describeCheckpoint(session, { parent, anchor, mergedFrom }, draft);

  const later = (await proposalsOf(session)).filter(
    (other) => other.number > proposal.number && other.stint === stint && other.capture.parent === capture.parent,
  );
  const changes = [
    ...kept,
    ...deleteProposal(session, proposal),
    ...later
      .filter((other) => anchorId(other.capture.anchor) === anchorId(anchor))
      .flatMap((other) =>
        putProposal(session, { ...other, mergedFrom: null, capture: { ...other.capture, parent: id } }),
      ),
  ];
  if (follows && sameAnchor(workspace.anchor, anchor))
    await workspace.update({ position: id, merging: null }, changes, edit);
  else await session.record(edit, changes);
  if (follows && workspace.position !== id) {
    // Git has brought commits since the proposal was made.
    await carryCheckpoint(await carrierOf(view, call), id, workspace.anchor);
    await workspace.update({ position: id, merging: null });
  }
  emitProposalChange(session, proposal);
  warnOfFiles(session, forms, call);
  return { id, session: session.id, parent, title: draft.title, sharedWith: session.space.sharedWith };
}

/** Works out what other devices get of a proposal's files. Its parent must be on this device. */
export function outgoingOf(view: View, { contents, position, anchor }: Point): Promise<Outgoing> {
  return outgoing(view, { contents, anchor, parent: formsAt(view.session, position, anchor) });
}

export function emitProposalChange(session: Session, { capture }: Proposal): void {
  session.device.emit({ type: "workspace", session: session.id, path: capture.root });
}
