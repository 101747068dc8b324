import type { Request } from "../../api/operations.ts";
import type { CaptureId, CheckpointId, SessionId } from "../../domain/ids.ts";
import { checkIdle, switchTo } from "../../git/repository/prepare.ts";
import type { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { sameContents } from "../../timeline/facts.ts";
import { type ConversationCheckout, checkOutWithConversation, conversationAt } from "../conversation/checkout.ts";
import { liveConversation } from "../conversation/current.ts";
import { contextNow } from "../conversation/current-context.ts";
import { emptyAnchor, seedAnchor } from "../core/anchors.ts";
import type { CheckoutPlan } from "../core/checkout.ts";
import type { Device } from "../core/device.ts";
import { fetchPoint, type Point, resolveRef } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { recordAtBase, type Workspace } from "../core/workspace.ts";
import { repositoryOf } from "../repository/behind-base.ts";
import { branchFor, type OpenTarget, prepareTarget } from "../repository/open-target.ts";
import { keepStaged } from "../repository/staged.ts";
import { tieOpened } from "../sessions/choose-space.ts";
import { findSession } from "../sessions/find.ts";

interface Opened extends ConversationCheckout {
  session: SessionId;
  name: string;
  checkpoint: CheckpointId | null;
  path: string;
  site: OpenTarget["kind"];
  /** The git branch that is now checked out. */
  branch: string | null;
}

/** Opens a session in an existing clone or in a new directory. Whatever was there is captured first. */
export async function open(device: Device, request: Request<"open">, call: Call): Promise<Opened> {
  const { session, ref } = await findSession(device, request, call);
  const point = await resolveRef({ session, workspace: null }, request.ref ?? ref);
  const { root, kind } = await prepareTarget(session, point.anchor, request, call);
  const [part] = await Promise.all([conversationAt(session, point, call), fetchPoint(session, point, call)]);

  return device.workspaces.withLock(root, call, async (previous) => {
    const repository = await repositoryOf(session, root);
    if (repository) checkIdle(repository);
    const same = previous?.session.id === session.id ? previous : null;
    const left = previous && !same ? await captureUnsaved(previous) : null;
    const workspace = same ?? (await takeOver(session, root, repository, call));
    if (repository) await keepStaged(workspace, repository, "open");

    const plan: CheckoutPlan = {
      action: "open",
      position: point.position,
      anchor: point.anchor,
      contents: point.contents,
      undoable: same !== null,
      leaving: previous && !same ? "auto" : "wip",
      changes: same ? [] : [device.undoLog.set(root, [])],
      afterWriting: () => switchBranch(workspace, point, repository),
    };
    // A conversation that was going on in this directory does not belong to the session that is being opened.
    const foreign = same
      ? undefined
      : { context: null, part: null, isNew: false, found: await liveConversation(workspace) };
    const result = await checkOutWithConversation(workspace, plan, { part, left: foreign });
    await tieOpened(workspace, { root, repository });
    const { branch } = workspace.record;
    return {
      ...result,
      wip: result.wip ?? left,
      session: session.id,
      name: session.header.name,
      checkpoint: point.position,
      path: root,
      site: kind,
      branch,
    };
  });
}

/** Captures a workspace's unsaved work in the session that it was done in, before another session is opened there. */
async function captureUnsaved(workspace: Workspace): Promise<CaptureId | null> {
  const { device, session, call } = workspace;
  const { contents } = await workspace.snapshot();
  if (sameContents(contents, workspace.saved)) return null;
  const capture = workspace.capture("wip", "Unsaved work before open", contents, (await contextNow(workspace)).context);
  await device.database.write([device.captures.put(capture)]);
  call.warn(`the unsaved work is kept in the session "${session.header.name}", as ${short(capture.id)}`);
  return capture.id;
}

/**
 * Makes a workspace of the directory with its own `HEAD` as the anchor, so that only what git does not have is
 * captured.
 */
async function takeOver(session: Session, root: string, repository: Repository | null, call: Call): Promise<Workspace> {
  const head = await repository?.commit("HEAD");
  const anchor = repository && head ? await repository.anchorAt(head, null) : emptyAnchor(session.objects.emptyTree);
  if (repository) await session.device.database.write(await seedAnchor(session.localObjects, repository, anchor));
  return session.device.workspaces.bind(recordAtBase(root, session, anchor, null), session, call);
}

async function switchBranch(workspace: Workspace, { anchor }: Point, repository: Repository | null): Promise<void> {
  if (!repository) return;
  const detached = (await repository.branch()) === null ? await repository.commit("HEAD") : null;
  if (detached && anchor.commit && detached !== anchor.commit)
    workspace.call.warn(`HEAD was detached at ${short(detached)}; \`git branch NAME ${short(detached)}\` keeps it`);
  const branch = anchor.commit
    ? await switchTo(repository, branchFor(workspace.session), anchor.commit, { files: false })
    : await repository.branch();
  // Git's index has changed, so drop all that is cached about the directory.
  workspace.directory.close();
  await workspace.update({ branch });
}
