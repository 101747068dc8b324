import { resolve } from "node:path";
import type { Request } from "../../api/operations.ts";
import type { CheckpointId, SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { sameContents } from "../../timeline/facts.ts";
import { changesBetween, type FileChange } from "../../workspace/changes.ts";
import type { Skipped } from "../../workspace/limits.ts";
import { type AttachedConversation, type ContextRequest, contextNow } from "../conversation/current-context.ts";
import { addCheckpoint } from "../core/checkpoint.ts";
import type { Device } from "../core/device.ts";
import { checkLabels, labelFacts } from "../core/labels.ts";
import type { Workspace } from "../core/workspace.ts";
import { checkRepository } from "../repository/same-repository.ts";
import { refuseMarkers, refuseUnreadable } from "../repository/save-checks.ts";
import { checkAutosave } from "../sessions/autosave-guard.ts";
import { prepareSession } from "../sessions/new.ts";
import { otherBranch } from "./status.ts";

interface Saved {
  id: CheckpointId;
  session: SessionId;
  parent: CheckpointId | null;
  /** False when there was nothing new, and `id` is the current checkpoint. */
  created: boolean;
  title: string;
  changes: FileChange[];
  skipped: Pick<Skipped, "path" | "reason">[];
  /** The team space whose members will see it, if it is in one. */
  sharedWith: string | null;
  /** The conversation that this save attached. */
  conversation: AttachedConversation | null;
}

/** Saves a checkpoint. It makes the space and the session if there are none, and never waits for the network. */
export function save(device: Device, request: Request<"save">, call: Call): Promise<Saved> {
  checkLabels(request.labels ?? []);
  const root = device.workspaces.rootOf(request.cwd);
  const { conversation: file } = request;
  const conversation = typeof file === "string" ? resolve(request.cwd, file) : file;
  return device.workspaces.withLock(root, call, async (open) =>
    saveIn(open ?? (await prepareSession(device, root, { sharing: request.sharing }, call)), {
      ...request,
      conversation,
    }),
  );
}

export async function saveIn(
  workspace: Workspace,
  request: Omit<Request<"save">, "cwd"> & ContextRequest,
): Promise<Saved> {
  const { session, call } = workspace;
  workspace.settings();
  const { contents, skipped } = await workspace.snapshot();
  refuseUnreadable(skipped);
  if (!request.force) await refuseMarkers(workspace, contents);
  if (!request.force) await checkRepository(workspace);
  if (request.sharing === "if-tied") await checkAutosave(workspace, contents);
  const elsewhere = await otherBranch(workspace);
  if (elsewhere) call.warn(elsewhere);

  const { position, saved } = workspace;
  const changes = await changesBetween(session.objects, workspace.layout(saved), workspace.layout(contents));
  const { context, agent, attached, isNew, onSaved } = await contextNow(workspace, { ...request, saving: true });
  const current = sameContents(contents, saved) && !isNew && !workspace.record.merging ? position : null;
  if (current && request.labels?.length) await session.record({ facts: labelFacts(request.labels, current) });
  if (current && (request.title || request.description))
    call.warn(`nothing is new, so no checkpoint was made; \`waymark edit ${short(current)}\` rewords this one`);
  const id = current ?? (await addCheckpoint(workspace, { ...request, contents, context, agent }, onSaved));

  if (session.space.isRevoked)
    call.warn(
      `this device was revoked from ${session.space.name}, so the checkpoint stays here; \`waymark share\` copies its session into another space`,
    );

  const checkpoint = session.timeline.checkpoint(id);
  return {
    id,
    session: session.id,
    parent: checkpoint?.parent ?? null,
    created: current === null,
    title: checkpoint?.title ?? "",
    changes,
    skipped: skipped.map(({ path, reason }) => ({ path, reason })),
    sharedWith: session.space.sharedWith,
    conversation: attached,
  };
}
