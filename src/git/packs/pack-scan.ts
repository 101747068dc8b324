import { setImmediate as yieldToOthers } from "node:timers/promises";
import { createInflateRaw, inflateRawSync } from "node:zlib";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import type { ObjectFormat } from "../../domain/ids.ts";
import { freeMemory } from "../../runtime/free-memory.ts";
import { formatBytes } from "../../text/sizes.ts";
import { type Bounds, overBound } from "../objects/bounds.ts";
import { PackCursor } from "./pack-cursor.ts";

/** Git holds every object except a plain blob in memory, and by default makes no delta of anything larger than this. */
const LARGEST_IN_MEMORY = 512 * 2 ** 20;
/** An object up to this size is inflated in one call. */
const SMALL = 2 ** 20;
/** The scan lets other work run, such as feeding git, after this many objects or inflated bytes. */
const BETWEEN_RESTS = { objects: 64, bytes: 2 ** 19 };
/** The parts of a zlib stream (RFC 1950 and 1951), in bytes. A stored block's header is a flag byte and two lengths. */
const ZLIB = { header: 2, storedHeader: 5, window: 2 ** 15, checksum: 4 };
/** Zlib deals with shorter stored blocks, since a long run of them would keep the scan from resting. */
const SHORT_BLOCK = 1024;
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
export function sizeAt(bytes: Buffer, start: number, firstBits = 7): { size: number; end: number } {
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

const cutShort = (): WaymarkError => badPack("it is cut short");
const wrongSize = (): WaymarkError => badPack("an object is not of the size that it declares");

async function skip(cursor: PackCursor, count: number): Promise<void> {
  if (!(await cursor.skip(count))) throw cutShort();
}

interface Inflated {
  /** The first bytes. */
  head: Buffer;
  length: number;
}

async function inflateSmall(cursor: PackCursor, size: number, dictionary?: Buffer): Promise<Inflated> {
  const options = { info: true, dictionary, maxOutputLength: size + 1, chunkSize: Math.max(64, size + 1) };
  // That is enough however badly the object was deflated.
  const bytes = await cursor.peek(2 * size + 1024);
  // Node's types do not know that `info` changes the result.
  const { buffer, engine }: { buffer: Buffer; engine: { bytesWritten: number } } = Object(
    inflateRawSync(bytes, options),
  );
  const inflated = { head: Buffer.from(buffer.subarray(0, HEADER)), length: buffer.length };
  freeMemory(buffer);
  await skip(cursor, engine.bytesWritten);
  return inflated;
}

async function* inflateLarge(cursor: PackCursor, size: number, dictionary?: Buffer): AsyncGenerator<Buffer, Inflated> {
  const engine = createInflateRaw({ chunkSize: SMALL, dictionary });
  let [head, length] = [Buffer.of(), 0];
  const counted = (async () => {
    for await (const chunk of engine) {
      if (length < HEADER) head = Buffer.concat([head, chunk.subarray(0, HEADER)]);
      length += chunk.length;
      if (length > size) throw wrongSize();
    }
  })();
  counted.catch(() => {});
  try {
    // The engine has found the object's end once it leaves some of its input.
    for (let left = 0; left === 0; ) {
      const [piece, before] = [(await cursor.peek(1)).subarray(0, SMALL), engine.bytesWritten];
      if (piece.length === 0) throw cutShort();
      await Promise.race([counted, new Promise((written) => engine.write(piece, written))]);
      left = piece.length - (engine.bytesWritten - before);
      if (left > 0 || engine.destroyed) await counted;
      await skip(cursor, piece.length - left);
      yield* cursor.takePassed();
    }
    return { head, length };
  } finally {
    engine.destroy();
  }
}

/**
 * Moves past the zlib stream of an object, which must inflate to `size` bytes. Returns its first bytes if `needsHead`.
 * Otherwise stored blocks, which state their lengths, are passed unread. Git checks the stream's header and checksum.
 */
async function* passObject(cursor: PackCursor, size: number, needsHead: boolean): AsyncGenerator<Buffer, Buffer> {
  await skip(cursor, ZLIB.header);
  let [left, isOver, head]: [number, boolean, Buffer] = [size, false, Buffer.of()];
  while (!needsHead && !isOver) {
    const block = await cursor.peek(ZLIB.storedHeader);
    if (block.length < ZLIB.storedHeader) throw cutShort();
    if (block.readUInt8(0) & 0b110) break;
    const [length, isLast] = [block.readUInt16LE(1), (block.readUInt8(0) & 1) === 1];
    if (length < SHORT_BLOCK && !isLast) break;
    [left, isOver] = [left - length, isLast];
    if (left < 0) throw wrongSize();
    await skip(cursor, ZLIB.storedHeader + length);
    yield* cursor.takePassed();
  }
  if (!isOver) {
    // Later blocks may copy from the stored ones. Any bytes do in their place, since only the length is used.
    const dictionary = left < size ? Buffer.alloc(ZLIB.window) : undefined;
    try {
      const inflated =
        left <= SMALL ? await inflateSmall(cursor, left, dictionary) : yield* inflateLarge(cursor, left, dictionary);
      [left, head] = [left - inflated.length, inflated.head];
    } catch (error) {
      throw /^(Z_|ERR_BUFFER_TOO_LARGE)/.test(codeOf(error) ?? "") ? badPack(messageOf(error)) : error;
    }
  }
  if (left !== 0) throw wrongSize();
  await skip(cursor, ZLIB.checksum);
  return head;
}

/**
 * Passes a pack (gitformat-pack) on, and throws if it would inflate beyond the bounds: git has no such limit. Each
 * object's declared size is counted before it is inflated, and a delta counts as what it builds. No byte is passed on
 * before it is scanned, and the pack's checksum, without which git applies no delta, only once the whole pack has passed.
 */
export async function* scanPack(
  pack: AsyncIterable<Uint8Array>,
  format: ObjectFormat,
  bounds: Bounds,
): AsyncGenerator<Buffer> {
  const idLength = format === "sha1" ? 20 : 32;
  let total = 0;
  const count = (size: number, inMemory: boolean): void => {
    total += size;
    if (total > bounds.bytes) throw overBound("a pack of files inflates to", "bytes", bounds);
    if (inMemory && size > LARGEST_IN_MEMORY) throw tooLargeForMemory();
  };

  const cursor = new PackCursor(pack[Symbol.asyncIterator]());
  const header = await cursor.peek(12);
  if (header.length < 12 || header.toString("latin1", 0, 8) !== "PACK\0\0\0\x02") throw badPack("it has no header");
  const objects = header.readUInt32BE(8);
  if (objects > bounds.paths) throw overBound("a pack of files holds", "paths", bounds);
  await skip(cursor, 12);
  for (let done = 1, rested = 0; done <= objects; done++) {
    const entry = await cursor.peek(HEADER);
    const { size, end } = sizeAt(entry, 0, 4);
    const type = (entry.readUInt8(0) >> 4) & 7;
    const isDelta = type === OFFSET_DELTA || type === REF_DELTA;
    count(size, type !== BLOB);
    await skip(cursor, type === OFFSET_DELTA ? sizeAt(entry, end).end : type === REF_DELTA ? end + idLength : end);
    const head = yield* passObject(cursor, size, isDelta);
    if (isDelta) {
      const base = sizeAt(head, 0);
      if (base.size > LARGEST_IN_MEMORY) throw tooLargeForMemory();
      count(sizeAt(head, base.end).size, true);
    }
    if (done % BETWEEN_RESTS.objects === 0 || total - rested > BETWEEN_RESTS.bytes) {
      rested = total;
      yield* cursor.takePassed();
      await yieldToOthers();
    }
  }
  if ((await cursor.peek(idLength + 1)).length !== idLength)
    throw badPack("it does not end where its last object does");
  await skip(cursor, idLength);
  yield* cursor.takePassed();
}

function tooLargeForMemory(): WaymarkError {
  return badPack(`it holds a delta, tree or commit of more than ${formatBytes(LARGEST_IN_MEMORY)}`);
}
