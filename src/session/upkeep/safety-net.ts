import { basename } from "node:path";
import type { Oid, SessionId } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { DAY } from "../../runtime/durations.ts";
import type { LocalObjects } from "../../sync/local-objects.ts";
import { type Contents, sameContents } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import { treesOf } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import type { Capture } from "../state/captures.ts";
import type { TimelineLocation } from "../state/workspace-record.ts";
import { expireProvisional } from "./expire-provisional.ts";
import { collectObjects } from "./overgrown.ts";
import { markUntidy, releaseUnwanted, UNTIDY } from "./unwanted.ts";

/**
 * The latest snapshot of each workspace that takes no `auto` captures. Collection keeps it, because the next snapshot
 * would write it again, and so cause the next collection.
 */
const uncaptured = new WeakMap<ObjectStore, Map<string, { session: SessionId; contents: Contents }>>();

/** Takes an `auto` capture if the workspace holds something that neither its position nor its last capture does. */
export async function captureIfChanged(
  workspace: Workspace,
  options: { thorough?: boolean } = {},
): Promise<Capture | null> {
  const { device, session, root } = workspace;
  const { contents } = await workspace.snapshot(options);
  const { auto } = device.settings.orDefaults(root).captures;
  const snapshots = uncaptured.get(session.objects) ?? new Map();
  if (auto) snapshots.delete(root);
  else uncaptured.set(session.objects, snapshots.set(root, { session: session.id, contents }));
  if (!auto || sameContents(contents, workspace.saved)) return null;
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

/**
 * Deletes expired captures, and then the objects that nothing refers to in each store marked untidy. Returns false,
 * having done nothing, if the device is busy.
 */
export function tidy(device: Device): Promise<boolean> {
  return device.collectionLock.ifIdle(async () => {
    const settings = device.settings.at(null).captures;
    await expireProvisional(device, settings["keep-days"]);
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
      if (freed) changes.push(markUntidy(device, space, header));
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

    const strays: Capture[] = [];
    for (const capture of captures)
      if (!gone.has(capture) && !(await device.localObjectsAt(capture))) strays.push(capture);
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
        const { objects } = localObjects;
        for (const tree of await unlistedTrees(device, objects, strays)) trees.push(tree);
        await collectObjects(device, objects, { trees: [...trees, ...(kept.get(localObjects) ?? [])], ranges });
        await device.database.write(keys.map((key) => device.table(UNTIDY).delete(key)));
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  });
}

/**
 * Returns the trees in a store that nothing lists for it but that must stay: those of `strays`, which are captures
 * whose session is not in the catalogue, and the `uncaptured` snapshots of open workspaces.
 */
async function unlistedTrees(device: Device, objects: ObjectStore, strays: Capture[]): Promise<Oid[]> {
  const trees = strays
    .filter(({ space }) => basename(objects.path).startsWith(space))
    .flatMap(({ contents, context }) => [...treesOf(contents), ...(context ? [context] : [])]);
  for (const [root, { session, contents }] of uncaptured.get(objects) ?? [])
    if (device.workspaces.get(root)?.session === session) trees.push(...treesOf(contents));
  const present = await Promise.all(trees.map((tree) => objects.has(tree)));
  return trees.filter((_, at) => present[at]);
}
