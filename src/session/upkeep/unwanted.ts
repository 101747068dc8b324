import * as z from "zod";
import { randomHex } from "../../crypto/sodium.ts";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { Oid, SpaceId } from "../../domain/ids.ts";
import { StoredParcels } from "../../sync/stored-parcels.ts";
import { SessionHeader } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";

/** An object store that may hold garbage, and the trees in it that may no longer be wanted. */
export const Untidy = SessionHeader.pick({ project: true, format: true }).extend({
  space: SpaceId,
  trees: z.array(Oid),
});
export type Untidy = z.infer<typeof Untidy>;

export const UNTIDY = defineTable({ name: "untidy", owner: "upkeep", scope: "space", row: Untidy });

/**
 * Returns the change that makes the next `tidy` collect a session's object store. Write it in the same batch as
 * whatever makes the garbage, so that a crash cannot lose the mark.
 */
export function markUntidy(
  device: Device,
  space: SpaceId,
  { project, format }: Pick<SessionHeader, "project" | "format">,
  trees: Oid[] = [],
): Change {
  return device.table(UNTIDY).put(trees.length > 0 ? randomHex(16) : `${space}-${project}-${format}`, {
    space,
    project,
    format,
    trees,
  });
}

/**
 * Releases the marked trees that nothing wants any more. Call it only within `CollectionLock.ifIdle`, because a
 * concurrent save could want any of them again.
 */
export async function releaseUnwanted(device: Device, mark: Untidy): Promise<void> {
  const replica = device.spaces.get(mark.space)?.replica;
  if (!replica || mark.trees.length === 0) return;
  const localObjects = await device.localObjects(mark.space, mark);
  const catalogue = await replica.catalogue();
  const sessions = [...catalogue.sessions(), ...catalogue.provisional.values()].filter(
    ({ project, format }) => project === mark.project && format === mark.format,
  );
  if (sessions.length === 0) return device.database.write(await localObjects.releaseAll());
  const uploads = (await replica.outbox()).flatMap((item) => item.cargo);
  const wanted = new Set<Oid | null | undefined>();
  for (const { id } of sessions) {
    const timeline = await replica.timeline(id);
    for (const item of new StoredParcels(timeline, catalogue.retired).wanted((one) => timeline.isDropped(one)))
      uploads.push(item);
    for (const { anchor } of timeline.facts("anchor")) wanted.add(anchor.tree);
    for (const { contents, context } of await device.captures.list(id))
      wanted.add(contents.files).add(contents.raw).add(context);
  }
  for (const item of uploads) if (item.kind === "trees") for (const tree of item.roots) wanted.add(tree);
  for (const { root } of device.workspaces.all()) {
    for (const step of await device.undoLog.steps(root))
      if (step.kind === "move") wanted.add(step.contents.files).add(step.contents.raw).add(step.context);
  }
  await device.database.write(localObjects.release(mark.trees.filter((tree) => !wanted.has(tree))));
}
