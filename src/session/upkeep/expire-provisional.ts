import { DAY } from "../../runtime/durations.ts";
import type { Device } from "../core/device.ts";
import { forgetSession } from "../core/erasure.ts";
import { Session } from "../core/session.ts";

/** Deletes a provisional session. No store has heard of it, so that is all. Its WIP captures stay with their directory. */
async function forget({ device, space, id }: Session): Promise<void> {
  await space.replica.erase(id, await forgetSession(device, space.id, id));
}

/** Erases a provisional session at the user's request, with its own WIP captures. */
export async function eraseProvisional(session: Session): Promise<void> {
  const { captures, database } = session.device;
  const own = (await captures.list(session.id)).filter(({ displaced }) => !displaced);
  await database.write(own.map((capture) => captures.delete(capture)));
  await forget(session);
  await database.compact?.();
}

/**
 * Stops following the provisional sessions that have had no turn for `days`, and deletes each one once its last `auto`
 * capture is that old too. Call it only within `CollectionLock.ifIdle`.
 */
export async function expireProvisional(device: Device, days: number): Promise<void> {
  const isRecent = ({ time }: { time: number }): boolean => device.clock.now() - time <= days * DAY;
  for (const space of device.spaces.all()) {
    for (const header of [...(await space.replica.catalogue()).provisional.values()]) {
      if (isRecent(header)) continue;
      const recent = (await device.captures.list(header.id)).filter(isRecent);
      // The safety net takes captures of any edit, so only those with a conversation or a prompt show use.
      if (recent.some(({ context, prompt }) => context !== null || prompt !== undefined)) continue;
      const session = await Session.load(device, space, header);
      if (session.timeline.size > 0) continue;
      for (const record of device.workspaces.all())
        if (record.session === header.id) await device.workspaces.close(record);
      if (recent.length === 0) await forget(session);
    }
  }
}
