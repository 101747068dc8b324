import * as z from "zod";
import { DeviceId, SessionId, WriterId } from "../domain/ids.ts";
import { LogEnd } from "../space/chain.ts";
import { DocumentId } from "./replica.ts";

/** A position in a log, with the device that writes the log. */
export const LogPosition = LogEnd.extend({ device: DeviceId });
export type LogPosition = z.infer<typeof LogPosition>;

/** The signature and the body of the entry `seq` of another log. */
export const Relayed = z.object({ writer: WriterId, seq: z.int().min(1), signed: z.string() });
export type Relayed = z.infer<typeof Relayed>;

export const LogEntry = z.object({
  device: DeviceId,
  /** The hash of the entry before, or empty in the first. */
  prev: z.string(),
  /** How far the writer had read each other log, where that has changed. Its updates may depend on any of that. */
  seen: z.record(WriterId, LogPosition),
  /** The updates themselves are attached, so that those `about` an erased session can be taken out. */
  updates: z.array(
    z.object({
      document: DocumentId,
      about: SessionId.nullable(),
      time: z.number().min(0).max(8.64e15),
      digest: z.string(),
    }),
  ),
  /** An entry that readers may not find in its own log. Its updates are attached in place of `updates`. */
  relayed: Relayed.optional(),
});
export type LogEntry = z.infer<typeof LogEntry>;

export const Attached = z.array(z.string().nullable());

export const Head = LogPosition.extend({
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

/** The key of one object of a log, a single entry or a segment, and the entries that it holds. */
export interface LogSpan {
  key: string;
  first: number;
  last: number;
}

/** The objects that can hold the entry `seq`, the longest first. */
export function spansHolding(writer: WriterId, seq: number): LogSpan[] {
  const segments = SEGMENT_LENGTHS.map((length) => {
    const last = Math.ceil(seq / length) * length;
    return { key: segmentKey(writer, last, length), first: last - length + 1, last };
  });
  return [...segments, { key: entryKey(writer, seq), first: seq, last: seq }];
}

/** Parses the key of an entry or a segment. Returns null for a key that no writer would use. */
export function parseLogKey(key: string): (LogSpan & { writer: WriterId }) | null {
  const [, name, first] = /^log\/(\w+)\/([1-9]\d{0,11})(?:-\d+)?$/.exec(key) ?? [];
  const writer = WriterId.safeParse(name).data;
  const span = writer && spansHolding(writer, Number(first)).find((candidate) => candidate.key === key);
  return writer && span ? { ...span, writer } : null;
}

export function envelopesIn({ first, last }: LogSpan, bytes: Uint8Array): Uint8Array[] | null {
  return first === last ? [bytes] : parseSegment(bytes, last - first + 1);
}

/**
 * Joins envelopes into a segment, each after its length. They are unchanged, so a reader verifies them as it does
 * single entries.
 */
export function formatSegment(envelopes: Uint8Array[]): Uint8Array {
  return Buffer.concat(
    envelopes.flatMap((envelope) => {
      const length = Buffer.alloc(4);
      length.writeUInt32BE(envelope.length);
      return [length, envelope];
    }),
  );
}

/** Splits a segment into its envelopes. Returns null unless the bytes are exactly `count` envelopes. */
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
