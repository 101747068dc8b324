import type { SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { DocumentEdit, PendingUpload } from "../../sync/replica.ts";
import { StoredParcels } from "../../sync/stored-parcels.ts";
import { type CatalogueFact, subjectOf } from "../../timeline/catalogue.ts";
import type { Session } from "../core/session.ts";
import type { Space } from "../core/space.ts";

/** A log entry's size is limited, so a long session is split into several updates. */
const FACTS_PER_EDIT = 500;

/**
 * Returns the edits that record a session again in the space `to`, under `name`. Every fact keeps its ids and its order.
 * Facts that list blobs are left out, since they describe the old store: the objects are uploaded afresh.
 */
export async function editsToMove(session: Session, to: Space, name: string, call: Call): Promise<DocumentEdit[]> {
  const { id, space, timeline, header } = session;
  // The new space has some of the session already if this home is a backup from before an earlier move.
  const arrived = await to.replica.timeline(id);
  const facts = without(timeline.allFacts(), arrived.allFacts()).filter((fact) => !("blobs" in fact));
  const uploads = await uploadsOf(session, call);
  const time = (await space.replica.activity()).get(id) ?? header.time;
  const edits: DocumentEdit[] = [];
  for (let at = 0; at < facts.length; at += FACTS_PER_EDIT)
    edits.push({ document: id, time, facts: facts.slice(at, at + FACTS_PER_EDIT), uploads: at === 0 ? uploads : [] });
  for (const fact of facts) {
    const text = fact.type === "checkpoint" && timeline.text(fact.id);
    if (text) edits.push({ document: id, time, texts: { [fact.id]: text } });
  }
  const listing = await catalogueFacts(id, space, to, call);
  const named = listing.map((fact) => (fact.type === "session" ? { ...fact, session: { ...header, name } } : fact));
  return named.length > 0 ? [...edits, { document: "catalogue", facts: named }] : edits;
}

function without<Fact>(facts: Fact[], known: Fact[]): Fact[] {
  const texts = new Set(known.map((fact) => JSON.stringify(fact)));
  return facts.filter((fact) => !texts.has(JSON.stringify(fact)));
}

/** Returns the catalogue's facts about a session. A URL that leads to another session, in either space, stays with it. */
async function catalogueFacts(id: SessionId, from: Space, to: Space, call: Call): Promise<CatalogueFact[]> {
  const [source, target] = [await from.replica.catalogue(), await to.replica.catalogue()];
  const [ours, theirs] = [source.links(), target.links()];
  const own = source.allFacts().filter((fact) => subjectOf(fact) === id);
  return without(own, target.allFacts()).filter((fact) => {
    if (fact.type !== "link") return true;
    if (ours.get(fact.url) !== id) return false;
    const holder = theirs.get(fact.url);
    if (holder) call.warn(`${fact.url} still leads to the session "${target.session(holder)?.name}"`);
    return !holder;
  });
}

/**
 * Lists all that the session has uploaded or is about to upload, and makes sure that its objects are on this device.
 * Trees that `gc` has freed are left out.
 */
async function uploadsOf(session: Session, call: Call): Promise<PendingUpload[]> {
  const { id, space, timeline, localObjects } = session;
  const stored = new StoredParcels(timeline, (await space.replica.catalogue()).retired);
  const waiting = (await space.replica.outbox()).flatMap(({ document, cargo }) => (document === id ? cargo : []));
  const [anchors, trees]: [PendingUpload[], PendingUpload[]] = [[], []];
  for (const upload of [...stored.wanted(() => false), ...waiting]) {
    if (upload.kind === "anchor") {
      const range = await localObjects.anchorRange(upload.commit);
      if (range) anchors.push({ ...upload, from: upload.from === range.from ? upload.from : null });
      continue;
    }
    if (stored.has(upload)) await session.fetch(upload.roots, call);
    if (await localObjects.holds(upload.roots))
      trees.push({ ...upload, ground: (await localObjects.holds(upload.ground)) ? upload.ground : [] });
  }
  return [...anchors, ...trees];
}
