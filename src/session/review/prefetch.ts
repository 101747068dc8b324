// Downloads a session's many small parcels in batches. Fetched one by one, those of 200 turns take 400 git processes.
import { buffer } from "node:stream/consumers";
import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { importTogether } from "../../git/packs/import-together.ts";
import { checkDelivered } from "../../git/packs/packs.ts";
import type { Call } from "../../runtime/call.ts";
import { Download } from "../../sync/blobs.ts";
import type { Parcel } from "../../sync/stored-parcels.ts";
import type { Anchor } from "../../timeline/facts.ts";
import { fetchAnchor } from "../core/anchors.ts";
import { type Session, treesOf } from "../core/session.ts";

const LARGEST_BATCH = 16 * 2 ** 20;
/** Fewer parcels are not worth a batch. */
const FEWEST = 8;

/** The trees of a checkpoint's files or context, and those of its parent. */
interface Wanted {
  roots: Oid[];
  parent: Oid[];
}

async function importAll(session: Session, parcels: Parcel[], call: Call): Promise<void> {
  const { objects, localObjects, device } = session;
  const streams = parcels.map(({ blobs }) => blobs);
  const download = new Download(await session.space.sync.parcelContext(session.id, call), streams);
  let [packs, bytes, start]: [Buffer[], number, number] = [[], 0, 0];
  for (const [done, { blobs }] of parcels.entries()) {
    call.signal?.throwIfAborted();
    const report = (): void => call.progress({ step: "downloading", done, total: parcels.length });
    const pack = await buffer(download.take(blobs.length, report));
    packs.push(pack);
    bytes += pack.length;
    if (bytes < LARGEST_BATCH && done < parcels.length - 1) continue;
    await importTogether(objects, packs);
    const batch = parcels.slice(start, done + 1);
    for (const parcel of batch) await checkDelivered(objects, parcel);
    await device.database.write(localObjects.hold(batch.flatMap(({ roots }) => roots)));
    [packs, bytes, start] = [[], 0, done + 1];
  }
}

async function fetchSeries(session: Session, series: Wanted[], call: Call): Promise<void> {
  const { timeline, localObjects, space } = session;
  const { retired } = await space.replica.catalogue();
  const planned = new Map<string, Parcel>();
  for (const { roots, parent } of series) {
    const parcels = timeline.parcels(roots);
    if (parcels.length === 0 || planned.has(roots.join()) || (await localObjects.holds(roots))) continue;
    const small = parcels.find(
      ({ from, blobs }) =>
        from.join() === parent.join() && blobs.length === 1 && !blobs.some((one) => retired.has(one)),
    );
    if (small && (planned.has(parent.join()) || (await localObjects.holds(parent)))) planned.set(roots.join(), small);
    // A parcel that skips back over several checkpoints repeats their objects, so it cannot be in a batch with them.
    else await session.fetch(roots, call);
  }
  await importAll(session, [...planned.values()], call);
}

/** Fetches the files and the contexts of all checkpoints. What fails here is tried again, and reported, by whatever reads it. */
export async function prefetch(session: Session, call: Call): Promise<void> {
  const { timeline, localObjects } = session;
  const [files, contexts]: [Wanted[], Wanted[]] = [[], []];
  const anchors = new Map<Oid, Anchor>();
  for (const { id, savedOn, context } of timeline.checkpoints()) {
    const [saved, earlier] = [timeline.asSaved(id), savedOn && timeline.checkpoint(savedOn)?.context];
    if (context && !(await localObjects.holds([context])))
      contexts.push({ roots: [context], parent: earlier ? [earlier] : [] });
    if (!saved || (await localObjects.holds(treesOf(saved.contents)))) continue;
    const before = (savedOn && timeline.revision(savedOn, saved.anchor)) ?? session.baseContents(saved.anchor);
    files.push({ roots: treesOf(saved.contents), parent: treesOf(before) });
    anchors.set(saved.anchor.tree, saved.anchor);
  }
  if (files.length + contexts.length < FEWEST) return;
  const fetchFiles = async (): Promise<void> => {
    for (const anchor of anchors.values()) await fetchAnchor(session, anchor, call);
    await fetchSeries(session, files, call);
  };
  for (const outcome of await Promise.allSettled([fetchFiles(), fetchSeries(session, contexts, call)]))
    if (outcome.status === "rejected" && !(outcome.reason instanceof WaymarkError)) throw outcome.reason;
}
