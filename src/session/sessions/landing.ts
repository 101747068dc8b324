// Lets a request name its session by whatever `open` takes, and makes reading start at what that names.
import type { Request } from "../../api/operations.ts";
import { codeOf } from "../../domain/errors.ts";
import type { CheckpointId, SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { type Landing, type Locator, type View, withView } from "../core/points.ts";
import { Session } from "../core/session.ts";
import { followAll } from "../following/follow-all.ts";
import { pullIfPossible } from "../syncing/sync.ts";
import { findHere } from "./find.ts";

/** Finds a session as `open` does. An id or a name that this device knows needs no pull, so it costs nothing. */
export async function findNamed(
  device: Device,
  { cwd, session: text, offline = false }: { cwd?: string; session: string; offline?: boolean },
  call: Call,
): Promise<{ session: Session; landing: Landing | undefined }> {
  try {
    return { session: await Session.find(device, text), landing: undefined };
  } catch (error) {
    if (codeOf(error) !== "unknown-session") throw error;
  }
  if (!offline) {
    await followAll(device, call);
    await pullIfPossible(device.spaces.all(), call);
  }
  return findHere({ device, cwd, call, offline }, text);
}

export async function locate(
  device: Device,
  { text, ...request }: Request<"locate">,
  call: Call,
): Promise<{ session: SessionId; checkpoint: CheckpointId | null }> {
  const { session, landing } = await findNamed(device, { ...request, session: text.trim() }, call);
  return { session: session.id, checkpoint: landing?.checkpoint ?? null };
}

/** As `withView`, for an operation that only reads. A landing shows the same in every directory, so it has no workspace. */
export function withReadView<Result>(
  device: Device,
  locator: Locator,
  call: Call,
  work: (view: View) => Promise<Result>,
): Promise<Result> {
  return withView(device, locator.landing ? { ...locator, cwd: undefined } : locator, call, work);
}
