import type { WriterId } from "../../domain/ids.ts";
import type { LogEntry } from "../log-format.ts";
import type { Cursor } from "../logs.ts";
import { MANY_LOGS } from "./announcements.ts";
import type { SpaceSyncOptions } from "./options.ts";

/**
 * Returns the `seen` of this device's next entry: the positions that it has read to, and that its log does not lead to
 * yet. In a large space it leaves out a position that another log names, because a reader follows that log's claims too.
 * A revoked device's log is always named, and its claims stand in for none.
 */
export function newlyRead(
  { writer, membership, manyLogs = MANY_LOGS }: Pick<SpaceSyncOptions, "writer" | "membership" | "manyLogs">,
  mine: Cursor,
  cursors: Map<WriterId, Cursor>,
): LogEntry["seen"] {
  const others = [...cursors].filter(([other]) => other !== writer);
  const live = new Map<string, Cursor>(
    cursors.size < manyLogs ? [] : others.filter(([, { device }]) => membership.chain.live(device)),
  );
  const named = new Set<string>();
  for (const [by, { seen }] of live) {
    for (const [other, { device, seq, hash }] of Object.entries(seen)) {
      const end = live.get(other);
      if (other !== by && end?.device === device && end.seq === seq && end.hash === hash) named.add(other);
    }
  }
  const further = others.filter(([other, { seq }]) => seq > (mine.seen[other]?.seq ?? 0) && !named.has(other));
  return Object.fromEntries(further.map(([other, { device, seq, hash }]) => [other, { device, seq, hash }]));
}
