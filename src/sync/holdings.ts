import * as z from "zod";
import type { ObjectStore } from "../git/objects.ts";
import type { CommitRange, Roots } from "../git/packs.ts";
import { Oid } from "../ids.ts";
import { type Change, type Database, Table } from "../store/database.ts";
import type { Anchor } from "../timeline/facts.ts";

/** The anchor with the commits that only this repository has; or the anchor alone, when there are none or it has no remote. */
export function rangeOf(commit: Oid, { pushed }: Anchor): CommitRange {
  return { commit, from: pushed === commit ? null : pushed };
}

/**
 * A project's object store, and which trees and anchors it holds whole. An object's presence does not say
 * that: a download can stop halfway, and a repository's objects may be partial.
 */
export class Holdings {
  readonly objects: ObjectStore;
  readonly #trees: Table<true>;
  readonly #pins: Table<Oid[]>;
  readonly #anchors: Table<CommitRange>;

  constructor(objects: ObjectStore, database: Database, name: string) {
    this.objects = objects;
    this.#trees = new Table(database, `held/${name}`, z.literal(true));
    this.#pins = new Table(database, `pins/${name}`, z.array(Oid));
    this.#anchors = new Table(database, `held-anchors/${name}`, z.object({ commit: Oid, from: Oid.nullable() }));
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

  async roots(): Promise<Roots> {
    const held = (await this.#trees.entries()).map(([tree]) => Oid.parse(tree));
    return { trees: [...held, ...(await this.#pins.values()).flat()], ranges: await this.#anchors.values() };
  }
}
