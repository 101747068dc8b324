import pLimit from "p-limit";
import { explain } from "../../src/domain/errors.ts";
import { unattended } from "../../src/runtime/call.ts";
import { HOUR, SECOND } from "../../src/runtime/durations.ts";
import type { Device } from "../../src/session/core/device.ts";
import { checkBasesFrom } from "../../src/session/update/watch-base.ts";
import type { Log } from "../machine/log.ts";

const TICK_MS = 5 * SECOND;
/** How old the last check may be: for someone who asks, while the workspace is in use, otherwise, and while it rests. */
const FRESH_MS = { asked: 10 * SECOND, inUse: 60 * SECOND, idle: 900 * SECOND, resting: 6 * HOUR };
const IN_USE_MS = 900 * SECOND;

interface Needs {
  device: Device;
  log: Log;
  stopping: AbortSignal;
}

interface Watched {
  checked: number;
  used: number;
  busy: boolean;
  problem: string | null;
}

/** Asks each workspace's git remote, now and then, whether the base has moved. */
export class BaseSchedule {
  readonly #needs: Needs;
  readonly #watched = new Map<string, Watched>();
  readonly #limit = pLimit(2);
  readonly #underWay = new Set<Promise<void>>();

  constructor(needs: Needs) {
    this.#needs = needs;
    const timer = setInterval(
      () => this.#checkOlderThan(({ used }) => (performance.now() - used < IN_USE_MS ? FRESH_MS.inUse : FRESH_MS.idle)),
      TICK_MS,
    );
    needs.device.subscribe((event) => {
      if (event.type === "workspace") this.#at(event.path).used = performance.now();
    });
    needs.stopping.addEventListener("abort", () => clearInterval(timer));
  }

  /** Waits for the checks under way. */
  async drain(): Promise<void> {
    await Promise.all(this.#underWay);
  }

  /** Checks a workspace that a user asked about, unless its last check is recent. */
  asked(root: string): void {
    const watched = this.#at(root);
    watched.used = performance.now();
    this.#checkOlderThan((other) => (other === watched ? FRESH_MS.asked : Number.POSITIVE_INFINITY));
  }

  /**
   * Returns a workspace's record. A new record is due a tick later, so that its first check does not run during the
   * command that opened the workspace.
   */
  #at(root: string): Watched {
    const now = performance.now();
    const watched = this.#watched.get(root) ?? {
      checked: now - FRESH_MS.inUse + TICK_MS,
      used: now,
      busy: false,
      problem: null,
    };
    this.#watched.set(root, watched);
    return watched;
  }

  #isResting(root: string, { used }: Watched): boolean {
    return this.#needs.device.directories.isResting(root) && performance.now() - used > IN_USE_MS;
  }

  #checkOlderThan(freshFor: (watched: Watched) => number): void {
    for (const { root } of this.#needs.stopping.aborted ? [] : this.#needs.device.workspaces.all()) {
      const watched = this.#at(root);
      const fresh = Math.max(freshFor(watched), this.#isResting(root, watched) ? FRESH_MS.resting : 0);
      if (watched.busy || performance.now() - watched.checked < fresh) continue;
      watched.busy = true;
      const check = this.#limit(() => this.#check(root, watched)).finally(() => this.#underWay.delete(check));
      this.#underWay.add(check);
    }
  }

  async #check(root: string, watched: Watched): Promise<void> {
    const { device, log, stopping } = this.#needs;
    try {
      await device.workspaces.shells.withRemote(root, () =>
        checkBasesFrom(device, root, { ...unattended, signal: stopping }),
      );
      watched.problem = null;
    } catch (error) {
      const { code } = explain(error);
      if (code !== watched.problem && !stopping.aborted) log.failure("base-check", error);
      watched.problem = code;
    }
    // After a failure, postpone the next check, so that a remote that refuses is not asked at every `status`.
    Object.assign(watched, { busy: false, checked: performance.now() + (watched.problem ? FRESH_MS.inUse : 0) });
  }
}
