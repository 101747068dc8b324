import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { copyFile, link, mkdir, readdir, rename } from "node:fs/promises";
import { join } from "node:path";
import { syncPath } from "../../runtime/durable-files.ts";
import type { ObjectStore } from "./object-store.ts";

/**
 * Gives `target` every object of `source`, durably, by hard links or else by copies. It can be run again after a crash.
 * Nothing may write to `source` meanwhile.
 */
export async function linkStore(source: ObjectStore, target: ObjectStore): Promise<void> {
  await source.journal.empty();
  for (const folder of (await readdir(source.objects)).filter((name) => /^([0-9a-f]{2}|pack)$/.test(name))) {
    const [from, to] = [join(source.objects, folder), join(target.objects, folder)];
    await mkdir(to, { recursive: true });
    // Indexes go last, since git takes an index to mean that its pack is there.
    const names = (await readdir(from)).sort((a, b) => Number(a.endsWith(".idx")) - Number(b.endsWith(".idx")));
    for (const name of names.filter((one) => !existsSync(join(to, one)))) {
      await link(join(from, name), join(to, name)).catch(async () => {
        const temporary = join(target.scratch, randomUUID());
        await copyFile(join(from, name), temporary);
        await syncPath(temporary);
        await rename(temporary, join(to, name));
      });
    }
    await syncPath(to);
  }
  await syncPath(target.objects);
  await target.promised.addAllOf(source.promised);
}
