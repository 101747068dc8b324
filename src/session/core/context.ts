import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { TREE } from "../../git/objects/tree-format.ts";
import type { Call } from "../../runtime/call.ts";
import type { PendingUpload } from "../../sync/replica.ts";
import type { Session } from "./session.ts";

/**
 * The parts of a context, which is a git tree with one subtree for each. A context is therefore stored and synced as
 * files are, and what it shares with its parent's context costs nothing. Each part has a format version of its own.
 */
export type ContextPart = "conversation" | "conversations" | "handoff" | "recording" | "run";

/** The tree of one part, fetched if need be. */
export async function partOf(
  session: Session,
  context: Oid | null,
  part: ContextPart,
  call: Call,
): Promise<Oid | null> {
  if (context === null) return null;
  // A context with no parcel, such as a capture's, was never uploaded and is all on this device.
  if (session.timeline.parcels([context]).length > 0) await session.fetch([context], call);
  const entry = (await session.objects.tree(context)).get(part);
  return entry?.mode === TREE ? entry.oid : null;
}

/** `context` with these parts replaced, or taken out where null. An empty context is null. */
export async function withParts(
  objects: ObjectStore,
  context: Oid | null,
  parts: Partial<Record<ContextPart, Oid | null>>,
): Promise<Oid | null> {
  const tree = new Map(context === null ? [] : await objects.tree(context));
  for (const [name, oid] of Object.entries(parts)) {
    if (oid) tree.set(name, { mode: TREE, oid });
    else if (oid === null) tree.delete(name);
  }
  if (tree.size === 0) return null;
  const writer = new ObjectWriter(objects);
  const oid = await writer.addTree(tree);
  await writer.flush();
  return oid;
}

/**
 * Returns the upload of a context. It is separate from the files', so a conversation can be read without the
 * repository.
 */
export function contextUploads(context: Oid | null, parent: Oid | null): PendingUpload[] {
  return context === null
    ? []
    : [{ kind: "trees", roots: [context], parent: parent === null ? [] : [parent], ground: [] }];
}
