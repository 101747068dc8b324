import type { Request } from "../../api/operations.ts";
import type { SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { DAY } from "../../runtime/durations.ts";
import { collectStore } from "../../sync/collect.ts";
import type { CatalogueFact } from "../../timeline/catalogue.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import { collectHere } from "./gc.ts";

interface Named {
  session: SessionId;
  name: string;
}

async function note(device: Device, name: string, fact: (session: SessionId) => CatalogueFact): Promise<Named> {
  const { id, header, space } = await Session.find(device, name);
  await space.replica.commit([{ document: "catalogue", facts: [fact(id)] }]);
  return { session: id, name: header.name };
}

/** An archived session is left out of lists, and keeps everything. */
export function archive(device: Device, { session, archived = true }: Request<"archive">): Promise<Named> {
  return note(device, session, (id) => ({ type: "archive", session: id, archived }));
}

export function retain(device: Device, { session, days }: Request<"retain">): Promise<Named> {
  return note(device, session, (id) => ({ type: "retention", session: id, days }));
}

/** Takes a session out of the store and this device now, and out of each other device when it next syncs. */
export async function erase(device: Device, request: Request<"erase">, call: Call): Promise<Named> {
  const { id, header, space } = await Session.find(device, request.session);
  const [problem] = await space.sync.round(call, { thorough: true, push: false });
  if (problem) throw problem;
  await space.membership.erase(space.store, id);
  // Only the blobs that no fact names any more go at once: other sessions' drops keep their grace period.
  await collectStore(space.sync, { graceMs: 36_500 * DAY, orphanGraceMs: 0, dryRun: false }, call);
  await collectHere(device, call);
  return { session: id, name: header.name };
}
