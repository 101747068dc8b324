// A context's `conversation` part: `manifest`, and under `files` a tree of chunks for each of the agent's files.
import * as z from "zod";
import { Origin, type Stored, withoutMarks } from "../../agents/index.ts";
import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import type { ObjectWriter } from "../../git/objects/object-writer.ts";
import { type Entry, FILE, TREE } from "../../git/objects/tree-format.ts";
import { decodeJson, encodeJson } from "../../text/json.ts";
import { chunksOf, damagedConversation } from "./chunks.ts";
import { MANIFEST_VERSION, manifestVersionFor, refuseUnknownAgent } from "./manifest-version.ts";
import { refuseNewer } from "./version.ts";

export { type Handoff, readHandoff } from "./handoff-note.ts";

/** The limit in bytes, needed because a conversation is read into memory whole. */
export const LARGEST_CONVERSATION = 2 ** 30;

const Manifest = z.object({ version: z.literal([1, MANIFEST_VERSION]), origin: Origin, redacted: z.boolean() });

/** A stored conversation, without its bytes. */
export interface Outline {
  origin: Origin;
  redacted: boolean;
  /** Each file's tree of chunks, by its name. */
  files: Map<string, Oid>;
}

export async function outlineOf(objects: ObjectStore, part: Oid): Promise<Outline> {
  const tree = await objects.tree(part);
  const [manifest, folder] = [tree.get("manifest"), tree.get("files")];
  const bytes = manifest?.mode === FILE ? await objects.read(manifest.oid, "blob") : Buffer.of();
  refuseNewer("the conversation", bytes, MANIFEST_VERSION);
  refuseUnknownAgent(bytes);
  const read = decodeJson(Manifest, bytes);
  if (!read || folder?.mode !== TREE) throw damagedConversation("cannot be read");
  const files = [...(await objects.tree(folder.oid))].map(([name, { oid }]): [string, Oid] => [
    Buffer.from(name, "base64url").toString(),
    oid,
  ]);
  return { origin: read.origin, redacted: read.redacted, files: new Map(files) };
}

/** Writes a `conversation` part, flushes the writer, and returns the part's tree. */
export async function writeOutline(writer: ObjectWriter, { origin, redacted, files }: Outline): Promise<Oid> {
  const entries = [...files].map(([name, oid]): [string, Entry] => [
    Buffer.from(name).toString("base64url"),
    { mode: TREE, oid },
  ]);
  const version = manifestVersionFor(origin.agent);
  const part = await writer.addTree(
    new Map<string, Entry>([
      ["manifest", { mode: FILE, oid: await writer.add("blob", encodeJson({ version, origin, redacted })) }],
      ["files", { mode: TREE, oid: await writer.addTree(new Map(entries)) }],
    ]),
  );
  await writer.flush();
  return part;
}

/** Returns the tree of a part's files, which is the same wherever the same turns were stored. */
export async function turnsOf(objects: ObjectStore, part: Oid): Promise<Oid> {
  return (await objects.tree(part)).get("files")?.oid ?? objects.emptyTree;
}

/** Says whether two parts hold the same turns, even if their conversation ids or directories differ. */
export async function sameTurns(objects: ObjectStore, a: Oid | null, b: Oid | null): Promise<boolean> {
  if (a === null || b === null) return a === b;
  return (await turnsOf(objects, a)) === (await turnsOf(objects, b));
}

export async function loadPart(objects: ObjectStore, part: Oid): Promise<Stored> {
  const { origin, files } = await outlineOf(objects, part);
  const loaded = [];
  let total = 0;
  for (const [name, file] of files) {
    const pieces: Buffer[] = [];
    for (const chunk of await chunksOf(objects, file)) {
      const piece = withoutMarks(await objects.read(chunk, "blob"), origin);
      total += piece.length;
      if (total > LARGEST_CONVERSATION) throw damagedConversation("is larger than 1 GiB");
      pieces.push(piece);
    }
    loaded.push({ name, bytes: Buffer.concat(pieces) });
  }
  return { origin, files: loaded };
}
