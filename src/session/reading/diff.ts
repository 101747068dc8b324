import { isUtf8 } from "node:buffer";
import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { type FileStat, patchBetween, statBetween } from "../../git/diff/patch.ts";
import { showPath } from "../../git/objects/path.ts";
import type { Call } from "../../runtime/call.ts";
import { comparableTrees } from "../../workspace/changes.ts";
import type { Layout } from "../../workspace/layout.ts";
import type { Device } from "../core/device.ts";
import { fetchLayout, type View } from "../core/points.ts";
import { alignedTo } from "../following/going-back.ts";
import { resolveReadable } from "../proposals/proposal.ts";
import { withReadView } from "../sessions/landing.ts";
import { pathInWorkspace } from "../state/paths.ts";
import { readableTrees } from "./without-anchor.ts";

export interface Diff {
  files: FileStat[];
  patch: string;
  /** The exact bytes, when the patch is not UTF-8. */
  patchBase64: string | null;
}

export function diff(device: Device, request: Request<"diff">, call: Call): Promise<Diff> {
  return withReadView(device, request, call, async (view) => {
    const { session, workspace } = view;
    // A commit or a pull request has no unsaved changes, so its diff is the whole of it.
    const { from: start = view.landing ? "base" : "@", to: end = view.landing && "@" } = request;
    const to = end === undefined ? null : await resolveReadable(view, end);
    const named = await resolveReadable(view, start);
    const from = await alignedTo(view, named, to?.anchor ?? workspace?.anchor ?? named.anchor, call);
    const now = async (): Promise<Layout> => {
      if (workspace) return workspace.layout((await workspace.snapshot()).contents);
      throw new WaymarkError(
        "usage",
        "this session is not open here, so it has no unsaved changes to show",
        "name two points to compare",
      );
    };
    const trees =
      to === null
        ? await comparableTrees(session.objects, await fetchLayout(view, from, call), await now())
        : await readableTrees(view, from, to, call);
    return describeDiff(view, trees, pathsIn(view, request.cwd, request.paths ?? []), !request.stat);
  });
}

/**
 * Converts paths typed in `cwd` to paths from the workspace's root. Without a `cwd` or a workspace, it takes them to
 * start at the root already.
 */
export function pathsIn({ workspace }: View, cwd: string | undefined, paths: string[]): string[] {
  const [root, from] = workspace && cwd !== undefined ? [workspace.root, cwd] : ["/", "/"];
  return paths.map((path) => showPath(pathInWorkspace(root, from, path)));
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
