import { existsSync } from "node:fs";
import * as z from "zod";
import type { Request } from "../../api/operations.ts";
import type { SessionId, SpaceId } from "../../domain/ids.ts";
import { type Call, unattended } from "../../runtime/call.ts";
import type { Timeline } from "../../timeline/timeline.ts";
import type { Device } from "../core/device.ts";
import { followAll } from "../following/follow-all.ts";
import { isMerged } from "../following/landed.ts";
import { parkedRecords, unpark } from "../following/parked.ts";
import { isSessionBehind } from "../repository/behind-base.ts";
import { Derived } from "../state/derived.ts";

interface SessionSummary {
  id: SessionId;
  name: string;
  space: string;
  spaceId: SpaceId;
  updated: string;
  project: string;
  author: string;
  base: string | null;
  /** The git branch that it is on here, or was last saved on. */
  branch: string | null;
  /** The base has its latest work. */
  merged: boolean;
  /** Where it is open on this device. A directory that has gone comes last. */
  paths: string[];
  unsynced: boolean;
  archived: boolean;
  provisional: boolean;
  /** It holds imported conversations, and no files. */
  imported: boolean;
  /** As far as this device knows: it checks the sessions of the projects that it has open. */
  behindBase: boolean;
}

/** What the list shows of a timeline. */
const Listing = z.object({ merged: z.boolean(), branch: z.string().nullable(), time: z.number().optional() });

const listingOf = (timeline: Timeline): z.infer<typeof Listing> => ({
  merged: isMerged(timeline),
  branch: timeline.latest()?.git?.branch ?? null,
});

/** An imported session is as old as its newest conversation, whenever that was imported or reached this device. */
const importedListing = (timeline: Timeline, branch: string | null): z.infer<typeof Listing> => ({
  merged: false,
  branch,
  time: timeline.checkpoints().reduce((newest, { time }) => Math.max(newest, time), 0) || undefined,
});

/** The sessions of all of this device's spaces, the most recently changed first, and the imported ones last. */
export async function sessions(device: Device, request: Request<"sessions">): Promise<SessionSummary[]> {
  await followAll(device, unattended);
  const all: SessionSummary[] = [];
  for (const space of device.spaces.all()) {
    const { replica, membership } = space;
    const [catalogue, activity, outbox] = await Promise.all([
      replica.catalogue(),
      replica.activity(),
      space.sync.undelivered(),
    ]);
    const listings = new Derived(device.database, space, { name: "listing", schema: Listing });
    const waiting = new Set(outbox.map(({ document }) => document));
    const stamp = { device: device.identity.id };
    const provisional = request.all ? [...catalogue.provisional.values()].map((header) => ({ ...header, stamp })) : [];
    for (const { id, name, directory, base, time, stamp, imported } of [...catalogue.sessions(), ...provisional]) {
      const archived = catalogue.isArchived(id);
      if (archived && !request.all) continue;
      const paths = device.workspaces.all().flatMap((record) => (record.session === id ? [record.root] : []));
      paths.sort((a, b) => Number(existsSync(b)) - Number(existsSync(a)));
      const author = membership.cardOf(stamp.device).user;
      const listing = await listings.of(id, async () => {
        const timeline = await replica.timeline(id);
        return imported ? importedListing(timeline, imported.branch) : listingOf(timeline);
      });
      const { merged, branch } = listing;
      const updated = new Date(listing.time ?? activity.get(id) ?? time).toISOString();
      const open = device.workspaces.all().find((record) => record.session === id);
      all.push({
        id,
        name,
        space: space.name,
        spaceId: space.id,
        updated,
        project: directory,
        author,
        base,
        branch: open?.branch ?? branch,
        merged,
        paths,
        unsynced: waiting.has(id),
        archived,
        provisional: replica.isProvisional(id),
        imported: imported !== undefined,
        behindBase: !imported && !merged && (await isSessionBehind(device, space, id)),
      });
    }
    await listings.flush();
  }
  return all.sort((a, b) => Number(a.imported) - Number(b.imported) || b.updated.localeCompare(a.updated));
}

/** Stops following a workspace. Its files, its session and its captures stay. */
export function close(
  device: Device,
  { cwd }: Request<"close">,
  call: Call,
): Promise<{ session: SessionId; path: string }> {
  return device.workspaces.use(cwd, call, async ({ record }) => {
    const parked = (await parkedRecords(device)).filter(({ root }) => root === record.root);
    await device.workspaces.close(record, (await Promise.all(parked.map((one) => unpark(device, one)))).flat());
    return { session: record.session, path: record.root };
  });
}
