import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, Oid, SessionId } from "../../domain/ids.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import { refuseIfBusy } from "../../git/repository/prepare.ts";
import type { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { baseUnder, type Contents, sameContents } from "../../timeline/facts.ts";
import { type ConversationCheckout, checkOutWithConversation, conversationAt } from "../conversation/checkout.ts";
import { liveConversation } from "../conversation/survey.ts";
import { emptyAnchor, seedAnchor } from "../core/anchors.ts";
import type { CheckoutPlan } from "../core/checkout.ts";
import type { Device } from "../core/device.ts";
import { fetchPoint, ignoredIn, type Point, resolveRef } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { recordAtBase, type Workspace } from "../core/workspace.ts";
import { keepingOthersWork } from "../following/going-back.ts";
import { followPlan, planBranch } from "../following/open-branch.ts";
import { park } from "../following/parked.ts";
import { resumeImported } from "../imports/resume.ts";
import { repositoryOf } from "../repository/behind-base.ts";
import { type OpenTarget, prepareTarget } from "../repository/open-target.ts";
import { keepStaged } from "../repository/staged.ts";
import { tieOpened } from "../sessions/choose-space.ts";
import { findSession } from "../sessions/find.ts";
import type { Capture } from "../state/captures.ts";
import { Departure } from "./departure.ts";
import { openChanges } from "./open-changes.ts";

interface Opened extends ConversationCheckout {
  session: SessionId;
  name: string;
  checkpoint: CheckpointId | null;
  path: string;
  site: OpenTarget["kind"];
  /** The git branch that is now checked out. */
  branch: string | null;
  head: Oid | null;
  imported?: true;
}

/** Opens a session in an existing clone or in a new directory. Whatever was there is captured first. */
export async function open(device: Device, request: Request<"open">, call: Call): Promise<Opened> {
  const { session, ref } = await findSession(device, request, call);
  const named = await resolveRef({ session, workspace: null }, request.ref ?? ref);
  if (session.header.imported && (named.kind !== "checkpoint" || named.checkpoint.imported))
    return openImported(session, named, request, call);
  const target = await prepareTarget(session, baseUnder(named.anchor), request, call).catch((error: unknown) =>
    openChanges(session, named, request, error, call),
  );
  if ("incomplete" in target) return target;
  const { root, kind } = target;
  const [part] = await Promise.all([conversationAt(session, named, call), fetchPoint(session, named, call)]);

  return device.workspaces.withLock(root, call, async (found) => {
    // What `open` displaces must not go into a provisional session, which expires.
    const previous = found?.session.isProvisional && found.session.id !== session.id ? null : found;
    const repository = await repositoryOf(session, root);
    if (repository) await refuseIfBusy(repository);
    const same = previous?.session.id === session.id ? previous : null;
    const git = repository && (await planBranch(session, repository, named, previous, call));
    const leavesGit = git?.past?.isCurrent ?? false;
    const parked = repository && previous ? await park(previous, repository) : [];
    const departure = previous && !same ? await Departure.of(previous) : null;
    if (repository && previous && !leavesGit) await keepStaged(previous, repository, "open");
    const workspace = same ?? (await takeOver(session, root, repository, call));
    if (repository && !previous) await keepStaged(workspace, repository, "open", "all");

    const point = git?.past?.led ? await keepingOthersWork(workspace, named, [], git.past.led) : named;
    // The checkout moves `workspace` on, and may capture again afterwards.
    const before = device.workspaces.bind(workspace.record, session, call);
    const plan: CheckoutPlan = {
      action: "open",
      position: point.position,
      anchor: point.anchor,
      contents: point.contents,
      undoable: same !== null,
      ignored: ignoredIn(point),
      wasCaptured: point.kind === "capture",
      setAside: same
        ? undefined
        : (held, ignored) =>
            departure ? departure.capture(before, held, ignored) : captureDisplaced(before, held, point, ignored),
      changes: same ? [] : [device.undoLog.set(root, []), ...parked],
      afterWriting:
        repository && git && !leavesGit ? () => followPlan(workspace, repository, git, kind !== "existing") : undefined,
    };
    // A conversation that was going on in this directory does not belong to the session that is being opened.
    const foreign = same
      ? undefined
      : { context: null, part: null, isNew: false, found: await liveConversation(workspace) };
    const result = await checkOutWithConversation(workspace, plan, { part, left: foreign });
    if (departure && result.wip)
      call.warn(`the unsaved work is kept in the session "${departure.session.header.name}", as ${short(result.wip)}`);
    await tieOpened(workspace, { root, repository });
    const { branch } = workspace.record;
    return {
      ...result,
      session: session.id,
      name: session.header.name,
      checkpoint: point.position,
      path: root,
      site: kind,
      branch,
      head: workspace.record.git?.head ?? null,
    };
  });
}

/** Opens only the conversation of an imported checkpoint. The directory keeps its files and its session. */
async function openImported(session: Session, point: Point, request: Request<"open">, call: Call): Promise<Opened> {
  if (point.kind !== "checkpoint")
    throw new WaymarkError(
      "not-a-checkpoint",
      `"${session.header.name}" holds imported conversations, and no files`,
      `name one with --at; \`waymark log --session ${short(session.id)}\` lists them`,
    );
  const { root, ...resume } = await resumeImported({ session, checkpoint: point.checkpoint }, request, call);
  const nothing = { changes: [], wip: null, branch: null, head: null, switched: false };
  return {
    ...nothing,
    session: session.id,
    name: session.header.name,
    checkpoint: point.position,
    path: root,
    site: "existing",
    resume,
    imported: true,
  };
}

/** Describes the capture of what a directory held before any session was open in it. Null if git has all of that. */
async function captureDisplaced(
  workspace: Workspace,
  held: Contents,
  point: Point,
  ignored: RepoPath[],
): Promise<Capture | null> {
  if (sameContents(held, workspace.saved) || sameContents(held, point.contents)) return null;
  return { ...workspace.capture("wip", "Unsaved work before open", held), ignored, displaced: "all" };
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
