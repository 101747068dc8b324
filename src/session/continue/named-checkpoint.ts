import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { resolveRef } from "../core/points.ts";
import { findSession } from "../sessions/find.ts";
import { type Destination, rootFor } from "./plan.ts";

/** Plans to open the checkpoint that `at` names, in the directory where its session would be continued. */
export async function planForCheckpoint(
  device: Device,
  { cwd, session: name, at = "@" }: Request<"continue">,
  call: Call,
): Promise<Destination> {
  if (name === undefined)
    throw new WaymarkError("usage", "--at needs a session", "name one, as in `waymark continue SESSION --at REF`");
  const { session } = await findSession(device, { cwd, session: name }, call);
  const point = await resolveRef({ session, workspace: null }, at);
  if (point.kind === "capture")
    throw new WaymarkError("usage", `"${at}" is a capture, and not a checkpoint`, `run \`waymark restore ${at}\``);
  const root = await rootFor({ device, root: device.workspaces.rootOf(cwd), call }, session);
  return { kind: "open", cwd: root, session, checkpoint: point.position, step: null };
}
