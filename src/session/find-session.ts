import type { Call } from "../call.ts";
import type { Device } from "./device.ts";
import { Session } from "./session.ts";
import { pullIfPossible } from "./sync.ts";

/** What `open` was asked for, after a pull: the session, and the REF to open it at. */
export async function findSession(
  device: Device,
  request: { cwd: string; session: string },
  call: Call,
): Promise<{ session: Session; ref: string }> {
  const problems = await pullIfPossible(device.spaces.all(), call);
  // A session that is missing after a failed pull is most likely missing because of it.
  const session = await Session.find(device, request.session).catch((error: unknown) =>
    Promise.reject(problems[0] ?? error),
  );
  return { session, ref: "@" };
}
