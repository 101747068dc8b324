// Turns a session in the database into records.
import * as z from "zod";
import { parseJson } from "../../files/jsonl.ts";
import { Text } from "../../parsing/entries.ts";
import { fieldOf } from "../../parsing/records.ts";
import type { Session, Snapshot } from "./database.ts";
import { headerRecord, lineOf, type MessageRecord, messageRecord, tagOf } from "./records.ts";

const Revert = z.object({ messageID: z.string(), partID: Text });

export const headerLine = ({ id, directory }: Session, top: string): string =>
  lineOf(headerRecord(id, directory, id === top ? undefined : top));

export interface SessionMessages {
  /** The messages that the user has not taken back, without their tags. */
  ids: string[];
  /** How many of the first came from an import. */
  imported: number;
  record(at: number): MessageRecord;
}

export function messagesOf(snapshot: Snapshot, session: Session): SessionMessages {
  const all = snapshot.messageIds(session.id);
  const revert = Revert.safeParse(parseJson(session.revert ?? "")).data;
  const reverted = revert ? all.indexOf(revert.messageID) : -1;
  const live = reverted < 0 ? all : all.slice(0, reverted + (revert?.partID ? 1 : 0));
  const tag = tagOf(session.id);
  const untagged = (text: string): string => text.replaceAll(tag, "");
  return {
    ids: live.map(untagged),
    imported: live.findLastIndex((id) => id.endsWith(tag)) + 1,
    record(at) {
      const stored = live[at] ?? "";
      const { data, parts } = snapshot.message(stored);
      const cut = parts.findIndex(({ id }) => id === revert?.partID);
      const kept = (cut < 0 ? parts : parts.slice(0, cut)).map((part) => untagged(part.data));
      return messageRecord(untagged(stored), untagged(data), kept);
    },
  };
}

/** Counts the messages from the start that opencode has finished writing. Only the end of a session is looked at. */
export function countFinished({ ids, imported, record }: SessionMessages): number {
  let count = ids.length;
  // An earlier reply is over even if it never says so: opencode was killed, and has answered since.
  for (let at = ids.length - 1; at >= imported; at--) {
    const { info, parts } = record(at);
    if (info.role === "assistant") {
      if (fieldOf(info.time, "completed") !== undefined) break;
      // The request for a summary changes when the summary is done.
      return info.summary === true ? Math.max(imported, at - 1) : at;
    }
    if (at === count - 1 && (parts.length === 0 || parts.some(({ type }) => type === "compaction"))) count = at;
  }
  return count;
}

/** A session's whole transcript, with the reply that is unfinished, if any. */
export function transcriptOf(snapshot: Snapshot, session: Session, top: string): Buffer {
  const { ids, record } = messagesOf(snapshot, session);
  const lines = ids.map((_, at) => Buffer.from(lineOf(record(at))));
  return Buffer.concat([Buffer.from(headerLine(session, top)), ...lines]);
}
