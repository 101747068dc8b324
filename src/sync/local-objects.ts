import * as z from "zod";
import type { Change, Database } from "../database/database.ts";
import { defineTable, Table } from "../database/table.ts";
import { Oid } from "../domain/ids.ts";
import type { ObjectStore } from "../git/objects/object-store.ts";
import type { CommitRange, Roots } from "../git/packs/packs.ts";
import type { Anchor } from "../timeline/facts.ts";

/** The anchor with the commits that only this repository has; or the anchor alone, when there are none or it has no remote. */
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
 * A project's object store, and which trees and anchors it holds whole. An object's presence does not say
 * that: a download can stop halfway, and a repository's objects may be partial.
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

  hold(trees: readonly Oid[]): Change[] {
    return trees.filter((tree) => tree !== this.objects.emptyTree).map((tree) => this.#trees.put(tree, true));
  }

  /** From now on the trees count as absent, and collection may take their objects. */
  release(trees: readonly Oid[]): Change[] {
    return trees.map((tree) => this.#trees.delete(tree));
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

  /** Keeps trees that are neither a checkpoint's nor a capture's, under `name`, until that is pinned to none. */
  pin(name: string, trees: Oid[]): Change {
    return trees.length > 0 ? this.#pins.put(name, trees) : this.#pins.delete(name);
  }

  /** The trees that are pinned under `name`. */
  async pinned(name: string): Promise<Oid[]> {
    return (await this.#pins.get(name)) ?? [];
  }

  async roots(): Promise<Roots> {
    const held = (await this.#trees.entries()).map(([tree]) => Oid.parse(tree));
    return { trees: [...held, ...(await this.#pins.values()).flat()], ranges: await this.#anchors.values() };
  }
}
