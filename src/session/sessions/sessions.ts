import { existsSync } from "node:fs";
import type { Request } from "../../api/operations.ts";
import type { SessionId, SpaceId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { isSessionBehind } from "../repository/behind-base.ts";

interface SessionSummary {
  id: SessionId;
  name: string;
  space: string;
  spaceId: SpaceId;
  updated: string;
  project: string;
  author: string;
  base: string | null;
  /** Where it is open on this device. A directory that has gone comes last. */
  paths: string[];
  unsynced: boolean;
  archived: boolean;
  provisional: boolean;
  /** As far as this device knows: it checks the sessions of the projects that it has open. */
  behindBase: boolean;
}

/** The sessions of all of this device's spaces, the most recently changed first. */
export async function sessions(device: Device, request: Request<"sessions">): Promise<SessionSummary[]> {
  const all: SessionSummary[] = [];
  for (const space of device.spaces.all()) {
    const { replica, membership } = space;
    const [catalogue, activity, outbox] = await Promise.all([
      replica.catalogue(),
      replica.activity(),
      space.sync.undelivered(),
    ]);
    const waiting = new Set(outbox.map(({ document }) => document));
    const stamp = { device: device.identity.id };
    const provisional = request.all ? [...catalogue.provisional.values()].map((header) => ({ ...header, stamp })) : [];
    for (const { id, name, directory, base, time, stamp } of [...catalogue.sessions(), ...provisional]) {
      const archived = catalogue.isArchived(id);
      if (archived && !request.all) continue;
      const updated = new Date(activity.get(id) ?? time).toISOString();
      const paths = device.workspaces.all().flatMap((record) => (record.session === id ? [record.root] : []));
      paths.sort((a, b) => Number(existsSync(b)) - Number(existsSync(a)));
      const author = membership.cardOf(stamp.device).user;
      all.push({
        id,
        name,
        space: space.name,
        spaceId: space.id,
        updated,
        project: directory,
        author,
        base,
        paths,
        unsynced: waiting.has(id),
        archived,
        provisional: replica.isProvisional(id),
        behindBase: await isSessionBehind(device, space, id),
      });
    }
  }
  return all.sort((a, b) => b.updated.localeCompare(a.updated));
}

/** Stops following a workspace. Its files, its session and its captures stay. */
export function close(
  device: Device,
  { cwd }: Request<"close">,
  call: Call,
): Promise<{ session: SessionId; path: string }> {
  return device.workspaces.use(cwd, call, async ({ record }) => {
    await device.workspaces.close(record);
    return { session: record.session, path: record.root };
  });
}
