// With autosave off, a hook needs a session for its captures, but the user has not asked for anything to sync. It starts
// a provisional one. The first save replaces that with the session that it would have started, under the same id.

import type { Request } from "../../api/operations.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import { PERSONAL } from "../core/space.ts";
import type { Workspace } from "../core/workspace.ts";
import { warnOfAnchor } from "../outgoing/outgoing.ts";
import { sharesHistory } from "../repository/same-repository.ts";
import { isPaused } from "./autosave-guard.ts";
import { carryOver } from "./carry-over.ts";
import { prepareSession } from "./new.ts";

/** Makes a provisional session and opens it in `root`, whose lock the caller holds. */
export async function startProvisional(device: Device, root: string, call: Call): Promise<Workspace> {
  const space = await device.spaces.find(PERSONAL);
  const workspace = await prepareSession(device, root, {}, call, { space, by: "default" });
  workspace.session.beginning = { kind: "provisional" };
  await workspace.snapshot();
  await workspace.update({});
  return workspace;
}

/** Whether the directory still has the repository that a provisional session began in, or a copy of it. */
export async function hasSameRepository({ device, session, root, anchor }: Workspace): Promise<boolean> {
  const repository = await Repository.at(device.git, root);
  if (repository?.format !== session.header.format) return false;
  return anchor.commit === null || sharesHistory(session, repository);
}

/**
 * Returns the workspace in which to save: `open` if its session is ordinary, and otherwise one whose next `update`
 * records an ordinary session. That one takes over the id and the captures of a provisional session.
 */
export async function prepareOrdinary(
  device: Device,
  root: string,
  open: Workspace | null,
  request: Pick<Request<"new">, "sharing">,
  call: Call,
): Promise<Workspace> {
  if (open && !open.session.isProvisional) return open;
  // Another workspace of the session may be at work under its own lock, so the session cannot be replaced under it.
  const isShared = device.workspaces.all().some((other) => other.session === open?.session.id && other.root !== root);
  if (!open || isShared || !(await hasSameRepository(open))) return prepareSession(device, root, request, call);
  // The user has not chosen to share work that was restored here from another session.
  const sharing = request.sharing !== "yes" && (await isPaused(open)) ? "no" : request.sharing;
  const workspace = await prepareSession(device, root, { sharing, id: open.session.id }, call);
  await carryOver(open, workspace);
  return workspace;
}

/** As `prepareOrdinary`, and records the session at once. */
export async function ensureOrdinary(...request: Parameters<typeof prepareOrdinary>): Promise<Workspace> {
  const workspace = await prepareOrdinary(...request);
  if (!workspace.unrecorded) return workspace;
  const { device, session, anchor, call } = workspace;
  await workspace.snapshot();
  await workspace.update({});
  await warnOfAnchor(session, anchor, call);
  // The timeline that was loaded may be the provisional session's, which has just been replaced.
  return device.workspaces.bind(workspace.record, await Session.load(device, session.space, session.header), call);
}
