// Copies an agent's files into the object store, reading only what was appended since the last time.

import { createHash } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import * as z from "zod";
import {
  type AgentFile,
  type ConversationFile,
  type ConversationOnDisk,
  compresses,
  type Origin,
  openAgentFile,
  parseJson,
  redact,
  SIDE,
  type Stored,
  sideFileWithMarks,
  utf8Of,
  withMarks,
  withoutInstructions,
} from "../../agents/index.ts";
import { defineTable } from "../../database/table.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { Oid } from "../../domain/ids.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import type { Session } from "../core/session.ts";
import { appendTo, storeWhole, wholeLinePieces } from "./chunks.ts";
import { LARGEST_CONVERSATION, type Outline, writeOutline } from "./stored.ts";

/** Bytes processed between yields to the event loop. */
const SLICE_BYTES = 256 * 1024;
const SAMPLES = 16;
const SAMPLE_BYTES = 64 * 1024;

/** Records that the first `taken` bytes of a file are stored as `tree`. */
const Bookmark = z.object({
  tree: Oid,
  taken: z.number(),
  fingerprint: z.string(),
  inode: z.number(),
  size: z.number(),
  changed: z.number(),
});
type Bookmark = z.infer<typeof Bookmark>;

/**
 * The bookmarks of one conversation. They are only a cache: they do not pin their trees, and without them the files are
 * read from the start.
 */
const Bookmarks = z.object({
  root: z.string(),
  redacted: z.boolean(),
  /** False for the bookmarks of an earlier version, whose trees hold the agent's instructions. */
  stripped: z.boolean().default(false),
  files: z.record(z.string(), Bookmark),
});

export const BOOKMARKS = defineTable({ name: "bookmarks", owner: "conversation", scope: "session", row: Bookmarks });

export { readFileRange } from "../../agents/index.ts";

/** Hashes the first `length` bytes: all of them up to 1 MiB, and beyond that 1 MiB of evenly spread samples. */
function fingerprintOf(file: AgentFile, length: number): string {
  // A compressed file expands only from its start, and then keeps what was read.
  if (file.isCompressed) file.read(0, length);
  const hash = createHash("sha1");
  const stride = Math.max(SAMPLE_BYTES, (length - SAMPLE_BYTES) / (SAMPLES - 1));
  for (let sample = 0; sample < SAMPLES; sample++) {
    const start = Math.round(sample * stride);
    hash.update(file.read(start, Math.min(length, start + SAMPLE_BYTES)));
  }
  return hash.digest("base64url");
}

function withoutHalfLine(bytes: Buffer): Buffer {
  const end = bytes.lastIndexOf("\n") + 1;
  return parseJson(bytes.toString("utf8", end)) === undefined ? bytes.subarray(0, end) : bytes;
}

/** Removes the agent's instructions, redacts the rest if asked to, and replaces the id and the root with marks. */
async function prepareForStorage(name: string, bytes: Buffer, origin: Origin, redacting: boolean): Promise<Buffer> {
  // A side file has no records, and is not sliced either, because a private key in it spans several lines.
  if (name.startsWith(SIDE)) return sideFileWithMarks(redacting ? await redact(bytes) : bytes, origin);
  const pieces: Buffer[] = [];
  // SpecStory Markdown is not sliced, because a private key in it spans several lines.
  for (const slice of wholeLinePieces(bytes, origin.agent === "specstory" ? bytes.length : SLICE_BYTES)) {
    if (pieces.length > 0) await setImmediate();
    const history = withoutInstructions(origin.agent, slice);
    pieces.push(withMarks(redacting ? await redact(history) : history, origin));
  }
  return Buffer.concat(pieces);
}

/** Stores one file, and returns its new bookmark. Of a file that has only grown, it reads only the new bytes. */
async function storeFile(
  writer: ObjectWriter,
  file: ConversationFile,
  from: { bookmark?: Bookmark; earlier?: Oid; mayBeCopy: boolean },
  prepare: (bytes: Buffer) => Promise<Buffer>,
): Promise<Bookmark> {
  const opened = openAgentFile(file.path);
  try {
    const { ino: inode, ctimeMs: changed } = opened.stats;
    const { size, form } = file;
    const known = from.bookmark && (await writer.store.has(from.bookmark.tree)) ? from.bookmark : undefined;
    if (known?.inode === inode && known.size === size && known.changed === changed) return known;
    opened.refuseIncomplete();
    // An agent that compresses a transcript, or expands it again, makes a new file with the same bytes.
    const grown =
      form === "appended" &&
      known !== undefined &&
      (known.inode === inode ? known.size < size : from.mayBeCopy && known.size <= size) &&
      known.fingerprint === fingerprintOf(opened, known.taken);
    const start = grown ? known.taken : 0;
    const read = opened.read(start, size);
    const bytes = form === "appended" ? withoutHalfLine(read) : utf8Of(read);
    const taken = start + bytes.length;
    const fingerprint = fingerprintOf(opened, taken);
    const tree = grown
      ? await appendTo(writer, known.tree, await prepare(bytes))
      : await storeWhole(writer, await prepare(bytes), known?.tree ?? from.earlier);
    return { tree, taken, fingerprint, inode, size, changed };
  } finally {
    opened.close();
  }
}

/** Stores a conversation's files from their bookmarks on, and returns its part and the new bookmarks. */
async function storeFiles(
  session: Session,
  found: ConversationOnDisk,
  redacting: boolean,
  { known = {}, earlier }: { known?: Record<string, Bookmark>; earlier?: Outline },
): Promise<{ part: Oid; files: Record<string, Bookmark> }> {
  const { origin, transcript } = found;
  if (found.files.reduce((sum, { size }) => sum + size, 0) > LARGEST_CONVERSATION) {
    const hint = "start a new conversation, or save with --no-conversation";
    throw new WaymarkError("conversation-too-large", `${transcript} is larger than 1 GiB`, hint);
  }
  const writer = new ObjectWriter(session.objects);
  const files: Record<string, Bookmark> = {};
  for (const file of found.files) {
    const from = {
      bookmark: known[file.name],
      earlier: earlier?.files.get(file.name),
      mayBeCopy: compresses(origin.agent),
    };
    files[file.name] = await storeFile(writer, file, from, (bytes) =>
      prepareForStorage(file.name, bytes, origin, redacting),
    );
  }
  const trees = new Map(Object.entries(files).map(([name, { tree }]) => [name, tree]));
  return { part: await writeOutline(writer, { origin, redacted: redacting, files: trees }), files };
}

/** As `storeConversation`, for a transcript that is not expected to grow. */
export const storeUnbookmarked = async (
  session: Session,
  found: ConversationOnDisk,
  redacting: boolean,
  earlier?: Outline,
): Promise<Oid> => (await storeFiles(session, found, redacting, { earlier })).part;

/**
 * Stores a conversation that is on disk, and returns its part. It reuses the chunks of `earlier` where both begin
 * alike.
 */
export async function storeConversation(
  session: Session,
  found: ConversationOnDisk,
  redacting: boolean,
  earlier?: Outline,
): Promise<Oid> {
  const { origin, transcript } = found;
  const table = session.device.table(BOOKMARKS, session.id);
  const row = await table.get(transcript);
  const known = row?.stripped && row.root === origin.root && row.redacted === redacting ? row.files : {};
  const { part, files } = await storeFiles(session, found, redacting, { known, earlier });
  if (found.files.some(({ name }) => files[name] !== known[name]))
    await session.device.database.write([
      table.put(transcript, { root: origin.root, redacted: redacting, stripped: true, files }),
    ]);
  return part;
}

/** Stores a conversation that was made from `earlier`, by cutting it or adding to it. */
export async function storeAltered(session: Session, { origin, files }: Stored, earlier: Outline): Promise<Oid> {
  const writer = new ObjectWriter(session.objects);
  const trees = new Map<string, Oid>();
  for (const { name, bytes } of files)
    trees.set(
      name,
      await storeWhole(writer, await prepareForStorage(name, utf8Of(bytes), origin, false), earlier.files.get(name)),
    );
  return writeOutline(writer, { origin, redacted: earlier.redacted, files: trees });
}

/** Bookmarks a transcript that was just rebuilt from `source`, so that the next save stores only what is appended. */
export async function bookmarkRebuilt(
  session: Session,
  rebuilt: ConversationOnDisk,
  source: Outline,
  redacting: boolean,
): Promise<void> {
  if (redacting && !source.redacted) return;
  const files: Record<string, Bookmark> = {};
  for (const { name, path, size } of rebuilt.files) {
    const tree = source.files.get(name);
    if (!tree) continue;
    const opened = openAgentFile(path);
    try {
      const { ino: inode, ctimeMs: changed } = opened.stats;
      files[name] = { tree, taken: size, fingerprint: fingerprintOf(opened, size), inode, size, changed };
    } finally {
      opened.close();
    }
  }
  const row = { root: rebuilt.origin.root, redacted: redacting, stripped: true, files };
  await session.device.database.write([session.device.table(BOOKMARKS, session.id).put(rebuilt.transcript, row)]);
}
