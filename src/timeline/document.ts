import diff from "fast-diff";
import * as Y from "yjs";
import { z } from "zod";
import { DeviceId } from "../ids.ts";

export const FACTS = "facts";
export const TEXT_PREFIX = "text/";

/** Who recorded a fact, and its place in an order that all devices agree on and that no clock affects. */
export interface Stamp {
  device: DeviceId;
  /** One more than the highest that its author had seen. */
  seq: number;
  key: string;
}
export type Stamped<Fact> = Fact & { stamp: Stamp };

export function compareStamps(a: { stamp: Stamp }, b: { stamp: Stamp }): number {
  return a.stamp.seq - b.stamp.seq || Number(a.stamp.key > b.stamp.key) - Number(a.stamp.key < b.stamp.key);
}

/** The later of two facts about the same thing. */
export function later<Fact extends { stamp: Stamp }>(known: Fact | undefined, other: Fact): Fact {
  return known && compareStamps(known, other) > 0 ? known : other;
}

/** What one step adds to a document: new facts, and the new wording of texts. */
export interface Edit<Fact> {
  facts?: Fact[];
  texts?: Record<string, string>;
  /** Updates of one lane must reach other devices in order. Those of different lanes need not. */
  lane?: "work" | "delivery";
}

export interface Author {
  device: DeviceId;
  /** A random integer below 2^47, for Yjs client ids that are never used again. */
  random(): number;
}

const Seq = z.object({
  seq: z
    .int()
    .min(0)
    .max(2 ** 48),
});

/** Facts come from even Yjs clients and texts from odd ones, so that `checkUpdate` can keep facts add-only. */
function draftDoc(author: Author, kind: "facts" | "texts", state?: Uint8Array): Y.Doc {
  const doc = new Y.Doc();
  if (state) Y.applyUpdate(doc, state);
  doc.clientID = author.random() * 2 + Number(kind === "texts");
  return doc;
}

function updatesFrom(doc: Y.Doc, change: () => void): Uint8Array[] {
  const updates: Uint8Array[] = [];
  const collect = (update: Uint8Array): number => updates.push(update);
  doc.on("update", collect);
  doc.transact(change);
  doc.off("update", collect);
  return updates;
}

function reword(text: Y.Text, wording: string): void {
  let at = 0;
  for (const [operation, part] of diff(text.toString(), wording)) {
    if (operation === diff.DELETE) text.delete(at, part.length);
    if (operation === diff.INSERT) text.insert(at, part);
    if (operation !== diff.DELETE) at += part.length;
  }
}

/** A Yjs document of add-only facts and shared texts. Subclasses index the facts, in whatever order they come. */
export abstract class FactDocument<Fact> {
  readonly #doc = new Y.Doc();
  readonly #author: Author;
  readonly #drafts = new Map<string, { facts: Y.Doc; texts: Y.Doc }>();
  #seq = 0;

  constructor(schema: z.ZodType<Fact>, author: Author) {
    this.#author = author;
    const facts = this.#doc.getMap<unknown>(FACTS);
    facts.observe((event) => {
      for (const key of event.keysChanged) {
        const value = facts.get(key);
        const seq = Seq.safeParse(value).data?.seq;
        const device = DeviceId.safeParse(key.split("/")[0]).data;
        if (seq === undefined || device === undefined) continue;
        this.#seq = Math.max(this.#seq, seq);
        // A kind of fact that this version does not know stays in the document, unread.
        const fact = schema.safeParse(value);
        if (fact.success) this.index({ ...fact.data, stamp: { device, seq, key } });
      }
    });
  }

  protected abstract index(fact: Stamped<Fact>): void;

  /** Applying an update twice, or out of order, does no harm. */
  apply(updates: Uint8Array[]): void {
    this.#doc.transact(() => {
      for (const update of updates) Y.applyUpdate(this.#doc, update);
    });
  }

  text(name: string): string {
    return this.#doc.share.has(TEXT_PREFIX + name) ? this.#doc.getText(TEXT_PREFIX + name).toString() : "";
  }

  /**
   * The update that would make this edit. The document changes only once the update is durable and is
   * passed to `apply`; if that never happens, call `abandonDraft` before the next one.
   */
  draft({ facts = [], texts = {}, lane = "work" }: Edit<Fact>): Uint8Array {
    const drafts = this.#drafts.get(lane) ?? {
      facts: draftDoc(this.#author, "facts"),
      texts: draftDoc(this.#author, "texts"),
    };
    this.#drafts.set(lane, drafts);
    const map = drafts.facts.getMap<unknown>(FACTS);
    const updates = updatesFrom(drafts.facts, () => {
      for (const fact of facts) {
        const seq = ++this.#seq;
        map.set(`${this.#author.device}/${drafts.facts.clientID.toString(36)}/${seq}`, { ...fact, seq });
      }
    });
    for (const [name, wording] of Object.entries(texts)) {
      if (wording === this.text(name)) continue;
      // A rewording depends on other devices' edits. A client of its own keeps later updates from waiting on those.
      const exists = this.#doc.share.has(TEXT_PREFIX + name);
      const doc = exists ? draftDoc(this.#author, "texts", Y.encodeStateAsUpdate(this.#doc)) : drafts.texts;
      updates.push(...updatesFrom(doc, () => reword(doc.getText(TEXT_PREFIX + name), wording)));
    }
    return Y.mergeUpdates(updates);
  }

  abandonDraft(): void {
    this.#drafts.clear();
  }
}
