import type { Call } from "../call.ts";
import { checkIdle, switchTo } from "../git/checkout.ts";
import type { Repository } from "../git/repository.ts";
import type { CaptureId, CheckpointId, SessionId } from "../ids.ts";
import { short } from "../short-id.ts";
import { sameContents } from "../timeline/facts.ts";
import { emptyAnchor, seedAnchor } from "./anchors.ts";
import { repositoryOf } from "./behind-base.ts";
import { liveConversation } from "./conversation/current.ts";
import { conversationAt, type Return, travelWith } from "./conversation/go-back.ts";
import { contextNow } from "./conversation/now.ts";
import type { Device } from "./device.ts";
import { findSession } from "./find-session.ts";
import { branchFor, prepareSite, type Site, type SiteRequest } from "./open-site.ts";
import { fetchPoint, type Point, resolveRef } from "./points.ts";
import type { Session } from "./session.ts";
import { keepStaged } from "./staged.ts";
import type { Journey } from "./travel.ts";
import { recordAtBase, type Workspace } from "./workspace.ts";

export interface OpenRequest extends SiteRequest {
  session: string;
  /** By default the latest checkpoint. */
  ref?: string;
}

export interface Opened extends Return {
  session: SessionId;
  name: string;
  checkpoint: CheckpointId | null;
  path: string;
  site: Site["kind"];
  /** The git branch that is now checked out. */
  branch: string | null;
}

/** Opens a session in an existing clone or in a new directory. Whatever was there is captured first. */
export async function open(device: Device, request: OpenRequest, call: Call): Promise<Opened> {
  const { session, ref } = await findSession(device, request, call);
  const point = await resolveRef({ session, workspace: null }, request.ref ?? ref);
  const { root, kind } = await prepareSite(session, point.anchor, request, call);
  const [part] = await Promise.all([conversationAt(session, point, call), fetchPoint(session, point, call)]);

  return device.workspaces.turn(root, call, async (previous) => {
    const repository = await repositoryOf(session, root);
    if (repository) checkIdle(repository);
    const same = previous?.session.id === session.id ? previous : null;
    const left = previous && !same ? await leave(previous) : null;
    const workspace = same ?? (await takeOver(session, root, repository, call));
    if (repository) await keepStaged(workspace, repository, "open");

    const journey: Journey = {
      action: "open",
      position: point.position,
      anchor: point.anchor,
      contents: point.contents,
      undoable: same !== null,
      leaving: previous && !same ? "auto" : "wip",
      changes: same ? [] : [device.workspaces.setUndoSteps(root, [])],
      onArrival: () => checkOut(workspace, point, repository),
    };
    // A conversation that was going on in this directory is no part of the session that arrives.
    const foreign = same
      ? undefined
      : { context: null, part: null, isNew: false, found: await liveConversation(workspace) };
    const arrival = await travelWith(workspace, journey, { part, left: foreign });
    const { branch } = workspace.record;
    return {
      ...arrival,
      wip: arrival.wip ?? left,
      session: session.id,
      name: session.header.name,
      checkpoint: point.position,
      path: root,
      site: kind,
      branch,
    };
  });
}

/** Unsaved work stays with the session that it was done in. */
async function leave(workspace: Workspace): Promise<CaptureId | null> {
  const { device, session, call } = workspace;
  const { contents } = await workspace.snapshot();
  if (sameContents(contents, workspace.saved)) return null;
  const capture = workspace.capture("wip", "Unsaved work before open", contents, (await contextNow(workspace)).context);
  await device.database.write([device.captures.put(capture)]);
  call.warn(`the unsaved work is kept in the session "${session.header.name}", as ${short(capture.id)}`);
  return capture.id;
}

/** The directory as it stands, measured against its own `HEAD`, so that only what git does not have is captured. */
async function takeOver(session: Session, root: string, repository: Repository | null, call: Call): Promise<Workspace> {
  const head = await repository?.commit("HEAD");
  const anchor = repository && head ? await repository.anchorAt(head, null) : emptyAnchor(session.objects.emptyTree);
  if (repository) await session.device.database.write(await seedAnchor(session.holdings, repository, anchor));
  return session.device.workspaces.bind(recordAtBase(root, session, anchor, null), session, call);
}

async function checkOut(workspace: Workspace, { anchor }: Point, repository: Repository | null): Promise<void> {
  if (!repository) return;
  const detached = (await repository.branch()) === null ? await repository.commit("HEAD") : null;
  if (detached && anchor.commit && detached !== anchor.commit)
    workspace.call.warn(`HEAD was detached at ${short(detached)}; \`git branch NAME ${short(detached)}\` keeps it`);
  const branch = anchor.commit
    ? await switchTo(repository, branchFor(workspace.session), anchor.commit, { files: false })
    : await repository.branch();
  // The index has changed under everything that was known of the directory.
  workspace.directory.close();
  await workspace.update({ branch });
}
