import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { whatHostMayKeep } from "../../store/location.ts";
import { GRACE_MS } from "../../sync/grace.ts";
import { collectStore } from "../../sync/upkeep/collect.ts";
import type { CatalogueFact } from "../../timeline/catalogue.ts";
import type { Device } from "../core/device.ts";
import { mentionKept } from "../core/own-work.ts";
import { Session } from "../core/session.ts";
import { untieErased } from "../sessions/choose-space.ts";
import { eraseProvisional } from "./expire-provisional.ts";
import { collectHere } from "./gc.ts";
import { retentionDays } from "./retention.ts";

interface Named {
  session: SessionId;
  name: string;
}

async function recordFact({ id, header, space }: Session, fact: CatalogueFact): Promise<Named> {
  await space.replica.commit([{ document: "catalogue", facts: [fact] }]);
  return { session: id, name: header.name };
}

/** Archives a session, or unarchives it. An archived session is left out of lists, and loses nothing. */
export async function archive(device: Device, { session: name, archived = true }: Request<"archive">): Promise<Named> {
  const session = await Session.find(device, name);
  return recordFact(session, { type: "archive", session: session.id, archived });
}

/** Sets after how many days with no change `gc` drops a session's checkpoints. */
export async function retain(device: Device, { session: name, days }: Request<"retain">): Promise<Named> {
  const session = await Session.find(device, name);
  const { id, space, timeline } = session;
  const [{ chain }, catalogue] = [space.membership, await space.replica.catalogue()];
  const writers = new Set(
    [...timeline.facts("anchor").slice(0, 1), ...timeline.facts("checkpoint")].map(({ stamp }) => stamp.device),
  );
  for (const author of writers) {
    if (days === null || chain.mayShorten(device.identity.id, author)) continue;
    if (days < retentionDays(chain, catalogue, id, author))
      throw new WaymarkError(
        "not-allowed",
        `"${session.header.name}" has work by ${session.authorOf(author)}, and only an admin or its author may make that expire sooner`,
        "ask an admin; `waymark archive` leaves the session out of lists, and loses nothing",
      );
  }
  return recordFact(session, { type: "retention", session: id, days });
}

/** Erases a session from the store and this device at once, and from each other device when that next syncs. */
export async function erase(device: Device, request: Request<"erase">, call: Call): Promise<Named> {
  const session = await Session.find(device, request.session);
  const { id, header, space } = session;
  if (session.isProvisional) {
    await eraseProvisional(session);
    await collectHere(device, call);
    return { session: id, name: header.name };
  }
  const roots = device.workspaces.all().flatMap((record) => (record.session === id ? [record.root] : []));
  const captures = await device.captures.list(id);
  await space.sync.erase(id, call);
  await untieErased(session, roots, call);
  // The erasure retires the session's blobs. An unnamed blob may be left from its unfinished upload, but goes at once only
  // where it cannot be another person's upload. Other sessions' drops keep their grace period.
  const { chain } = space.membership;
  const isAlone = [...chain.members.values()].every(
    (one) => one.revoked || chain.isSamePerson(one.id, device.identity.id),
  );
  const orphanGraceMs = isAlone ? 0 : GRACE_MS;
  await collectStore(space.sync, { graceMs: Number.POSITIVE_INFINITY, orphanGraceMs, dryRun: false }, call);
  const mayKeep = whatHostMayKeep(space.location);
  if (mayKeep) call.warn(mayKeep);
  await collectHere(device, call);
  await mentionKept(device, captures, call);
  return { session: id, name: header.name };
}
