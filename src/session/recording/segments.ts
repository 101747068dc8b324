// The `recording` part of a context: a `format` file, and numbered segments in folders. A save adds segments and
// changes none, so it stores only what is new.
import * as z from "zod";
import { newerFormat, WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import type { ObjectWriter } from "../../git/objects/object-writer.ts";
import { FILE, TREE } from "../../git/objects/tree-format.ts";
import { editTree, type TreeEdits } from "../../git/objects/trees.ts";
import { decodeJson, encodeJson } from "../../text/json.ts";

const VERSION = 1;
const PER_FOLDER = 64;
/** Far larger than any segment that Waymark writes. It stops a segment from another device from filling the memory. */
const LARGEST_SEGMENT = 32 * 2 ** 20;

/** Columns and rows, as in "80x24". */
export const Size = z.string().regex(/^[1-9]\d{0,3}x[1-9]\d{0,3}$/);
const Seconds = z.number().min(0).max(1e9);

/** As in asciicast: seconds since the take began, then output or a new size. There is no event for input. */
export const TerminalEvent = z.union([
  z.tuple([Seconds, z.literal("o"), z.string()]),
  z.tuple([Seconds, z.literal("r"), Size]),
]);
export type TerminalEvent = z.infer<typeof TerminalEvent>;

export const Segment = z.object({
  /** One run of `waymark run`. */
  take: z.string(),
  /** When the take began, in milliseconds since 1970. */
  started: z.int().min(0).max(8.64e15),
  /** The parent of the checkpoint that added this segment. It tells `recording` where that checkpoint's tick goes. */
  after: z.string().nullable(),
  /** The terminal's size before the first event. */
  size: Size,
  events: z.array(TerminalEvent),
});
export type Segment = z.infer<typeof Segment>;

const damagedRecording = (): WaymarkError =>
  new WaymarkError("damaged-recording", "the saved recording cannot be read", "try an earlier checkpoint");

async function readJson<Value>(objects: ObjectStore, oid: Oid | undefined, schema: z.ZodType<Value>): Promise<Value> {
  const fits = oid !== undefined && ((await objects.info(oid))?.size ?? 0) <= LARGEST_SEGMENT;
  const value = fits ? decodeJson(schema, await objects.read(oid, "blob")) : null;
  if (value === null) throw damagedRecording();
  return value;
}

/** Lists the part's folders of segments, oldest first. Throws if the part is in a newer format. */
async function foldersOf(objects: ObjectStore, part: Oid): Promise<Oid[]> {
  const tree = await objects.tree(part);
  const { version } = await readJson(objects, tree.get("format")?.oid, z.object({ version: z.int() }));
  if (version > VERSION) throw newerFormat("the recording", version);
  return [...tree]
    .filter(([, { mode }]) => mode === TREE)
    .sort(([a], [b]) => Number(a) - Number(b))
    .map(([, { oid }]) => oid);
}

export async function* segmentsNewestFirst(objects: ObjectStore, part: Oid): AsyncGenerator<Segment> {
  for (const folder of (await foldersOf(objects, part)).reverse()) {
    const entries = [...(await objects.tree(folder))].sort(([a], [b]) => Number(b) - Number(a));
    for (const [, { oid }] of entries) yield await readJson(objects, oid, Segment);
  }
}

export const storeSegment = (writer: ObjectWriter, segment: Segment): Promise<Oid> =>
  writer.add("blob", encodeJson(segment));

/** Appends stored segments to `part`, or to an empty part if it is null, and returns the new tree. */
export async function withSegments(writer: ObjectWriter, part: Oid | null, segments: Oid[]): Promise<Oid> {
  const { store } = writer;
  const folders = part === null ? [] : await foldersOf(store, part);
  const last = folders.at(-1);
  const count = last === undefined ? 0 : (folders.length - 1) * PER_FOLDER + (await store.tree(last)).size;
  const edits: TreeEdits = new Map();
  if (part === null)
    edits.set("format", { mode: FILE, oid: await writer.add("blob", encodeJson({ version: VERSION })) });
  for (const [at, oid] of segments.entries())
    edits.set(`${Math.floor((count + at) / PER_FOLDER)}/${count + at}`, { mode: FILE, oid });
  const edited = await editTree(writer, part ?? store.emptyTree, edits);
  await writer.flush();
  return edited;
}
