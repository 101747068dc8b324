import * as z from "zod";
import type { OperationName } from "../src/api/operations.ts";
import type { Call } from "../src/runtime/call.ts";
import type { Device } from "../src/session/core/device.ts";
import { findNamed } from "../src/session/sessions/landing.ts";

/** `open` and `continue` pull first and find it themselves. `erase` and `share` cannot be undone, so they never infer one. */
const TAKEN_AS_GIVEN: OperationName[] = ["open", "continue", "erase", "share"];

const Naming = z.looseObject({ cwd: z.string().optional(), session: z.string() });

/** Replaces a request's `session`, which may be a commit, a branch or a URL, with the session's id and its landing. */
export async function withSessionFound(
  device: Device,
  name: OperationName,
  request: unknown,
  call: Call,
): Promise<unknown> {
  const given = TAKEN_AS_GIVEN.includes(name) ? undefined : Naming.safeParse(request).data;
  if (!given) return request;
  const { session, landing } = await findNamed(device, { cwd: given.cwd, session: given.session }, call);
  return { ...given, session: session.id, landing };
}
