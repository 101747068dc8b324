import { WaymarkError } from "../domain/errors.ts";
import type { CheckpointId, DeviceId, WriterId } from "../domain/ids.ts";
import { short } from "../text/short-id.ts";
import { Timeline } from "../timeline/timeline.ts";
import type { Logs } from "./logs.ts";
import type { Incoming, Outgoing } from "./replica.ts";

const MOST_NAMED = 5;

/** An update of this device that the other devices cannot be relied on to have. */
export type Undelivered = Pick<Outgoing, "document" | "about" | "checkpoints">;

/** Returns the updates that `device` wrote to each of its logs after the entry `delivered(writer)`. */
export async function writtenAfter(
  logs: Logs,
  device: DeviceId,
  delivered: (writer: WriterId) => Promise<number>,
): Promise<Undelivered[]> {
  const updates: Incoming[] = [];
  for (const [writer, end] of await logs.cursors()) {
    if (end.device !== device) continue;
    for (let seq = (await delivered(writer)) + 1; seq <= end.seq; seq++) {
      const envelope = await logs.envelope(writer, seq);
      const entry = envelope && logs.tryOpenUnlinked(writer, seq, envelope);
      if (entry && !entry.relays) updates.push(...entry.incoming);
    }
  }
  return updates.map(({ document, about, update }) => {
    const timeline = new Timeline({ device, random: () => 0 });
    timeline.apply([update]);
    return { document, about, checkpoints: timeline.facts("checkpoint").map(({ id }) => id) };
  });
}

/** Adds to a `revoked` error the checkpoints that were not delivered. */
export function namingUndelivered(error: WaymarkError, undelivered: Undelivered[]): WaymarkError {
  const ids: CheckpointId[] = [...new Set(undelivered.flatMap(({ checkpoints }) => checkpoints))];
  if (ids.length === 0) return error;
  const count = ids.length === 1 ? "1 checkpoint was" : `${ids.length} checkpoints were`;
  const names = [...ids.slice(0, MOST_NAMED).map((id) => short(id)), ...(ids.length > MOST_NAMED ? ["…"] : [])];
  return new WaymarkError(
    error.code,
    `${error.message}, and ${count} not delivered before that (${names.join(", ")})`,
    `\`waymark share\` or \`waymark export\` copies a session off this device; ${error.hint}`,
  );
}
