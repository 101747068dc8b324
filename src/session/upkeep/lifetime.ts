import type { Request } from "../../api/operations.ts";
import type { SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { DAY } from "../../runtime/durations.ts";
import { collectStore } from "../../sync/collect.ts";
import type { CatalogueFact } from "../../timeline/catalogue.ts";
import type { Device } from "../core/device.ts";
import { mentionKept } from "../core/own-work.ts";
import { Session } from "../core/session.ts";
import { collectHere } from "./gc.ts";

interface Named {
  session: SessionId;
  name: string;
}

async function recordFact(device: Device, name: string, fact: (session: SessionId) => CatalogueFact): Promise<Named> {
  const { id, header, space } = await Session.find(device, name);
  await space.replica.commit([{ document: "catalogue", facts: [fact(id)] }]);
  return { session: id, name: header.name };
}

/** Archives a session, or unarchives it. An archived session is left out of lists, and loses nothing. */
export function archive(device: Device, { session, archived = true }: Request<"archive">): Promise<Named> {
  return recordFact(device, session, (id) => ({ type: "archive", session: id, archived }));
}

/** Sets after how many days with no change `gc` drops a session's checkpoints. */
export function retain(device: Device, { session, days }: Request<"retain">): Promise<Named> {
  return recordFact(device, session, (id) => ({ type: "retention", session: id, days }));
}

/** Erases a session from the store and this device at once, and from each other device when that next syncs. */
export async function erase(device: Device, request: Request<"erase">, call: Call): Promise<Named> {
  const { id, header, space } = await Session.find(device, request.session);
  const [problem] = await space.sync.round(call, { thorough: true, push: false });
  if (problem) throw problem;
  const captures = await device.captures.list(id);
  await space.membership.erase(space.store, id);
  // Delete at once only the blobs that no fact names any more. Other sessions' drops keep their grace period.
  await collectStore(space.sync, { graceMs: 36_500 * DAY, orphanGraceMs: 0, dryRun: false }, call);
  await collectHere(device, call);
  await mentionKept(device, captures, call);
  return { session: id, name: header.name };
}
