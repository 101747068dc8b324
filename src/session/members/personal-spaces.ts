import { messageOf } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import { describeLocation } from "../../store/location.ts";
import type { Device } from "../core/device.ts";
import { emptyLocalSpaces } from "./local-space.ts";

const IDLE_TRIES = 100;

/**
 * Empties a local space into the personal space as soon as the device is idle, and warns of each other personal space
 * that remains. Returns how many sessions moved. The caller must be inside the `CollectionLock`, which this steps out
 * of, and must not hold `spaces.lock`, for which other work may be waiting.
 */
export async function settlePersonalSpaces(device: Device, call: Call): Promise<number> {
  const moved = await moveWhenIdle(device, call).catch((error: unknown) => {
    call.warn(`this device's earlier sessions could not be moved into your personal space: ${messageOf(error)}`);
    return 0;
  });
  const { personal } = device.spaces;
  for (const other of device.spaces.all().filter((space) => space.record.personal && space !== personal)) {
    const store = describeLocation(other.location);
    const copying = "`waymark share SESSION --space personal` copies one";
    if (other.isLocal) call.warn(`the sessions in ${other.name} are only on this disk until the daemon can move them`);
    else if (other.isRevoked)
      call.warn(`the sessions in ${other.name}, which revoked this device, stay there; ${copying}`);
    else if (personal)
      call.warn(
        `this device has two personal spaces, and no session was moved between them: new ones go to personal, in ${describeLocation(personal.location)}, and not to ${other.name}; ${copying}, and \`waymark init --store ${store}\` makes ${other.name} the personal space`,
      );
  }
  return moved;
}

async function moveWhenIdle(device: Device, call: Call): Promise<number> {
  for (let tries = 0; tries < IDLE_TRIES; tries++) {
    const moved = await device.collectionLock.whileReleased(() => emptyLocalSpaces(device, call));
    if (moved !== null) return moved;
    await device.clock.sleep(100, call.signal);
  }
  return 0;
}
