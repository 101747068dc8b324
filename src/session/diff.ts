import { isUtf8 } from "node:buffer";
import type { Call } from "../call.ts";
import { WaymarkError } from "../errors.ts";
import { type FileStat, patchBetween, statBetween } from "../git/patch.ts";
import { showPath } from "../git/path.ts";
import type { Oid } from "../ids.ts";
import { comparableTrees } from "../workspace/changes.ts";
import type { Layout } from "../workspace/layout.ts";
import type { Device } from "./device.ts";
import { fetchPoint, type Locator, type Point, type View, withView } from "./points.ts";
import { resolveReadable } from "./proposals/proposal.ts";
import { pathInWorkspace } from "./restore.ts";

export interface DiffRequest extends Locator {
  /** By default the position. */
  from?: string;
  /** By default the files as they are now. */
  to?: string;
  paths?: string[];
  /** Leaves out the patch. */
  stat?: boolean;
}

export interface Diff {
  files: FileStat[];
  patch: string;
  /** The exact bytes, when the patch is not UTF-8. */
  patchBase64: string | null;
}

export function diff(device: Device, request: DiffRequest, call: Call): Promise<Diff> {
  return withView(device, request, call, async (view) => {
    const { session, workspace } = view;
    const layoutOf = async (ref: string): Promise<Layout> => fetchLayout(view, await resolveReadable(view, ref), call);
    const now = async (): Promise<Layout> => {
      if (workspace) return workspace.layout((await workspace.snapshot()).contents);
      throw new WaymarkError(
        "usage",
        "this session is not open here, so it has no unsaved changes to show",
        "name two points to compare",
      );
    };
    const trees = await comparableTrees(
      session.objects,
      await layoutOf(request.from ?? "@"),
      request.to === undefined ? await now() : await layoutOf(request.to),
    );
    return describeDiff(view, trees, pathsIn(view, request.cwd, request.paths ?? []), !request.stat);
  });
}

/** Paths as they were typed in `cwd`, from the top of the workspace. Without one they are from the top already. */
export function pathsIn({ workspace }: View, cwd: string | undefined, paths: string[]): string[] {
  const [root, from] = workspace && cwd !== undefined ? [workspace.root, cwd] : ["/", "/"];
  return paths.map((path) => showPath(pathInWorkspace(root, from, path)));
}

/** The trees whose difference is what changed from one point to another. */
export async function treesBetween(view: View, from: Point, to: Point, call: Call): Promise<[Oid, Oid]> {
  return comparableTrees(view.session.objects, await fetchLayout(view, from, call), await fetchLayout(view, to, call));
}

export async function fetchLayout({ session }: View, point: Point, call: Call): Promise<Layout> {
  await fetchPoint(session, point, call);
  return session.layout(point.contents, point.anchor);
}

export async function describeDiff(
  { session }: View,
  [from, to]: [Oid, Oid],
  paths: string[],
  withPatch: boolean,
): Promise<Diff> {
  const [files, patch] = await Promise.all([
    statBetween(session.objects, from, to, paths),
    withPatch ? patchBetween(session.objects, from, to, paths) : Buffer.alloc(0),
  ]);
  return { files, patch: patch.toString(), patchBase64: isUtf8(patch) ? null : patch.toString("base64") };
}
