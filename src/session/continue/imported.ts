import type { Output, Request } from "../../api/operations.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { resolveRef } from "../core/points.ts";
import { importedNamed, resumeImported } from "../imports/resume.ts";
import { findHere } from "../sessions/find.ts";

/**
 * Resumes the very checkpoint that is named in an imported session, since the workspace may hold another form of its
 * conversation. Returns null for any other session.
 */
export async function continueImported(
  device: Device,
  request: Request<"continue">,
  call: Call,
): Promise<Output<"continue"> | null> {
  const { cwd, session: name, at, id } = request;
  if (name === undefined) return null;
  // The ordinary plan looks for the session again, and gives the warnings and the errors.
  const { session } = await findHere({ device, cwd, call: { ...call, warn() {} } }, name).catch(() => ({
    session: null,
  }));
  if (!session?.header.imported) return null;
  const point = await resolveRef({ session, workspace: null }, at ?? "@");
  if (point.kind !== "checkpoint" || !point.checkpoint.imported) return null;
  const isNamed = id === undefined || point.checkpoint.imported.conversation.startsWith(id);
  const chosen = isNamed ? { session, checkpoint: point.checkpoint } : await importedNamed(device, id, session);
  if (!chosen) return null;
  const { root, ...resumption } = await resumeImported(chosen, request, call);
  const arrival = { checkpoint: chosen.checkpoint.id, path: root, from: null, wip: null, changes: [] };
  return { ...arrival, ...resumption, session: session.id, name: session.header.name };
}
