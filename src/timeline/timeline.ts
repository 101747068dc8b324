import type { CheckpointId, DeviceId, Oid } from "../domain/ids.ts";
import { type Author, compareStamps, FactDocument, later, type Stamped } from "./document.ts";
import {
  type Anchor,
  anchorId,
  type Contents,
  type FactOf,
  type GitState,
  SessionFact,
  sameContents,
} from "./facts.ts";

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
  git: GitState | null;
  /** Set if it has no files of its own, and holds a conversation that was imported. */
  imported?: FactOf<"checkpoint">["imported"];
}

/** A checkpoint's files on one anchor. */
export interface Revision {
  anchor: Anchor;
  contents: Contents;
  /** It lacks those of the checkpoint's changes that conflict with the anchor. */
  partial: boolean;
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
  readonly #merges: Known<"checkpoint">[] = [];
  readonly #revisions = new Map<CheckpointId, Map<Oid, Known<"revision">>>();
  readonly #titles = new Map<CheckpointId, Known<"title">>();
  readonly #labels = new Map<string, Known<"label">>();
  readonly #drops = new Map<CheckpointId, string[]>();
  readonly #undropped = new Set<string>();
  readonly #anchors = new Map<Oid, Known<"anchor">>();
  readonly #parcels = new Map<string, Known<"parcel">[]>();
  readonly #gitStates = new Map<CheckpointId, Known<"git">>();
  /** The revision that each checkpoint was saved with. */
  readonly #firstRevisions = new Map<CheckpointId, Known<"revision">>();
  /** The anchors that git took a workspace to, by the era in which it did. */
  readonly #ahead = new Map<number, Oid[]>();
  #anchor: Known<"anchor"> | undefined;

  constructor(author: Author) {
    super(SessionFact, author);
  }

  protected override isWork({ type }: SessionFact): boolean {
    return !["audit", "parcel", "anchor-parcel", "anchor-lost", "commits", "landed"].includes(type);
  }

  protected override index(fact: Stamped<SessionFact>): void {
    const last = this.#byType.get(fact.type)?.at(-1);
    if (last && compareStamps(last, fact) > 0) this.#unsorted.add(fact.type);
    append(this.#byType, fact.type, fact);
    switch (fact.type) {
      case "checkpoint": {
        const known = this.#checkpoints.get(fact.id);
        if (!known || compareStamps(fact, known) < 0) this.#checkpoints.set(fact.id, fact);
        if (fact.mergedFrom) this.#merges.push(fact);
        this.#parents.add(fact.parent);
        this.#leaves.delete(fact.parent);
        if (!this.#parents.has(fact.id)) this.#leaves.add(fact.id);
        break;
      }
      case "revision": {
        const revisions = this.#revisions.get(fact.checkpoint) ?? new Map<Oid, Known<"revision">>();
        this.#revisions.set(fact.checkpoint, revisions.set(fact.anchor, fenced(revisions.get(fact.anchor), fact)));
        const first = this.#firstRevisions.get(fact.checkpoint);
        if (!first || compareStamps(fact, first) < 0) this.#firstRevisions.set(fact.checkpoint, fact);
        break;
      }
      case "anchor":
        this.#anchors.set(anchorId(fact.anchor), fenced(this.#anchors.get(anchorId(fact.anchor)), fact));
        if (fact.ahead === undefined) this.#anchor = fenced(this.#anchor, fact);
        else append(this.#ahead, fact.ahead, anchorId(fact.anchor));
        break;
      case "git":
        this.#gitStates.set(fact.checkpoint, later(this.#gitStates.get(fact.checkpoint), fact));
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
  facts<Type extends SessionFact["type"]>(type: Type, isWanted = (_fact: Known<Type>): boolean => true): Known<Type>[] {
    const isOfType = (fact: Stamped<SessionFact>): fact is Known<Type> => fact.type === type;
    return this.#sorted(type).filter((fact): fact is Known<Type> => isOfType(fact) && isWanted(fact));
  }

  /** Whether any fact of one kind passes a test. Unlike `facts`, it copies no list. */
  some<Type extends SessionFact["type"]>(type: Type, test: (fact: Known<Type>) => boolean): boolean {
    const isOfType = (fact: Stamped<SessionFact>): fact is Known<Type> => fact.type === type;
    return this.#sorted(type).some((fact) => isOfType(fact) && test(fact));
  }

  /** The current anchor. Undefined only while a session's first facts have not arrived. */
  get anchor(): Anchor | undefined {
    return this.#anchor?.anchor;
  }

  /** Names the time from one move of the session's anchor to the next. */
  get era(): number {
    return this.#anchor?.token ?? 0;
  }

  /** Whether git has ever taken a workspace to an anchor that a checkpoint then rested on. */
  get hasFollowedGit(): boolean {
    return this.#ahead.size > 0 || this.#anchor?.anchor.brought !== undefined;
  }

  /** The anchors that git has taken workspaces to since the session's anchor last moved. */
  anchorsAhead(): Anchor[] {
    return [...new Set(this.#ahead.get(this.era))].flatMap((id) => this.anchorById(id) ?? []);
  }

  /** Whether a checkpoint has a revision on the session's anchor, or on one that is ahead of it. */
  isCurrent(id: CheckpointId): boolean {
    const revisions = this.#revisions.get(id);
    if (this.anchor && revisions?.has(anchorId(this.anchor))) return true;
    return this.#ahead.get(this.era)?.some((anchor) => revisions?.has(anchor)) ?? false;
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
   * The checkpoints that an update has yet to replay, parents first: those that are not current,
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
      if ((!this.isCurrent(id) || stale) && !this.isDropped(id)) pending.add(id);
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
    return (
      this.#checkpoints.size -
      [...this.#drops.keys()].filter((id) => this.#checkpoints.has(id) && this.isDropped(id)).length
    );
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

  isPartial(id: CheckpointId, anchor: Anchor): boolean {
    return this.#revisions.get(id)?.get(anchorId(anchor))?.partial ?? false;
  }

  /** A checkpoint's revisions, the newest first. Anchors that git led to have no order, so their revisions' own counts. */
  revisions(id: CheckpointId): Revision[] {
    const found = [...(this.#revisions.get(id)?.values() ?? [])].flatMap((revision) => {
      const fact = this.#anchors.get(revision.anchor);
      return fact ? [{ fact, revision }] : [];
    });
    found.sort((a, b) =>
      this.hasFollowedGit
        ? compareStamps(b.revision, a.revision)
        : b.fact.token - a.fact.token || compareStamps(b.fact, a.fact),
    );
    return found.map(({ fact, revision: { contents, partial = false } }) => ({
      anchor: fact.anchor,
      contents,
      partial,
    }));
  }

  /** The revision that a checkpoint was saved with. */
  asSaved(id: CheckpointId): Revision | undefined {
    const first = this.#firstRevisions.get(id);
    const anchor = first && this.anchorById(first.anchor);
    return anchor && { anchor, contents: first.contents, partial: false };
  }

  /** The revision that goes with a checkpoint's git state, unless an update has replayed the checkpoint since. */
  revisionWithGit(id: CheckpointId): Revision | undefined {
    const [revisions, fact] = [this.revisions(id), this.#gitStates.get(id) ?? this.#checkpoints.get(id)];
    const isReplayed = [...(this.#revisions.get(id)?.values() ?? [])].some(
      (revision) => revision.token > 0 && fact && compareStamps(revision, fact) > 0,
    );
    return (
      (isReplayed ? undefined : revisions.find(({ anchor }) => anchorId(anchor) === fact?.git?.anchor)) ?? revisions[0]
    );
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
    for (const { id, mergedFrom } of this.#merges.toSorted(compareStamps))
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
      git: this.#gitStates.get(fact.id)?.git ?? fact.git ?? null,
      ...(fact.imported && { imported: fact.imported }),
    };
  }
}
