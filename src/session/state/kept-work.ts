import { rm } from "node:fs/promises";
import * as z from "zod";
import type { Change, Database } from "../../database/database.ts";
import { defineTable, Table } from "../../database/table.ts";
import type { CaptureId } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { Anchor, SessionHeader } from "../../timeline/facts.ts";
import { Capture } from "./captures.ts";

/** The user's own files from a capture whose session was erased. `contents` holds only those files. */
export const KeptCapture = Capture.pick({ id: true, root: true, title: true, time: true, contents: true }).extend({
  format: SessionHeader.shape.format,
  ignored: z.array(z.string()),
  /** The commit that these files and the `deleted` paths were all the changes to. Null if they rested on the session. */
  base: Anchor.nullable(),
  deleted: z.array(z.string()),
});
export type KeptCapture = z.infer<typeof KeptCapture>;

export const KEPT_CAPTURES = defineTable({
  name: "kept-captures",
  owner: "state",
  scope: "device",
  row: KeptCapture,
  rootOf: ([, { root }]) => root,
  movedTo: ([key, kept], root) => [key, { ...kept, root }],
});

type OpenObjects = (name: string, format: KeptCapture["format"]) => Promise<ObjectStore>;

/** Stores the captures that outlived their sessions. Each has an object store of its own, which is never collected. */
export class KeptWork {
  readonly #database: Database;
  readonly #table: Table<KeptCapture>;
  readonly #open: OpenObjects;
  readonly #stores = new Map<CaptureId, Promise<ObjectStore>>();

  constructor(database: Database, open: OpenObjects) {
    this.#database = database;
    this.#table = new Table(database, KEPT_CAPTURES);
    this.#open = open;
  }

  list(): Promise<KeptCapture[]> {
    return this.#table.values();
  }

  put(kept: KeptCapture): Change {
    return this.#table.put(kept.id, kept);
  }

  objectsOf({ id, format }: Pick<KeptCapture, "id" | "format">): Promise<ObjectStore> {
    let store = this.#stores.get(id);
    if (!store) {
      store = this.#open(`kept-${id}`, format);
      store.catch(() => this.#stores.delete(id));
      this.#stores.set(id, store);
    }
    return store;
  }

  /** Deletes a kept capture and its files. */
  async remove(kept: KeptCapture): Promise<void> {
    const store = await this.objectsOf(kept);
    await this.#database.write([this.#table.delete(kept.id)]);
    this.#stores.delete(kept.id);
    store.close();
    await rm(store.path, { recursive: true, force: true });
  }

  async close(): Promise<void> {
    for (const store of await Promise.allSettled(this.#stores.values()))
      if (store.status === "fulfilled") store.value.close();
  }
}
