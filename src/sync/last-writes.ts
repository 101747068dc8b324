import { type BlobAddress, type SessionId, WriterId } from "../ids.ts";
import { Timeline } from "../timeline/timeline.ts";
import { orDamaged } from "./log-entry.ts";
import { HEADS } from "./log-format.ts";
import { getAnyway, looseEntries } from "./log-strays.ts";
import type { SpaceSync } from "./space-sync.ts";
import { Supply } from "./supply.ts";

/**
 * What revoked devices wrote beyond where their logs end for this device, as timelines of those facts alone. A member
 * may have taken any of it in, and it counts for everyone when that member next pushes, however late that is.
 */
export async function lastWritesOfRevoked({ logs, options }: SpaceSync): Promise<Map<SessionId, Timeline>> {
  const { membership, identity, connect } = options;
  const [{ store }, cursors] = [connect(), await logs.cursors()];
  const devices = new Map([...cursors].map(([writer, { device }]) => [writer, device]));
  for (const { key } of await store.list(HEADS)) {
    const writer = WriterId.safeParse(key.slice(HEADS.length)).data;
    const bytes = writer && !devices.has(writer) && (await getAnyway(store, key));
    const head = bytes && orDamaged(() => logs.openHead(writer, bytes));
    if (head) devices.set(writer, head.device);
  }
  const timelines = new Map<SessionId, Timeline>();
  for (const [writer, device] of devices) {
    if (membership.chain.live(device)) continue;
    const entries = await looseEntries(store, membership, writer, (seq) => seq > (cursors.get(writer)?.seq ?? 0));
    for (const { document, update } of entries.flatMap(({ incoming }) => incoming)) {
      if (document === "catalogue") continue;
      const timeline = timelines.get(document) ?? new Timeline({ device: identity.id, random: () => 0 });
      timelines.set(document, timeline);
      timeline.apply([update]);
    }
  }
  return timelines;
}

/** The blobs that would be needed if any part of `late` were added to `timeline`, whose supply is `supply`. */
export function blobsBehind(late: Timeline, timeline: Timeline, supply: Supply): BlobAddress[] {
  const undone = new Set(late.facts("undrop").map(({ drop }) => drop));
  const revived = new Set(timeline.facts("drop").flatMap(({ id, checkpoints }) => (undone.has(id) ? checkpoints : [])));
  const cargo = [
    ...new Supply(late, new Set()).wanted(() => false),
    ...supply.owned().flatMap(({ checkpoint, cargo }) => (revived.has(checkpoint) ? [cargo] : [])),
    ...late.facts("parcel").map(({ from }) => ({ kind: "trees" as const, roots: from, parent: [], ground: [] })),
  ];
  return [
    ...[...late.facts("parcel"), ...late.facts("anchor-parcel")].flatMap(({ blobs }) => blobs),
    ...supply.blobsFor(cargo),
  ];
}
