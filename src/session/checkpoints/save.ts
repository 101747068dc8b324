import { resolve } from "node:path";
import type { Request } from "../../api/operations.ts";
import type { CheckpointId, SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { sameContents } from "../../timeline/facts.ts";
import { changesBetween, type FileChange } from "../../workspace/changes.ts";
import type { Skipped } from "../../workspace/limits.ts";
import { type AttachedConversation, type ContextRequest, contextNow } from "../conversation/current-context.ts";
import { recordMemory } from "../conversation/memory.ts";
import { addCheckpoint } from "../core/checkpoint.ts";
import type { Device } from "../core/device.ts";
import { checkLabels, labelFacts } from "../core/labels.ts";
import { redactWording } from "../core/wording.ts";
import type { Workspace } from "../core/workspace.ts";
import { checkStillOnBranch } from "../following/follow.ts";
import { amendGitState, gitStateNow } from "../following/git-state.ts";
import { formsAt, outgoingFrom, refuseSecrets, warnOfFiles } from "../outgoing/outgoing.ts";
import { checkRepository } from "../repository/same-repository.ts";
import { refuseMarkers, refuseUnreadable } from "../repository/save-checks.ts";
import { checkAutosave } from "../sessions/autosave-guard.ts";
import { prepareOrdinary } from "../sessions/provisional.ts";
import { warnOfOutage } from "../syncing/outage-warning.ts";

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
  const { conversation: file, secrets = "warn" } = request;
  const conversation = typeof file === "string" ? resolve(request.cwd, file) : file;
  return device.workspaces.withLock(root, call, async (open) =>
    saveIn(await prepareOrdinary(device, root, open, { sharing: request.sharing }, call), {
      ...request,
      conversation,
      secrets,
    }),
  );
}

/**
 * Saves in a workspace whose lock the caller holds. Without `secrets`, new files that look like secrets stay on this
 * device, because a caller such as a hook has nobody to warn.
 */
export async function saveIn(
  workspace: Workspace,
  given: Omit<Request<"save">, "cwd"> & ContextRequest & { auto?: { prompt?: string } },
): Promise<Saved> {
  const { device, session, call } = workspace;
  workspace.settings();
  const { contents, skipped } = await workspace.snapshot();
  refuseUnreadable(skipped);
  await checkStillOnBranch(workspace);
  if (!given.force) await refuseMarkers(workspace, contents);
  if (!given.force) await checkRepository(workspace);
  if (given.sharing === "if-tied") await checkAutosave(workspace, contents);
  const forms = await outgoingFrom(workspace, contents, { force: given.force, holdSecrets: !given.secrets });
  if (given.secrets === "refuse") refuseSecrets(session, forms);
  const request = await redactWording(device, call, given);
  // Nobody is there to be warned of a secret in the commits that go with a new anchor.
  if (!given.secrets && !workspace.unrecorded) refuseSecrets(session, { secrets: [], unpushed: forms.unpushed });
  const git = await gitStateNow(workspace, { force: given.force, held: forms.held });

  const { position, anchor, saved } = workspace;
  const changes = await changesBetween(session.objects, workspace.layout(saved), workspace.layout(contents));
  const { context, agent, attached, isNew, onSaved } = await contextNow(workspace, { ...request, saving: true });
  const sameFiles = sameContents(contents, saved) && sameContents(forms.sent, formsAt(session, position, anchor).sent);
  const current = sameFiles && !isNew && !workspace.record.merging ? position : null;
  if (current) await amendGitState(workspace, git);
  if (current && request.labels?.length) await session.record({ facts: labelFacts(request.labels, current) });
  if (current && (request.title || request.description))
    call.warn(`nothing is new, so no checkpoint was made; \`waymark edit ${short(current)}\` rewords this one`);
  const id = current ?? (await addCheckpoint(workspace, { ...request, forms, context, agent, git }, onSaved));
  if (attached) await recordMemory(workspace, attached.agent);
  if (request.secrets) warnOfFiles(session, forms, call);

  if (session.space.isRevoked)
    call.warn(
      `this device was revoked from ${session.space.name}, so the checkpoint stays here; \`waymark share\` copies its session into another space`,
    );
  await warnOfOutage(session, call);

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
