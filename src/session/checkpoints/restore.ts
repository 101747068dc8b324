import { relative } from "node:path";
import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import { pick } from "../../domain/pick.ts";
import { isWithin, type RepoPath, toRepoPath } from "../../git/objects/path.ts";
import { lookUp } from "../../git/objects/trees.ts";
import type { Call } from "../../runtime/call.ts";
import { type Contents, sameAnchor } from "../../timeline/facts.ts";
import { withPathsFrom } from "../../workspace/changes.ts";
import { type ConversationCheckout, checkOutWithConversation, conversationAt } from "../conversation/checkout.ts";
import { auditFact } from "../core/audit-fact.ts";
import type { CheckoutPlan } from "../core/checkout.ts";
import type { Device } from "../core/device.ts";
import { directoryWork } from "../core/directory-work.ts";
import { fetchPoint, ignoredIn, type Point, pointAsSaved, resolveRef } from "../core/points.ts";
import { PERSONAL } from "../core/space.ts";
import type { Workspace } from "../core/workspace.ts";
import { noSessionIn } from "../core/workspaces.ts";
import { keepingOthersWork } from "../following/going-back.ts";
import { refuseOtherRepository } from "../repository/same-repository.ts";
import { pauseAutosave } from "../sessions/autosave-guard.ts";
import { prepareSession } from "../sessions/new.ts";
import { pathInWorkspace, realPath } from "../state/paths.ts";

interface Restored extends ConversationCheckout {
  /** The position afterwards. */
  checkpoint: CheckpointId | null;
  dryRun: boolean;
}

/** Goes to a checkpoint, a capture or the base. Unsaved work becomes a WIP capture first. */
export function restore(device: Device, request: Request<"restore">, call: Call): Promise<Restored> {
  const { cwd, ref, paths = [], dryRun = false } = request;
  if (request.only === "conversation" && paths.length > 0)
    throw new WaymarkError("usage", "paths were given with `--only conversation`", "leave out one or the other");
  const only = paths.length > 0 ? "paths" : request.only;
  const root = device.workspaces.rootOf(cwd);
  return device.workspaces.withLock(root, call, async (open) => {
    const workspace = open ?? (await sessionForKeptWork(device, root, ref, call));
    workspace.callerDirectory = toRepoPath(relative(root, realPath(cwd)));
    const { session } = workspace;
    const named = await resolveRef({ session, workspace }, ref);
    const point =
      only === "conversation"
        ? named
        : await pointToRestore(
            workspace,
            named,
            request.asSaved,
            paths.map((path) => pathInWorkspace(root, cwd, path)),
          );
    const part = only && only !== "conversation" ? undefined : await conversationAt(session, point, call);
    if (only === "conversation" && !part)
      throw new WaymarkError("no-conversation", `${ref} holds no conversation`, "see `waymark log` for one that does");
    const plan =
      only === "conversation"
        ? await planKeepingFiles(workspace)
        : only === "paths"
          ? await someFiles(workspace, point, cwd, paths)
          : planForAllFiles(workspace, point);
    const detail = { unsaved: point.kind === "capture" };
    const facts = [auditFact(device, only ? `restore-${only}` : "restore", workspace.position, point.position, detail)];
    const isFromOutside = point.kind === "capture" && (point.isCopy || point.capture.displaced === "all");
    const wouldShare = isFromOutside && only !== "conversation" && session.space.sharedWith;
    const pauses = wouldShare || (isFromOutside && session.isProvisional);
    const changes = [...(plan.changes ?? []), ...(pauses ? [pauseAutosave(workspace)] : [])];
    const result = await checkOutWithConversation(workspace, { ...plan, facts, changes, dryRun }, { part });
    if (!open && !dryRun)
      call.warn(`no session was open here, so "${session.header.name}" was started in your personal space`);
    else if (wouldShare && !dryRun)
      call.warn(
        `this work is not from "${session.header.name}"; a save here would share it with ${wouldShare}, so autosave waits until you save`,
      );
    return { checkpoint: plan.position, dryRun, ...result };
  });
}

/**
 * Prepares a session in a directory that has none, if `ref` names work that was set aside there. Only the checkout
 * records it. It is a personal one, because the user has not chosen to share that work.
 */
async function sessionForKeptWork(device: Device, root: string, ref: string, call: Call): Promise<Workspace> {
  if (!pick("ref", ref, await directoryWork(device, root))) throw await noSessionIn(device, root);
  return prepareSession(device, root, { space: PERSONAL }, call);
}

/**
 * Returns the point whose files going back to `point` writes, and fetches them. They keep what git has brought in since,
 * unless `asSaved`. `paths` are the only ones that will be written, if any are given.
 */
export async function pointToRestore(
  workspace: Workspace,
  point: Point,
  asSaved = false,
  paths: RepoPath[] = [],
): Promise<Point> {
  const { session, call } = workspace;
  if (!asSaved) await refuseOtherRepository(workspace);
  const wanted = asSaved ? pointAsSaved({ session, workspace }, point) : point;
  await fetchPoint(session, wanted, call);
  return asSaved ? wanted : keepingOthersWork(workspace, wanted, paths);
}

/** Returns a plan that changes neither the files nor the position. */
export async function planKeepingFiles(workspace: Workspace): Promise<CheckoutPlan & { from: Contents }> {
  const { contents } = await workspace.snapshot();
  const { position, anchor, record } = workspace;
  return { action: "restore", position, anchor, contents, from: contents, merging: record.merging, undoable: true };
}

export function planForAllFiles({ device, anchor: before, record, call }: Workspace, point: Point): CheckoutPlan {
  const { position, anchor, contents } = point;
  if (!sameAnchor(anchor, record.git?.led?.anchor ?? before))
    call.warn("that point rests on another anchor, so `git status` will show the base's changes too");
  const consumed =
    point.kind === "capture" && point.capture.kind === "wip" && !point.isCopy
      ? device.captures.consume(point.capture, device.clock.now())
      : [];
  return {
    action: "restore",
    position,
    anchor,
    contents,
    ignored: ignoredIn(point),
    wasCaptured: point.kind === "capture",
    undoable: true,
    changes: consumed,
  };
}

async function someFiles(workspace: Workspace, point: Point, cwd: string, paths: string[]): Promise<CheckoutPlan> {
  const { objects } = workspace.session;
  const staying = await planKeepingFiles(workspace);
  const { from } = staying;
  const chosen = paths.map((path) => pathInWorkspace(workspace.root, cwd, path));
  const holds = async ({ files, raw }: Contents, path: RepoPath): Promise<boolean> =>
    (await lookUp(objects, files, path)) !== null || (await lookUp(objects, raw, path)) !== null;
  for (const [at, path] of chosen.entries()) {
    if ((await holds(point.contents, path)) || (await holds(from, path)) || (await workspace.layout(from).at(path)))
      continue;
    throw new WaymarkError(
      "unknown-path",
      `${paths[at]} is neither in the workspace nor at that point`,
      "check the path with `waymark show`",
    );
  }
  const ignored = ignoredIn(point).filter((path) => chosen.some((top) => isWithin(path, top)));
  return {
    ...staying,
    contents: await withPathsFrom(objects, from, point.contents, chosen),
    ignored,
    wasCaptured: point.kind === "capture",
    replacing: chosen,
  };
}
