import { stat } from "node:fs/promises";
import { basename, join } from "node:path";
import * as z from "zod";
import { defineTable } from "../../database/table.ts";
import { nullIfMissing } from "../../domain/errors.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { collect, type Roots } from "../../git/packs/packs.ts";
import { Repository } from "../../git/repository/repository.ts";
import { keepingSeeded, linkPacks } from "../../git/repository/seed.ts";
import type { Device } from "../core/device.ts";
import { measureAll, NO_USE, namesIn } from "./disk-use.ts";
import { markUntidy, Untidy } from "./unwanted.ts";

const MOST_PACKS = 60;
/** Larger packs come from bulk work, and merging them would cost much and gain little. */
const SMALL_PACK = 2 ** 19;
/** Less growth than this is never worth a collection. */
const LEAST_GROWTH = 4 * 2 ** 20;

/** The disk that each object store took, by its name, when it was last known to hold little garbage. */
export const COLLECTED_SIZES = defineTable({
  name: "collected-sizes",
  owner: "upkeep",
  scope: "space",
  row: z.number(),
});

/** Leaves out hidden files, such as Finder's `.DS_Store`. */
const storeNames = async (device: Device): Promise<string[]> =>
  (await namesIn(join(device.home, "objects"))).filter((name) => !name.startsWith("."));
const objectsOf = (device: Device, name: string): string => join(device.home, "objects", name, "objects");

/**
 * Marks for `tidy` each object store that has grown enough since it was last collected, or has many packs. It goes by
 * the disk, so it also sees what earlier daemons left, and packs that became Waymark's alone when git repacked. The
 * growth must be in proportion to the store, so that collecting costs no more in all than writing did.
 */
export async function markOvergrown(device: Device): Promise<void> {
  const names = await storeNames(device);
  const { uses, sharedPacks } = await measureAll(
    names.map((name) => objectsOf(device, name)),
    "each",
  );
  const sizes = device.table(COLLECTED_SIZES);
  const { budget } = device.settings.orDefaults(null).captures;
  for (const name of names) {
    const [space, project, format] = name.split("-");
    const mark = Untidy.safeParse({ space, project, format, trees: [] }).data;
    if (!mark || !device.spaces.get(mark.space)) continue;
    // Opening a store also clears what a crash left in it.
    const localObjects = await device.localObjects(mark.space, mark);
    const { disk, shared } = uses.get(objectsOf(device, name)) ?? NO_USE;
    const before = (await sizes.get(name)) ?? 0;
    const grown = disk - before > Math.max(LEAST_GROWTH, Math.min(budget, Math.max(before / 2, shared / 10)));
    const crowded = await hasManyPacks(localObjects.objects, sharedPacks);
    if (!grown && !crowded) continue;
    // A store that has grown by checkpoints alone would only be copied, while every command waits.
    const needed = crowded || shared > 0 ? 0 : await reachableBytes(localObjects.objects, await localObjects.roots());
    await device.database.write([
      needed > disk * 0.9 && disk - needed < budget ? sizes.put(name, disk) : markUntidy(device, mark.space, mark),
    ]);
  }
}

/** The disk that the trees' objects take, or 0 if git cannot tell. */
async function reachableBytes(objects: ObjectStore, { trees }: Roots): Promise<number> {
  const input = trees.map((oid) => `${oid}\n`).join("");
  return objects.git
    .text(["rev-list", "--objects", "--disk-usage", "--missing=allow-any", "--stdin"], { input })
    .then(Number, () => 0);
}

/**
 * Many packs slow git down: it keeps each one open, and searches all of them for an object that it lacks. Shared packs
 * do not count, since collecting leaves them.
 */
async function hasManyPacks(objects: ObjectStore, sharedPacks: Set<string>): Promise<boolean> {
  const folder = join(objects.objects, "pack");
  const packs = (await namesIn(folder))
    .map((name) => join(folder, name))
    .filter((path) => path.endsWith(".pack") && !sharedPacks.has(path));
  if (packs.length <= MOST_PACKS) return false;
  const sizes = await Promise.all(packs.map(async (path) => (await stat(path).catch(nullIfMissing))?.size ?? 0));
  return packs.length > 10 * MOST_PACKS || sizes.filter((size) => size < SMALL_PACK).length > MOST_PACKS;
}

/**
 * Collects an object store. It first links the present packs of the repositories that use the store, so that what they
 * hold needs no copy. Call it only within `CollectionLock.ifIdle`.
 */
export async function collectObjects(device: Device, objects: ObjectStore, { trees, ranges }: Roots): Promise<void> {
  let isInUse = false;
  for (const record of device.workspaces.all()) {
    if ((await device.localObjectsAt(record))?.objects !== objects) continue;
    isInUse = true;
    const repository = await Repository.at(device.git, record.root).catch(() => null);
    if (repository?.format === objects.format) await linkPacks(objects, repository);
  }
  const packFolders = (await storeNames(device)).map((name) => join(objectsOf(device, name), "pack"));
  const { sharedPacks } = await measureAll(packFolders);
  const run = (seeded: Roots["ranges"]): Promise<void> =>
    collect(objects, { trees, ranges: [...ranges, ...seeded] }, (pack) => sharedPacks.has(pack));
  await (isInUse ? keepingSeeded(objects, run) : run([]));
  const { disk } = (await measureAll([objects.objects])).uses.get(objects.objects) ?? NO_USE;
  await device.database.write([device.table(COLLECTED_SIZES).put(basename(objects.path), disk)]);
}
