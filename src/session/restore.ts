import { basename, dirname, join, relative, resolve } from "node:path";
import type { Call } from "../call.ts";
import { WaymarkError } from "../errors.ts";
import { type RepoPath, toRepoPath } from "../git/path.ts";
import { lookUp } from "../git/trees.ts";
import type { CheckpointId } from "../ids.ts";
import { anchorId, type Contents } from "../timeline/facts.ts";
import { withPathsFrom } from "../workspace/changes.ts";
import { auditFact } from "./audit-fact.ts";
import { conversationAt, type Return, travelWith } from "./conversation/go-back.ts";
import type { Device } from "./device.ts";
import { fetchPoint, type Point, resolveRef } from "./points.ts";
import type { Journey } from "./travel.ts";
import type { Workspace } from "./workspace.ts";
import { realPath } from "./workspaces.ts";

export type Only = "files" | "conversation";

export interface RestoreRequest {
  cwd: string;
  ref: string;
  /** With `conversation` the position stays. */
  only?: Only;
  /** Only these files change, and the position stays. */
  paths?: string[];
  dryRun?: boolean;
}

export interface Restored extends Return {
  /** The position afterwards. */
  checkpoint: CheckpointId | null;
  dryRun: boolean;
}

/** Goes to a checkpoint, a capture or the base. Unsaved work becomes a WIP capture first. */
export function restore(device: Device, request: RestoreRequest, call: Call): Promise<Restored> {
  const { cwd, ref, paths = [], dryRun = false } = request;
  if (request.only === "conversation" && paths.length > 0)
    throw new WaymarkError("usage", "paths were given with `--only conversation`", "leave out one or the other");
  const only = paths.length > 0 ? "paths" : request.only;
  return device.workspaces.use(cwd, call, async (workspace) => {
    const { session } = workspace;
    const point = await resolveRef({ session, workspace }, ref);
    const part = only && only !== "conversation" ? undefined : await conversationAt(session, point, call);
    if (only === "conversation" && !part)
      throw new WaymarkError("no-conversation", `${ref} holds no conversation`, "see `waymark log` for one that does");
    if (only !== "conversation") await fetchPoint(session, point, call);
    const journey =
      only === "conversation"
        ? await noFiles(workspace)
        : only === "paths"
          ? await someFiles(workspace, point, cwd, paths)
          : allFiles(workspace, point);
    const facts = [auditFact(device, only ? `restore-${only}` : "restore", workspace.position, point.position)];
    const arrival = await travelWith(workspace, { ...journey, facts, dryRun }, { part });
    return { checkpoint: journey.position, dryRun, ...arrival };
  });
}

/** A journey on which the files and the position stay. */
export async function noFiles(workspace: Workspace): Promise<Journey & { from: Contents }> {
  const { contents } = await workspace.snapshot();
  const { position, anchor, record } = workspace;
  return { action: "restore", position, anchor, contents, from: contents, merging: record.merging, undoable: true };
}

export function allFiles({ device, anchor: before, call }: Workspace, point: Point): Journey {
  const { position, anchor, contents } = point;
  if (anchorId(anchor) !== anchorId(before))
    call.warn("that point rests on another anchor, so `git status` will show the base's changes too");
  const consumed =
    point.kind === "capture" && point.capture.kind === "wip"
      ? device.captures.consume(point.capture, device.clock.now())
      : [];
  return { action: "restore", position, anchor, contents, undoable: true, changes: consumed };
}

async function someFiles(workspace: Workspace, point: Point, cwd: string, paths: string[]): Promise<Journey> {
  const { objects } = workspace.session;
  const staying = await noFiles(workspace);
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
  return { ...staying, contents: await withPathsFrom(objects, from, point.contents, chosen) };
}

/** A path as the user typed it in `cwd`, from the top of the workspace. */
export function pathInWorkspace(root: string, cwd: string, path: string): RepoPath {
  const given = resolve(realPath(cwd), path);
  // The last name may itself be a symlink that is meant; only the way to the workspace is resolved.
  const inside = relative(
    root,
    `${given}/`.startsWith(`${root}/`) ? given : join(realPath(dirname(given)), basename(given)),
  );
  if (inside !== ".." && !inside.startsWith("../")) return toRepoPath(inside);
  throw new WaymarkError("unknown-path", `${path} is outside the workspace ${root}`, "give a path inside it");
}
