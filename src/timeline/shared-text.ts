import diff from "fast-diff";
import * as Y from "yjs";
import * as z from "zod";
import { fromBase64, toBase64 } from "../text/json.ts";
import { parentOf } from "./check-update.ts";

const TEXT = "text";

/** One edit of a shared text: an update to a Yjs document that holds that text alone. */
export const TextEdit = z.object({ type: z.literal("text"), name: z.string(), update: z.string() });
export type TextEdit = z.infer<typeof TextEdit>;

/** Whether an item only inserts characters into the text, and names no later item of its own client as a neighbour. */
function isTextInsertion(item: Y.Item): boolean {
  const neighbours = [item.origin, item.rightOrigin].filter((id) => id !== null);
  return (
    item.content instanceof Y.ContentString &&
    item.parentSub === null &&
    neighbours.every((id) => id.client !== item.id.client || id.clock < item.id.clock) &&
    (neighbours.length > 0 || parentOf(item) === TEXT)
  );
}

/**
 * Applies the edits to a new document, skipping malformed ones. Every device applies the same edits in the same order,
 * so even a malformed one cannot make them differ.
 */
function build(edits: TextEdit[]): Y.Doc {
  const doc = new Y.Doc({ guid: TEXT });
  for (const [at, edit] of edits.entries()) {
    const update = fromBase64(edit.update);
    try {
      if (Y.decodeUpdate(update).structs.every((item) => item instanceof Y.Item && isTextInsertion(item)))
        Y.applyUpdate(doc, update);
    } catch {
      return build(edits.toSpliced(at, 1));
    }
  }
  return doc;
}

/** Returns the text that the edits make. They must be in the order of their stamps. */
export function wordingOf(edits: TextEdit[]): string {
  return (edits.length === 1 && firstWording(edits[0]?.update ?? "")) || build(edits).getText(TEXT).toString();
}

/**
 * Reads the text straight from an update that is a single insertion, or returns null. Most texts are written once, and
 * building a document for each would make a long timeline slow to list.
 */
function firstWording(update: string): string | null {
  try {
    const [item, ...others] = Y.decodeUpdate(fromBase64(update)).structs;
    return item instanceof Y.Item && item.content instanceof Y.ContentString && others.length === 0
      ? item.content.str
      : null;
  } catch {
    return null;
  }
}

/** Returns the edit that changes the text made by `edits` into `wording`. */
export function reword(name: string, edits: TextEdit[], wording: string, client: number): TextEdit {
  const doc = build(edits);
  doc.clientID = client;
  const text = doc.getText(TEXT);
  let update = "";
  doc.on("update", (bytes: Uint8Array) => {
    update = toBase64(bytes);
  });
  doc.transact(() => {
    let at = 0;
    for (const [operation, part] of diff(text.toString(), wording)) {
      if (operation === diff.DELETE) text.delete(at, part.length);
      if (operation === diff.INSERT) text.insert(at, part);
      if (operation !== diff.DELETE) at += part.length;
    }
  });
  return { type: "text", name, update };
}
