import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { collect } from "../git/packs.ts";
import type { Oid } from "../ids.ts";
import type { Holdings } from "../sync/holdings.ts";
import { sameContents } from "../timeline/facts.ts";
import type { Capture } from "./captures.ts";
import type { Device } from "./device.ts";
import { treesOf } from "./session.ts";
import type { Workspace } from "./workspace.ts";
import type { Place } from "./workspace-record.ts";

const DAY = 86_400_000;
const MOST_PACKS = 60;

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

/** The `auto` captures that are too old, or beyond the budget. Each workspace's newest outlasts the budget. */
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

/** Deletes expired captures and frees what only they held. False if the device was busy, and nothing was done. */
export function tidy(device: Device): Promise<boolean> {
  return device.gate.ifIdle(async () => {
    const settings = device.settings.at(null).captures;
    const captures = await device.captures.list();
    const gone = new Set(
      expired(captures, device.clock.now(), { days: settings["keep-days"], bytes: settings.budget }),
    );
    const stores = new Map<Holdings, { trees: Set<Oid>; freed: Capture[] }>();
    const storeOf = async (
      place: Pick<Place, "space" | "session">,
    ): Promise<{ trees: Set<Oid>; freed: Capture[] } | undefined> => {
      const holdings = await device.holdingsAt(place);
      if (holdings && !stores.has(holdings)) stores.set(holdings, { trees: new Set(), freed: [] });
      return holdings && stores.get(holdings);
    };
    const keep = async (place: Pick<Place, "space" | "session">, trees: (Oid | null | undefined)[]): Promise<void> => {
      const store = await storeOf(place);
      for (const tree of trees) if (tree) store?.trees.add(tree);
    };
    for (const capture of captures) {
      if (gone.has(capture)) (await storeOf(capture))?.freed.push(capture);
      else await keep(capture, [...treesOf(capture.contents), capture.context]);
    }
    for (const record of device.workspaces.all()) {
      const { moving, found } = record;
      await keep(record, [
        found?.tree,
        ...(moving ? [...treesOf(moving.from), ...treesOf(moving.to), moving.found] : []),
      ]);
      for (const step of await device.workspaces.undoSteps(record.root))
        if (step.kind === "move") await keep(step.place, treesOf(step.contents));
    }
    await device.database.write([...gone].map((capture) => device.captures.delete(capture)));

    for (const [holdings, { trees, freed }] of stores) {
      const packs = (await readdir(join(holdings.objects.objects, "pack"))).filter((name) => name.endsWith(".pack"));
      if (freed.length === 0 && packs.length <= MOST_PACKS) continue;
      const held = await holdings.roots();
      await collect(holdings.objects, { trees: [...held.trees, ...trees], ranges: held.ranges });
    }
  });
}
