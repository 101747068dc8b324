import { resolve } from "node:path";
import type { Call } from "../call.ts";
import { WaymarkError } from "../errors.ts";
import type { CheckpointId, SessionId } from "../ids.ts";
import { short } from "../short-id.ts";
import { sameContents } from "../timeline/facts.ts";
import { changesBetween, type FileChange } from "../workspace/changes.ts";
import type { Skipped } from "../workspace/limits.ts";
import { addCheckpoint } from "./checkpoint.ts";
import { type Attached, type ContextRequest, contextNow } from "./conversation/now.ts";
import type { Device } from "./device.ts";
import { checkLabels, labelFacts } from "./labels.ts";
import { refuseMarkers } from "./markers.ts";
import { prepare } from "./new.ts";
import { checkRepository } from "./same-repository.ts";
import { otherBranch } from "./status.ts";
import type { Workspace } from "./workspace.ts";

export interface SaveRequest extends ContextRequest {
  cwd: string;
  title?: string;
  description?: string;
  labels?: string[];
  /** Saves even though a merge's conflict markers are still in a file, or the repository seems to be another. */
  force?: boolean;
}

export interface Saved {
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
  conversation: Attached | null;
}

/** Saves a checkpoint. It makes the space and the session if there are none, and never waits for the network. */
export function save(device: Device, request: SaveRequest, call: Call): Promise<Saved> {
  checkLabels(request.labels ?? []);
  const root = device.workspaces.rootOf(request.cwd);
  const { conversation: file } = request;
  const conversation = typeof file === "string" ? resolve(request.cwd, file) : file;
  return device.workspaces.turn(root, call, async (open) =>
    saveIn(open ?? (await prepare(device, root, {}, call)), { ...request, conversation }),
  );
}

export async function saveIn(workspace: Workspace, request: Omit<SaveRequest, "cwd">): Promise<Saved> {
  const { session, call } = workspace;
  workspace.settings();
  const { contents, skipped } = await workspace.snapshot();
  refuseUnreadable(skipped);
  if (!request.force) await refuseMarkers(workspace, contents);
  if (!request.force) await checkRepository(workspace);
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

export function refuseUnreadable(skipped: Skipped[]): void {
  const [first, ...others] = skipped.filter(({ kind }) => kind === "unreadable");
  if (!first) return;
  throw new WaymarkError(
    "unreadable-file",
    `${first.path}: ${first.reason}${others.length > 0 ? `, nor can ${others.length} more` : ""}`,
    "make it readable or list it in .gitignore, and save again; no checkpoint was made",
  );
}
