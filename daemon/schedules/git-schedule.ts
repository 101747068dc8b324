import { unattended } from "../../src/runtime/call.ts";
import { SECOND } from "../../src/runtime/durations.ts";
import type { Device } from "../../src/session/core/device.ts";
import { followAll } from "../../src/session/following/follow-all.ts";
import type { Log } from "../machine/log.ts";

/** A commit or a push changes no file in the work tree, so no watcher reports it. */
const EVERY_MS = 5 * SECOND;
/** While no workspace changes, the looks slow down to a hundredth of that time, and at most to this. */
const IDLE_EVERY_MS = 60 * SECOND;

/** Looks at each workspace's `HEAD` now and then. Returns the function that waits for the last look after `stopping`. */
export function followGitInBackground(device: Device, log: Log, stopping: AbortSignal): () => Promise<void> {
  let [lastActive, lastLook] = [performance.now(), performance.now()];
  const noteActivity = (): void => {
    lastActive = performance.now();
  };
  device.directories.onEdit(noteActivity);
  device.subscribe(({ type }) => type === "workspace" && noteActivity());
  const looking = (async () => {
    while (!stopping.aborted) {
      try {
        await device.clock.sleep(EVERY_MS, stopping);
        const now = performance.now();
        if (now - lastLook < Math.min(IDLE_EVERY_MS, (now - lastActive) / 100)) continue;
        lastLook = now;
        const call = { ...unattended, signal: stopping };
        await device.collectionLock.shared(() =>
          followAll(device, call, (root) => !device.directories.isResting(root)),
        );
      } catch (error) {
        if (!stopping.aborted) log.failure("follow-git", error);
      }
    }
  })();
  return () => looking;
}
