import * as Y from "yjs";
import * as z from "zod";
import { DeviceId } from "../domain/ids.ts";
import { FACTS, factsIn } from "./check-update.ts";
import { reword, TextEdit, wordingOf } from "./shared-text.ts";

/** Who recorded a fact, and its position in an order that all devices agree on and that no clock affects. */
export interface Stamp {
  device: DeviceId;
  /** One more than the highest that its author had seen. */
  seq: number;
  key: string;
}
export type Stamped<Fact> = Fact & { stamp: Stamp };

const compareText = (a: string, b: string): number => Number(a > b) - Number(a < b);

/**
 * Orders facts by `seq`, then by key. If a dishonest author gives two facts one key, their contents decide, so that all
 * devices still agree.
 */
export function compareStamps(a: { stamp: Stamp }, b: { stamp: Stamp }): number {
  return (
    a.stamp.seq - b.stamp.seq ||
    compareText(a.stamp.key, b.stamp.key) ||
    compareText(JSON.stringify(a), JSON.stringify(b))
  );
}

/** The later of two facts about the same thing. */
export function later<Fact extends { stamp: Stamp }>(known: Fact | undefined, other: Fact): Fact {
  return known && compareStamps(known, other) > 0 ? known : other;
}

/** What one step adds to a document: new facts, and the new wording of texts. */
export interface Edit<Fact> {
  facts?: Fact[];
  texts?: Record<string, string>;
  /** `delivery` is for what sync itself records, which is sent ahead of the work that needs it. */
  lane?: "work" | "delivery";
  /** When the edit was first made, if it is being recorded again in another space. */
  time?: number;
}

export interface Author {
  device: DeviceId;
  /** A random integer below 2^47, for Yjs client ids that are never used again. */
  random(): number;
}

const FactHeader = z.object({ seq: z.int().min(0), type: z.unknown().optional() });
/**
 * Limits the `seq` of new facts to this many for each known fact. An honest `seq` is at most about the number of facts,
 * and continuing from a huge dishonest one would soon leave no numbers to use.
 */
const SEQ_PER_FACT = 2 ** 20;

/**
 * A Yjs document of add-only facts. Subclasses index the facts, in whatever order they come.
 * Facts are read from each update by their keys, which name their signer. A `Y.Doc` would go by client ids,
 * which nobody signs: of two updates that claim one id it keeps the first to arrive, and devices would differ.
 */
export abstract class FactDocument<Fact> {
  /** How many facts are of a kind that this version does not know. */
  unread = 0;
  readonly #schema: z.ZodType<Fact>;
  readonly #author: Author;
  readonly #values = new Map<string, unknown[]>();
  readonly #texts = new Map<string, { edits: Stamped<TextEdit>[]; wording?: string }>();
  readonly #writers = new Set<DeviceId>();
  #seq = 0;

  constructor(schema: z.ZodType<Fact>, author: Author) {
    this.#schema = schema;
    this.#author = author;
  }

  protected abstract index(fact: Stamped<Fact>): void;

  /** Whether a fact is somebody's work, as opposed to a record that Waymark keeps by itself. */
  protected isWork(_fact: Fact): boolean {
    return true;
  }

  /** The devices that have work in this document. A text counts, and so does a fact of an unknown type. */
  writers(): ReadonlySet<DeviceId> {
    return this.#writers;
  }

  /** Applying an update twice, or out of order, does no harm. */
  apply(updates: Uint8Array[]): void {
    for (const update of updates) for (const { key, value } of factsIn(update) ?? []) this.#add(key, value);
  }

  /** Every fact that this version can read, oldest first, without its stamp. */
  allFacts(): Fact[] {
    const all = [...this.#values].flatMap(([key, values]) =>
      values.map((value) => ({ key, value, seq: FactHeader.parse(value).seq })),
    );
    all.sort((a, b) => a.seq - b.seq || compareText(a.key, b.key));
    return all.flatMap(({ value }) => this.#schema.safeParse(value).data ?? []);
  }

  text(name: string): string {
    const text = this.#texts.get(name);
    if (!text) return "";
    text.wording ??= wordingOf(text.edits.sort(compareStamps));
    return text.wording;
  }

  /**
   * Returns the update that would make this edit. The document changes only when the caller, having stored the update,
   * passes it to `apply`.
   */
  draft({ facts = [], texts = {} }: Edit<Fact>): Uint8Array {
    const edits = Object.entries(texts)
      .filter(([name, wording]) => wording !== this.text(name))
      .map(([name, wording]) => reword(name, this.#texts.get(name)?.edits ?? [], wording, this.#author.random()));
    const doc = new Y.Doc({ guid: FACTS });
    doc.clientID = this.#author.random();
    let seq = Math.min(this.#seq, (this.#values.size + 1) * SEQ_PER_FACT);
    for (const fact of [...facts, ...edits])
      doc.getMap(FACTS).set(`${this.#author.device}/${doc.clientID.toString(36)}/${++seq}`, { ...fact, seq });
    this.#seq = Math.max(this.#seq, seq);
    return Y.encodeStateAsUpdate(doc);
  }

  #add(key: string, value: unknown): void {
    const head = FactHeader.safeParse(value).data;
    const device = DeviceId.safeParse(key.split("/")[0]).data;
    const known = this.#values.get(key) ?? [];
    if (head === undefined || device === undefined) return;
    const { seq } = head;
    if (known.some((other) => JSON.stringify(other) === JSON.stringify(value))) return;
    this.#values.set(key, [...known, value]);
    this.#seq = Math.max(this.#seq, seq);
    const stamp = { device, seq, key };
    // A parse that fails is slow, so only the schema that fits is tried.
    const edit = head.type === "text" ? TextEdit.safeParse(value).data : undefined;
    const fact = edit ? undefined : this.#schema.safeParse(value).data;
    if (!fact || this.isWork(fact)) this.#writers.add(device);
    if (fact) this.index(Object.assign(fact, { stamp }));
    else if (!edit) this.unread++;
    else
      this.#texts.set(edit.name, {
        edits: [...(this.#texts.get(edit.name)?.edits ?? []), Object.assign(edit, { stamp })],
      });
  }
}
