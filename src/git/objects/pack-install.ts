import { randomUUID } from "node:crypto";
import { type FileHandle, open, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { syncPath, writeSynced } from "../../runtime/durable-files.ts";
import type { ObjectStore } from "./object-store.ts";
import type { PackIndex } from "./pack-format.ts";

/**
 * Adds the pack that `write` writes, unless that returns null. Each file is renamed into place only after it is
 * flushed, and the index last, so git never finds a partial pack.
 */
export async function installPack(
  store: ObjectStore,
  write: (file: FileHandle) => Promise<PackIndex | null>,
): Promise<void> {
  const [temporary, folder] = [join(store.scratch, randomUUID()), join(store.objects, "pack")];
  const file = await open(`${temporary}.pack`, "ax", 0o400);
  try {
    const written = await write(file);
    if (!written) return;
    await file.sync();
    await writeSynced(`${temporary}.idx`, written.index, 0o400);
    for (const ending of [".pack", ".idx"]) await rename(temporary + ending, join(folder, written.name + ending));
    await syncPath(folder);
    store.written += (await file.stat()).size + written.index.length;
  } finally {
    await file.close();
    for (const ending of [".pack", ".idx"]) await rm(temporary + ending, { force: true });
  }
}
