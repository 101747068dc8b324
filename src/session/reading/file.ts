import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { toRepoPath } from "../../git/objects/path.ts";
import { GITLINK } from "../../git/objects/tree-format.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { fetchLayout, resolveRef } from "../core/points.ts";
import { withReadView } from "../sessions/landing.ts";

const LARGEST = 8 * 2 ** 20;

/**
 * Reads one file at a point. With no ref, it reads the workspace's file, or without a workspace the latest
 * checkpoint's.
 */
export function file(
  device: Device,
  request: Request<"file">,
  call: Call,
): Promise<{ size: number; base64: string | null }> {
  return withReadView(device, request, call, async (view) => {
    const { session, workspace } = view;
    const layout =
      workspace && request.ref === undefined
        ? workspace.layout((await workspace.snapshot()).contents)
        : await fetchLayout(view, await resolveRef(view, request.ref ?? "@"), call);
    const path = toRepoPath(request.path);
    const entry = (await layout.file(path)) ?? (await layout.at(path));
    if (entry) await session.objects.promised.fetch([entry.oid]);
    const info = entry && entry.mode !== GITLINK ? await session.objects.info(entry.oid) : null;
    if (!entry || !info)
      throw new WaymarkError("unknown-path", `there is no file ${request.path} at that point`, "see `waymark show`");
    const bytes = info.size > LARGEST ? null : await session.objects.read(entry.oid, "blob");
    return { size: info.size, base64: bytes?.toString("base64") ?? null };
  });
}
