import * as z from "zod";
import type { Change, Database } from "../database/database.ts";
import { defineTable, Table } from "../database/table.ts";
import { Oid } from "../domain/ids.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import type { CommitRange, Roots } from "../git/packs/packs.ts";
import type { Anchor } from "../timeline/facts.ts";

/**
 * Returns the commits of an anchor that the git remote lacks. `from` is null, which means the anchor alone, if the
 * remote lacks none or there is no remote.
 */
export function rangeOf(commit: Oid, { pushed }: Anchor): CommitRange {
  return { commit, from: pushed === commit ? null : pushed };
}

const HELD_TREES = defineTable({ name: "held", owner: "sync", scope: "space", row: z.literal(true) });
const PINS = defineTable({ name: "pins", owner: "sync", scope: "space", row: z.array(Oid) });
const HELD_ANCHORS = defineTable({
  name: "held-anchors",
  owner: "sync",
  scope: "space",
  row: z.object({ commit: Oid, from: Oid.nullable() }),
});

/**
 * A project's object store, with a record of the trees and anchors that are complete in it. That an object is present
 * does not prove this: a download can stop halfway, and a repository's objects may be partial.
 */
export class LocalObjects {
  readonly objects: ObjectStore;
  readonly #trees: Table<true>;
  readonly #pins: Table<Oid[]>;
  readonly #anchors: Table<CommitRange>;

  constructor(objects: ObjectStore, database: Database, name: string) {
    this.objects = objects;
    this.#trees = new Table(database, HELD_TREES, name);
    this.#pins = new Table(database, PINS, name);
    this.#anchors = new Table(database, HELD_ANCHORS, name);
  }

  async holds(trees: readonly Oid[]): Promise<boolean> {
    for (const tree of trees) if (tree !== this.objects.emptyTree && !(await this.#trees.get(tree))) return false;
    return true;
  }

  /** How much of the anchor's history is here, or undefined if the anchor is not. */
  anchorRange(commit: Oid): Promise<CommitRange | undefined> {
    return this.#anchors.get(commit);
  }

  /** Returns the changes that record the trees as complete here. */
  hold(trees: readonly Oid[]): Change[] {
    return trees.filter((tree) => tree !== this.objects.emptyTree).map((tree) => this.#trees.put(tree, true));
  }

  /** Returns the changes that record the trees as absent, after which collection may delete their objects. */
  release(trees: readonly Oid[]): Change[] {
    return trees.map((tree) => this.#trees.delete(tree));
  }

  /** Returns the changes that hold and pin here all that `other` does. Its objects must be here already. */
  async holdAllOf(other: LocalObjects): Promise<Change[]> {
    const changes = (await other.#trees.entries()).map(([tree]) => this.#trees.put(tree, true));
    for (const [name, trees] of await other.#pins.entries()) changes.push(this.#pins.put(name, trees));
    for (const range of await other.#anchors.values())
      if (range.from || !(await this.anchorRange(range.commit))) changes.push(this.#anchors.put(range.commit, range));
    return changes;
  }

  async releaseAll(): Promise<Change[]> {
    const changes: Change[] = [];
    for (const table of [this.#trees, this.#pins, this.#anchors])
      for (const [key] of await table.entries()) changes.push(table.delete(key));
    return changes;
  }

  releaseAnchor(commit: Oid): Change {
    return this.#anchors.delete(commit);
  }

  holdAnchor(range: CommitRange, tree: Oid): Change[] {
    return [this.#anchors.put(range.commit, range), ...this.hold([tree])];
  }

  /**
   * Returns the change that protects `trees` from collection under `name`; an empty list removes the pin. It is for
   * trees that belong to neither a checkpoint nor a capture.
   */
  pin(name: string, trees: Oid[]): Change {
    return trees.length > 0 ? this.#pins.put(name, trees) : this.#pins.delete(name);
  }

  /** The trees that are pinned under `name`. */
  async pinned(name: string): Promise<Oid[]> {
    return (await this.#pins.get(name)) ?? [];
  }

  /** Returns what collection must keep: the held trees, the pinned trees and the held anchors. */
  async roots(): Promise<Roots> {
    const held = (await this.#trees.entries()).map(([tree]) => Oid.parse(tree));
    return { trees: [...held, ...(await this.#pins.values()).flat()], ranges: await this.#anchors.values() };
  }
}
