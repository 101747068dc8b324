import { createReadStream } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { GITLINK } from "../objects/tree-format.ts";
import { diffTrees } from "../objects/trees.ts";
import { inScratch } from "./packs.ts";

/** How much room a tree's objects take in the store. It reads no file's contents, and is near the size of their pack. */
export async function storedBytes(store: ObjectStore, tree: Oid): Promise<number> {
  return Number(await store.git.text(["rev-list", "--objects", "--disk-usage", tree, "--"]));
}

/** By how many bytes the files of `to` are smaller than those of `from`. It looks only at the paths that differ. */
export async function shrinkage(store: ObjectStore, from: Oid, to: Oid): Promise<number> {
  const sizes = (await diffTrees(store, from, to)).map(async ({ before, after }) => {
    const [old, now] = await Promise.all(
      [before, after].map((entry) => (entry && entry.mode !== GITLINK ? store.info(entry.oid) : null)),
    );
    return (old?.size ?? 0) - (now?.size ?? 0);
  });
  return (await Promise.all(sizes)).reduce((sum, size) => sum + size, 0);
}

/**
 * Gives `pack` to `use` if it has fewer than `limit` bytes, and otherwise returns null as soon as it has that many. The
 * pack waits in a temporary file, so that nothing of one that is too large is used.
 */
export function ifSmallerThan<Result>(
  store: ObjectStore,
  limit: number,
  pack: AsyncIterable<Buffer>,
  use: (pack: AsyncIterable<Uint8Array>) => Promise<Result>,
): Promise<Result | null> {
  return inScratch(store, async (folder) => {
    const path = join(folder, "outgoing");
    const file = await open(path, "wx");
    try {
      let bytes = 0;
      for await (const chunk of pack) {
        bytes += chunk.length;
        if (bytes >= limit) return null;
        await file.appendFile(chunk);
      }
    } finally {
      await file.close();
    }
    return use(createReadStream(path, { highWaterMark: 2 ** 20 }));
  });
}
