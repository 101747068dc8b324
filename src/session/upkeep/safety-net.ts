import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { collect } from "../../git/packs/packs.ts";
import { DAY } from "../../runtime/durations.ts";
import type { LocalObjects } from "../../sync/local-objects.ts";
import { sameContents } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import { treesOf } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import type { Capture } from "../state/captures.ts";
import type { TimelineLocation } from "../state/workspace-record.ts";
import { markUntidy, releaseUnwanted, UNTIDY } from "./unwanted.ts";

const MOST_PACKS = 60;
/** Larger packs come from bulk work, and merging them would cost much and gain little. */
const SMALL_PACK = 2 ** 19;

/** Takes an `auto` capture if the workspace holds something that neither its position nor its last capture does. */
export async function captureIfChanged(
  workspace: Workspace,
  options: { thorough?: boolean } = {},
): Promise<Capture | null> {
  const { device, session, root } = workspace;
  const { contents } = await workspace.snapshot(options);
  if (!device.settings.orDefaults(root).captures.auto || sameContents(contents, workspace.saved)) return null;
  const last = await device.captures.latest(session.id, root);
  if (last && sameContents(last.contents, contents)) return null;
  const capture = workspace.capture("auto", "Automatic capture", contents);
  await device.database.write([device.captures.put(capture)]);
  device.emit({ type: "timeline", space: session.space.id, session: session.id, source: "here" });
  return capture;
}

/** Returns the `auto` captures that are too old or over the budget. The budget spares each workspace's newest. */
export function expired(captures: Capture[], now: number, keep: { days: number; bytes: number }): Capture[] {
  const roots = new Set<string>();
  let total = 0;
  return captures
    .filter(({ kind }) => kind === "auto")
    .sort((a, b) => b.time - a.time)
    .filter(({ root, time, bytes }) => {
      const newest = !roots.has(root);
      roots.add(root);
      total += bytes;
      return now - time > keep.days * DAY || (total > keep.bytes && !newest);
    });
}

/** Each object store's `written` count when it was last collected. */
const writtenBefore = new WeakMap<ObjectStore, number>();

/**
 * Deletes expired captures, and then the objects that nothing refers to in each store marked untidy. Returns false,
 * having done nothing, if the device is busy.
 */
export function tidy(device: Device): Promise<boolean> {
  return device.collectionLock.ifIdle(async () => {
    const settings = device.settings.at(null).captures;
    const captures = await device.captures.list();
    const gone = new Set(
      expired(captures, device.clock.now(), { days: settings["keep-days"], bytes: settings.budget }),
    );
    const changes = [...gone].map((capture) => device.captures.delete(capture));
    const kept = new Map<LocalObjects, Set<Oid>>();
    const keep = async (
      { space, session }: Pick<TimelineLocation, "space" | "session">,
      trees: (Oid | null | undefined)[],
      freed = false,
    ): Promise<void> => {
      const header = (await device.spaces.get(space)?.replica.catalogue())?.session(session);
      if (!header) return;
      const localObjects = await device.localObjects(space, header);
      if (freed || (!kept.has(localObjects) && (await isCluttered(localObjects.objects, settings.budget))))
        changes.push(markUntidy(device, space, header));
      const set = kept.get(localObjects) ?? new Set();
      for (const tree of trees) if (tree) set.add(tree);
      kept.set(localObjects, set);
    };
    for (const capture of captures)
      await keep(capture, gone.has(capture) ? [] : [...treesOf(capture.contents), capture.context], gone.has(capture));
    for (const record of device.workspaces.all()) {
      const { moving, found } = record;
      await keep(record, [
        found?.tree,
        ...(moving ? [...treesOf(moving.from), ...treesOf(moving.to), moving.found] : []),
      ]);
      for (const step of await device.undoLog.steps(record.root))
        if (step.kind === "move") await keep(step.place, [...treesOf(step.contents), step.context]);
    }
    await device.database.write(changes);

    const failures: unknown[] = [];
    const marks = new Map<LocalObjects, string[]>();
    for (const [key, mark] of await device.table(UNTIDY).entries()) {
      const localObjects = await device.localObjects(mark.space, mark);
      await releaseUnwanted(device, mark);
      marks.set(localObjects, [...(marks.get(localObjects) ?? []), key]);
    }
    for (const [localObjects, keys] of marks) {
      const { trees, ranges } = await localObjects.roots();
      try {
        await collect(localObjects.objects, { trees: [...trees, ...(kept.get(localObjects) ?? [])], ranges });
        writtenBefore.set(localObjects.objects, localObjects.objects.written);
        await device.database.write(keys.map((key) => device.table(UNTIDY).delete(key)));
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  });
}

/**
 * Whether an object store is worth collecting although nothing in it was deleted: it has many packs, or much was
 * written to it. Snapshots that were never kept, such as those of `status`, leave garbage too.
 */
async function isCluttered(objects: ObjectStore, budget: number): Promise<boolean> {
  if (objects.written - (writtenBefore.get(objects) ?? 0) > budget) return true;
  const folder = join(objects.objects, "pack");
  const packs = (await readdir(folder)).filter((name) => name.endsWith(".pack"));
  if (packs.length <= MOST_PACKS) return false;
  const sizes = await Promise.all(packs.map(async (name) => (await stat(join(folder, name))).size));
  // Many packs slow git down: it keeps each one open, and searches all of them for an object that it lacks.
  return packs.length > 10 * MOST_PACKS || sizes.filter((size) => size < SMALL_PACK).length > MOST_PACKS;
}
