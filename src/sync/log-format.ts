import { z } from "zod";
import { DeviceId, type WriterId } from "../ids.ts";
import { LogEnd } from "../space/chain.ts";
import { DocumentId } from "./replica.ts";

export const LogEntry = z.object({
  device: DeviceId,
  /** The hash of the entry before, or empty in the first. */
  prev: z.string(),
  updates: z.array(z.object({ document: DocumentId, time: z.number().min(0).max(8.64e15), data: z.string() })),
});
export type LogEntry = z.infer<typeof LogEntry>;

export const Head = LogEnd.extend({
  device: DeviceId,
  /** Set in the old store when this writer moved the space to another. */
  movedTo: z.string().optional(),
});
export type Head = z.infer<typeof Head>;

export const LOG_START: LogEnd = { seq: 0, hash: "" };
export const HEADS = "heads/";

export const headKey = (writer: WriterId): string => HEADS + writer;
export const entryKey = (writer: WriterId, seq: number): string => `log/${writer}/${seq}`;

/** Each time a log's length is a multiple of one of these, its writer copies that many entries into one segment. */
export const SEGMENT_LENGTHS = [4096, 256, 16];
export const LARGEST_SEGMENT = 8 * 2 ** 20;

export const segmentKey = (writer: WriterId, last: number, length: number): string =>
  `log/${writer}/${last - length + 1}-${last}`;

/** The entries' envelopes as they are, each after its length, so that they are verified just as single ones. */
export function formatSegment(envelopes: Uint8Array[]): Uint8Array {
  return Buffer.concat(
    envelopes.flatMap((envelope) => {
      const length = Buffer.alloc(4);
      length.writeUInt32BE(envelope.length);
      return [length, envelope];
    }),
  );
}

/** Null unless the bytes are exactly `count` envelopes. */
export function parseSegment(bytes: Uint8Array, count: number): Uint8Array[] | null {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const envelopes: Uint8Array[] = [];
  let at = 0;
  while (envelopes.length < count && at + 4 <= bytes.length) {
    const end = at + 4 + view.getUint32(at);
    envelopes.push(bytes.subarray(at + 4, end));
    at = end;
  }
  return envelopes.length === count && at === bytes.length ? envelopes : null;
}
