import { unattended } from "../../src/runtime/call.ts";
import { SECOND } from "../../src/runtime/durations.ts";
import type { Device } from "../../src/session/core/device.ts";
import { followAll } from "../../src/session/following/follow-all.ts";
import type { Log } from "../machine/log.ts";

/** A commit or a push changes no file in the work tree, so no watcher reports it. */
const EVERY_MS = 5 * SECOND;

/** Looks at each workspace's `HEAD` now and then. Returns the function that waits for the last look after `stopping`. */
export function followGitInBackground(device: Device, log: Log, stopping: AbortSignal): () => Promise<void> {
  const looking = (async () => {
    while (!stopping.aborted) {
      try {
        await device.clock.sleep(EVERY_MS, stopping);
        await device.collectionLock.shared(() => followAll(device, { ...unattended, signal: stopping }));
      } catch (error) {
        if (!stopping.aborted) log.failure("follow-git", error);
      }
    }
  })();
  return () => looking;
}
