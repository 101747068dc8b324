import type { Table } from "../../database/table.ts";
import { codeOf, explain, type WaymarkError } from "../../domain/errors.ts";
import type { SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { Store } from "../../store/contract/store.ts";
import type { LogWriter } from "../log-writer.ts";
import type { DocumentId, Outgoing } from "../replica.ts";
import type { RunningUpload, RunningUploads } from "../running-uploads.ts";
import type { WaitingBlobs } from "../waiting-blobs.ts";
import type { Announcements } from "./announcements.ts";
import type { SpaceSyncOptions } from "./options.ts";
import type { Uploader } from "./uploader.ts";

/** The parts of a `SpaceSync` that a push needs. */
interface Sender {
  options: SpaceSyncOptions;
  log: LogWriter;
  announcements: Announcements;
  uploads: RunningUploads;
  uploader: Uploader;
  waitingBlobs: WaitingBlobs;
  done: Table<number>;
}

type UploadWork = (session: SessionId, upload: RunningUpload) => Promise<void>;

/** Returns the outbox without the updates of erased sessions that this device keeps. */
export async function sendable({ replica, membership }: SpaceSyncOptions): Promise<Outgoing[]> {
  return (await replica.outbox()).filter(({ about }) => !about || !membership.chain.erased.has(about));
}

/**
 * Sends the outbox, as far as the item `newest`. It writes blobs, log entries, the head and `changed` in that order,
 * so that whatever a reader can see is complete. `isCurrent` says that the pull read every log.
 */
export async function pushOutbox(
  { options, log, announcements, uploads, uploader, waitingBlobs, done }: Sender,
  store: Store,
  newest: number,
  isCurrent: boolean,
  call: Call,
): Promise<{ pushed: boolean; stuck: WaymarkError[] }> {
  const { replica, database } = options;
  const stuck = new Map<DocumentId, WaymarkError>();
  const attempt = async (document: DocumentId, work: UploadWork): Promise<void> => {
    try {
      if (document !== "catalogue" && !stuck.has(document))
        await uploads.run(document, call, (upload) => work(document, upload));
    } catch (error) {
      // A store error ends the push. Any other error holds back only this session.
      if (codeOf(error)?.startsWith("store-")) throw error;
      stuck.set(document, explain(error));
    }
  };
  const due = async (): Promise<Outgoing[]> =>
    (await sendable(options)).filter(({ lane, n }) => lane === "work" && n <= newest);
  const withUploads = (await due()).filter(({ cargo }) => cargo.length > 0);
  for (const document of new Set(withUploads.map((item) => item.document))) {
    const groups = withUploads
      .filter((item) => item.document === document)
      .map((item) => ({ uploads: item.cargo, whenDone: [replica.markUploaded(item)] }));
    await attempt(document, (session, upload) => uploader.upload(session, groups, upload));
  }
  // A session's updates go in order, as far as the first that still has something to upload.
  const waiting = new Set<DocumentId>();
  const ready = (await due()).filter(({ document, cargo }) => {
    if (cargo.length > 0) waiting.add(document);
    return !waiting.has(document);
  });
  const retired = (await replica.catalogue()).retired.size;
  const causes = retired + (await replica.revivals());
  if (retired > 0 && (causes !== (await done.get("retired")) || ready.some(({ revives }) => revives))) {
    for (const session of await replica.sessionIds())
      await attempt(session, (_session, upload) => uploader.uploadAgain(session, upload));
    // An upload that is still running may rest on a blob that was retired since it began, so the check is made again.
    if (isCurrent && stuck.size === 0 && uploads.isIdle) await database.write([done.put("retired", causes)]);
  }
  const outgoing = [...(await sendable(options)).filter(({ lane }) => lane === "delivery"), ...ready].filter(
    (item) => !uploads.holdsBack(item),
  );
  const pushed = outgoing.length > 0 || (await log.hasUnreportedReads());
  if (pushed) await log.append(await waitingBlobs.batch(store), outgoing);
  else {
    await log.announceIfOwed(store);
    await announcements.settleDoubt(store);
  }
  return { pushed, stuck: [...stuck.values()] };
}
