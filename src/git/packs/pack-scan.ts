import { createReadStream, readSync } from "node:fs";
import { setImmediate as yieldToOthers } from "node:timers/promises";
import { createInflate, inflateSync } from "node:zlib";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import type { ObjectFormat } from "../../domain/ids.ts";
import { formatBytes } from "../../text/sizes.ts";
import { type Bounds, overBound } from "../objects/bounds.ts";

/** Git holds every object except a plain blob in memory, and by default makes no delta of anything larger than this. */
const LARGEST_IN_MEMORY = 512 * 2 ** 20;
const WINDOW = 4 * 2 ** 20;
/** An object up to this size fits the window however badly it was deflated. */
const SMALL = WINDOW / 4;
/** Enough bytes for an entry's type, size and base, or for the two sizes that a delta begins with. */
const HEADER = 64;
const [BLOB, OFFSET_DELTA, REF_DELTA] = [3, 6, 7];

export function badPack(reason: string): WaymarkError {
  return new WaymarkError(
    "bad-pack",
    `a pack of files that was sent to this device is malformed: ${reason}`,
    "nothing was written; use another checkpoint, or save this one again on the device that made it",
  );
}

/**
 * Reads the little-endian size at `start`, and says where it ends. The first byte holds `firstBits` bits, and the
 * others seven.
 */
function sizeAt(bytes: Buffer, start: number, firstBits = 7): { size: number; end: number } {
  let size = 0;
  for (let at = start, scale = 1, bits = firstBits; at < Math.min(bytes.length, start + 10); at++) {
    const byte = bytes.readUInt8(at);
    size += (byte % 2 ** bits) * scale;
    if (byte < 0x80) return { size, end: at + 1 };
    scale *= 2 ** bits;
    bits = 7;
  }
  throw badPack("a size in it does not end");
}

interface Inflated {
  /** The first bytes. */
  head: Buffer;
  length: number;
  /** How many bytes of the pack the deflated object took up. */
  taken: number;
}

function inflateSmall(bytes: Buffer, size: number): Inflated {
  const options = { info: true, maxOutputLength: size + 1, chunkSize: Math.max(64, size + 1) };
  // Node's types do not know that `info` changes the result.
  const { buffer, engine }: { buffer: Buffer; engine: { bytesWritten: number } } = Object(inflateSync(bytes, options));
  return { head: buffer, length: buffer.length, taken: engine.bytesWritten };
}

async function inflateLarge(path: string, start: number, size: number): Promise<Inflated> {
  const source = createReadStream(path, { start, highWaterMark: SMALL });
  const engine = createInflate({ chunkSize: SMALL });
  source.on("error", (error) => engine.destroy(error)).pipe(engine);
  let [head, length] = [Buffer.of(), 0];
  try {
    for await (const chunk of engine) {
      if (length < HEADER) head = Buffer.concat([head, chunk.subarray(0, HEADER)]);
      length += chunk.length;
      if (length > size) break;
    }
  } finally {
    source.destroy();
  }
  return { head, length, taken: engine.bytesWritten };
}

interface PackFile {
  path: string;
  descriptor: number;
  size: number;
}

/**
 * Refuses a pack (gitformat-pack) that would inflate beyond the bounds, before git sees it: git has no such limit.
 * Each object's declared size is counted before it is inflated, and a delta counts as what it builds.
 */
export async function scanPack(file: PackFile, format: ObjectFormat, bounds: Bounds): Promise<void> {
  const idLength = format === "sha1" ? 20 : 32;
  const buffer = Buffer.allocUnsafe(Math.min(WINDOW, file.size));
  let window = { start: 0, end: 0 };
  const bytesAt = (start: number, least: number): Buffer => {
    if (Math.min(start + least, file.size) > window.end)
      window = { start, end: start + readSync(file.descriptor, buffer, 0, buffer.length, start) };
    return buffer.subarray(start - window.start, window.end - window.start);
  };
  const inflate = async (start: number, size: number): Promise<Inflated> => {
    try {
      return size <= SMALL
        ? inflateSmall(bytesAt(start, 2 * size + 1024), size)
        : await inflateLarge(file.path, start, size);
    } catch (error) {
      throw /^(Z_|ERR_BUFFER_TOO_LARGE)/.test(codeOf(error) ?? "") ? badPack(messageOf(error)) : error;
    }
  };
  let total = 0;
  const count = (size: number, inMemory: boolean): void => {
    total += size;
    if (total > bounds.bytes) throw overBound("a pack of files inflates to", "bytes", bounds);
    if (inMemory && size > LARGEST_IN_MEMORY) throw tooLargeForMemory();
  };

  const header = bytesAt(0, 12);
  if (header.length < 12 || header.toString("latin1", 0, 8) !== "PACK\0\0\0\x02") throw badPack("it has no header");
  const objects = header.readUInt32BE(8);
  if (objects > bounds.paths) throw overBound("a pack of files holds", "paths", bounds);
  let at = 12;
  for (let done = 0, rested = 0; done < objects; done++) {
    const entry = bytesAt(at, HEADER);
    const { size, end } = sizeAt(entry, 0, 4);
    const type = (entry.readUInt8(0) >> 4) & 7;
    const isDelta = type === OFFSET_DELTA || type === REF_DELTA;
    at += type === OFFSET_DELTA ? sizeAt(entry, end).end : type === REF_DELTA ? end + idLength : end;
    if (at >= file.size) throw badPack("it is cut short");
    count(size, type !== BLOB);
    const { head, length, taken } = await inflate(at, size);
    if (length !== size) throw badPack("an object is not of the size that it declares");
    at += taken;
    if (isDelta) {
      const base = sizeAt(head, 0);
      if (base.size > LARGEST_IN_MEMORY) throw tooLargeForMemory();
      count(sizeAt(head, base.end).size, true);
    }
    if (done % 256 === 255 || total - rested > WINDOW) {
      rested = total;
      await yieldToOthers();
    }
  }
  if (at + idLength !== file.size) throw badPack("it does not end where its last object does");
}

function tooLargeForMemory(): WaymarkError {
  return badPack(`it holds a delta, tree or commit of more than ${formatBytes(LARGEST_IN_MEMORY)}`);
}
