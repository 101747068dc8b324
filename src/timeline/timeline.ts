import type { CheckpointId, DeviceId, Oid } from "../domain/ids.ts";
import { type Author, compareStamps, FactDocument, later, type Stamped } from "./document.ts";
import { type Anchor, anchorId, type Contents, type FactOf, SessionFact, sameContents } from "./facts.ts";

type Known<Type extends SessionFact["type"]> = Stamped<FactOf<Type>>;

export interface Checkpoint {
  id: CheckpointId;
  /** The nearest ancestor that is known and not dropped; null on the base. */
  parent: CheckpointId | null;
  /** The parent that it was saved on, which may since have been dropped. */
  savedOn: CheckpointId | null;
  title: string;
  description: string;
  device: DeviceId;
  time: number;
  context: Oid | null;
  agent: string | null;
  mergedFrom: CheckpointId | null;
  /** A hook saved it. */
  auto: boolean;
  /** A hook saved it, and nobody has given it a title since. */
  autoTitled: boolean;
}

/**
 * Returns the fact with the higher fencing token, or the later one in a tie. A device that was paused until its lease
 * lapsed has the lower token, so what it wrote late loses.
 */
function fenced<Fact extends Known<"anchor" | "revision">>(known: Fact | undefined, other: Fact): Fact {
  if (known && known.token !== other.token) return known.token > other.token ? known : other;
  return later(known, other);
}

function append<Key, Value>(map: Map<Key, Value[]>, key: Key, value: Value): void {
  const values = map.get(key);
  if (values) values.push(value);
  else map.set(key, [value]);
}

/** One session's timeline. Everything it answers is a function of the facts, whatever order they came in. */
export class Timeline extends FactDocument<SessionFact> {
  readonly #byType = new Map<SessionFact["type"], Stamped<SessionFact>[]>();
  /** The fact types whose list needs sorting, because a fact arrived out of order. */
  readonly #unsorted = new Set<SessionFact["type"]>();
  readonly #checkpoints = new Map<CheckpointId, Known<"checkpoint">>();
  /** `#parents` has the checkpoints that another was saved on, and `#leaves` has the rest. */
  readonly #parents = new Set<CheckpointId | null>();
  readonly #leaves = new Set<CheckpointId | null>();
  readonly #revisions = new Map<CheckpointId, Map<Oid, Known<"revision">>>();
  readonly #titles = new Map<CheckpointId, Known<"title">>();
  readonly #labels = new Map<string, Known<"label">>();
  readonly #drops = new Map<CheckpointId, string[]>();
  readonly #undropped = new Set<string>();
  readonly #anchors = new Map<Oid, Known<"anchor">>();
  readonly #parcels = new Map<string, Known<"parcel">[]>();
  #anchor: Known<"anchor"> | undefined;

  constructor(author: Author) {
    super(SessionFact, author);
  }

  protected override isWork({ type }: SessionFact): boolean {
    return !["audit", "parcel", "anchor-parcel", "anchor-lost"].includes(type);
  }

  protected override index(fact: Stamped<SessionFact>): void {
    const last = this.#byType.get(fact.type)?.at(-1);
    if (last && compareStamps(last, fact) > 0) this.#unsorted.add(fact.type);
    append(this.#byType, fact.type, fact);
    switch (fact.type) {
      case "checkpoint": {
        const known = this.#checkpoints.get(fact.id);
        if (!known || compareStamps(fact, known) < 0) this.#checkpoints.set(fact.id, fact);
        this.#parents.add(fact.parent);
        this.#leaves.delete(fact.parent);
        if (!this.#parents.has(fact.id)) this.#leaves.add(fact.id);
        break;
      }
      case "revision": {
        const revisions = this.#revisions.get(fact.checkpoint) ?? new Map<Oid, Known<"revision">>();
        this.#revisions.set(fact.checkpoint, revisions.set(fact.anchor, fenced(revisions.get(fact.anchor), fact)));
        break;
      }
      case "anchor":
        this.#anchors.set(anchorId(fact.anchor), fenced(this.#anchors.get(anchorId(fact.anchor)), fact));
        this.#anchor = fenced(this.#anchor, fact);
        break;
      case "title":
        this.#titles.set(fact.checkpoint, later(this.#titles.get(fact.checkpoint), fact));
        break;
      case "label":
        this.#labels.set(fact.label, later(this.#labels.get(fact.label), fact));
        break;
      case "drop":
        for (const id of fact.checkpoints) append(this.#drops, id, fact.id);
        break;
      case "undrop":
        this.#undropped.add(fact.drop);
        break;
      case "parcel":
        append(this.#parcels, fact.roots.join(), fact);
        break;
    }
  }

  /** All facts of one kind, oldest first. */
  facts<Type extends SessionFact["type"]>(type: Type): Known<Type>[] {
    return this.#sorted(type).filter((fact): fact is Known<Type> => fact.type === type);
  }

  /** The current anchor. Undefined only while a session's first facts have not arrived. */
  get anchor(): Anchor | undefined {
    return this.#anchor?.anchor;
  }

  /** The base branch, if a move of the anchor has named one. */
  get base(): string | undefined {
    return this.#anchor?.base;
  }

  /** What work on an earlier anchor is measured against when it is replayed: as a rule, that anchor. */
  groundOf(anchor: Anchor): Anchor {
    const moves = this.facts("anchor").filter(({ left }) => left?.anchor === anchorId(anchor));
    return moves.reduce<Known<"anchor"> | undefined>(fenced, undefined)?.left?.ground ?? anchor;
  }

  /** The highest fencing token of any fact. */
  highestToken(): number {
    return [...this.facts("anchor"), ...this.facts("revision")].reduce((most, { token }) => Math.max(most, token), 0);
  }

  /**
   * The checkpoints that an update has yet to replay, parents first: those with no revision on the current anchor,
   * and those whose revision was built on one that has since lost to a later lease holder's.
   */
  pending(): CheckpointId[] {
    const anchor = this.anchor;
    const pending = new Set<CheckpointId>();
    if (!anchor || this.#anchors.size === 1) return [];
    for (const { id } of [...this.#checkpoints.values()].sort(compareStamps)) {
      const revision = this.#revisions.get(id)?.get(anchorId(anchor));
      const onto = revision?.onto;
      const under = onto && this.revision(onto.checkpoint, anchor);
      const stale = onto && (pending.has(onto.checkpoint) || !under || !sameContents(under, onto.contents));
      if ((!revision || stale) && !this.isDropped(id)) pending.add(id);
    }
    return [...pending];
  }

  /** The current anchor or an earlier one. */
  anchorById(id: Oid): Anchor | undefined {
    return this.#anchors.get(id)?.anchor;
  }

  isDropped(id: CheckpointId): boolean {
    return this.#drops.get(id)?.some((drop) => !this.#undropped.has(drop)) ?? false;
  }

  /** The drops that have not been undone, oldest first. */
  standingDrops(): Known<"drop">[] {
    return this.facts("drop").filter(({ id }) => !this.#undropped.has(id));
  }

  /** `id` itself, or its nearest ancestor if it was dropped; null for the base. */
  surviving(id: CheckpointId | null): CheckpointId | null {
    let fact = id === null ? undefined : this.#checkpoints.get(id);
    while (fact && this.isDropped(fact.id)) fact = this.#parentOf(fact);
    return fact?.id ?? null;
  }

  /** Returns a checkpoint, even a dropped one. */
  checkpoint(id: CheckpointId): Checkpoint | undefined {
    const fact = this.#checkpoints.get(id);
    return fact && this.#describe(fact);
  }

  /** The surviving checkpoints, oldest first, which puts parents before children. */
  checkpoints(): Checkpoint[] {
    return this.newest(Number.POSITIVE_INFINITY);
  }

  /** The newest `count` surviving checkpoints, oldest first. */
  newest(count: number): Checkpoint[] {
    const found: Checkpoint[] = [];
    for (const checkpoint of this.newestFirst()) {
      if (found.length >= count) break;
      found.push(checkpoint);
    }
    return found.reverse();
  }

  /**
   * Yields the surviving checkpoints, newest first, for a caller that may stop early. It leaves out those that are
   * added meanwhile.
   */
  *newestFirst(): Generator<Checkpoint> {
    const facts = this.#sorted("checkpoint");
    for (let at = facts.length - 1; at >= 0; at--) {
      const fact = facts[at];
      if (fact?.type === "checkpoint" && fact === this.#checkpoints.get(fact.id) && !this.isDropped(fact.id))
        yield this.#describe(fact);
    }
  }

  /**
   * Returns the last surviving checkpoint of each line. That includes every tip, and may include ancestors of other
   * tips where the end of a line was dropped.
   */
  ends(): CheckpointId[] {
    return [...this.#leaves].flatMap((id) => this.surviving(id) ?? []);
  }

  /** How many checkpoints survive. */
  get size(): number {
    return [...this.#checkpoints.keys()].filter((id) => !this.isDropped(id)).length;
  }

  /** The surviving checkpoint that was saved last. */
  latest(): Checkpoint | undefined {
    return this.newest(1)[0];
  }

  /** `id` and its surviving ancestors, nearest first. */
  *line(id: CheckpointId | null): Generator<Checkpoint> {
    for (let next = this.surviving(id); next !== null; ) {
      const checkpoint = this.checkpoint(next);
      if (!checkpoint) return;
      yield checkpoint;
      next = checkpoint.parent;
    }
  }

  /** Returns a checkpoint's contents on an anchor, or undefined if it has not been replayed onto that anchor. */
  revision(id: CheckpointId, anchor: Anchor): Contents | undefined {
    return this.#revisions.get(id)?.get(anchorId(anchor))?.contents;
  }

  /** A checkpoint's revisions, the one on the newest anchor first. */
  revisions(id: CheckpointId): { anchor: Anchor; contents: Contents }[] {
    const found = [...(this.#revisions.get(id)?.values() ?? [])].flatMap(({ anchor, contents }) => {
      const fact = this.#anchors.get(anchor);
      return fact ? [{ fact, contents }] : [];
    });
    found.sort((a, b) => b.fact.token - a.fact.token || compareStamps(b.fact, a.fact));
    return found.map(({ fact, contents }) => ({ anchor: fact.anchor, contents }));
  }

  /** The labels that name a surviving checkpoint. */
  labels(): Map<string, CheckpointId> {
    const labels = new Map<string, CheckpointId>();
    for (const { label, checkpoint } of [...this.#labels.values()].sort(compareStamps)) {
      if (checkpoint && this.surviving(checkpoint) === checkpoint) labels.set(label, checkpoint);
    }
    return labels;
  }

  /** Each tip that was merged, with the surviving checkpoint that it was last merged into. */
  folds(): Map<CheckpointId, CheckpointId> {
    const folds = new Map<CheckpointId, CheckpointId>();
    for (const { id, mergedFrom } of this.facts("checkpoint"))
      if (mergedFrom && !this.isDropped(id)) folds.set(mergedFrom, id);
    return folds;
  }

  /** The parcels that deliver these trees. */
  parcels(roots: readonly Oid[]): FactOf<"parcel">[] {
    return this.#parcels.get(roots.join()) ?? [];
  }

  /**
   * Returns the facts of one type in order. It sorts into a new list, so that a caller that is iterating over the old
   * one is not disturbed.
   */
  #sorted(type: SessionFact["type"]): Stamped<SessionFact>[] {
    if (this.#unsorted.delete(type)) this.#byType.set(type, (this.#byType.get(type) ?? []).toSorted(compareStamps));
    return this.#byType.get(type) ?? [];
  }

  /** Returns a checkpoint's parent, but only if that was recorded first, so that no set of facts can make a cycle. */
  #parentOf(child: Known<"checkpoint">): Known<"checkpoint"> | undefined {
    const parent = child.parent === null ? undefined : this.#checkpoints.get(child.parent);
    return parent && compareStamps(parent, child) < 0 ? parent : undefined;
  }

  #describe(fact: Known<"checkpoint">): Checkpoint {
    const savedOn = this.#parentOf(fact)?.id ?? null;
    return {
      id: fact.id,
      parent: savedOn && this.isDropped(savedOn) ? this.surviving(savedOn) : savedOn,
      savedOn,
      title: this.#titles.get(fact.id)?.title ?? fact.prompt ?? fact.title,
      description: this.text(fact.id),
      device: fact.stamp.device,
      time: fact.time,
      context: fact.context,
      agent: fact.agent,
      mergedFrom: fact.mergedFrom,
      auto: fact.auto ?? false,
      autoTitled: fact.auto === true && !this.#titles.has(fact.id),
    };
  }
}
