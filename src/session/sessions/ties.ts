import pLimit from "p-limit";
import * as z from "zod";
import type { Change } from "../../database/database.ts";
import { sortable } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { SpaceId } from "../../domain/ids.ts";
import type { Device } from "../core/device.ts";
import type { Space } from "../core/space.ts";
import { hasFingerprint, identify, isSameProject, type LocalProject, ProjectIdentity } from "./project-identity.ts";

/** The spaces that this device's user chose for projects. Keys are numbers, and the newest row that fits counts. */
export const TIES = defineTable({
  name: "ties",
  owner: "sessions",
  scope: "device",
  row: z.object({ space: SpaceId, project: ProjectIdentity }),
});

/** Lets one tie at a time take the next number. */
const writing = pLimit(1);

/** The space that the project is tied to, if any. This device may since have been revoked from it. */
export async function tiedSpace(device: Device, project: LocalProject): Promise<Space | undefined> {
  for (const tie of (await device.table(TIES).values()).reverse())
    if (await isSameProject(project, tie.project)) return device.spaces.get(tie.space);
  return undefined;
}

/** Ties a project to a space. Call it only for an act of the user. Returns false if it was tied to that space already. */
export async function tie(device: Device, project: LocalProject, space: Space): Promise<boolean> {
  const table = device.table(TIES);
  const [before, identity] = await Promise.all([tiedSpace(device, project), identify(project)]);
  await writing(async () => {
    const ties = await table.entries();
    const replaced = ties.filter(
      ([, { project: known }]) => hasFingerprint(project, known.fingerprint) && known.remote === identity.remote,
    );
    const key = sortable(Number(ties.at(-1)?.[0] ?? 0) + 1);
    await device.database.write([
      ...replaced.map(([old]) => table.delete(old)),
      table.put(key, { space: space.id, project: identity }),
    ]);
  });
  return before !== space;
}

/** Removes a project's ties to a space. Returns false if it had none. */
export function untie(device: Device, project: LocalProject, space: Space): Promise<boolean> {
  const table = device.table(TIES);
  return writing(async () => {
    const changes: Change[] = [];
    for (const [key, known] of await table.entries())
      if (known.space === space.id && (await isSameProject(project, known.project))) changes.push(table.delete(key));
    await device.database.write(changes);
    return changes.length > 0;
  });
}
