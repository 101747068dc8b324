import pLimit from "p-limit";
import { codeOf } from "../../src/domain/errors.ts";
import { unattended } from "../../src/runtime/call.ts";
import { HOUR, MINUTE, SECOND } from "../../src/runtime/durations.ts";
import type { Device } from "../../src/session/core/device.ts";
import { lastWorkIn, rest } from "../../src/session/upkeep/resting.ts";
import { captureIfChanged } from "../../src/session/upkeep/safety-net.ts";
import type { Log } from "../machine/log.ts";

/** A workspace that never goes quiet is captured this often all the same. */
const LONGEST_WAIT_MS = MINUTE;
/** How often to scan in full, for what no watcher reports: writes through a memory map or a hard link elsewhere. */
const THOROUGH_EVERY_MS = 20 * MINUTE;
/** Where nothing can be watched, scans take at most a fiftieth of the time. */
const SCAN_SHARE = 50;
/** They also slow down, to a hundredth of the time for which nothing has happened. */
const QUIET_SHARE = 100;
/** A workspace rests once nothing has happened in it for this long, and is then scanned this often. */
const REST_AFTER_MS = 8 * HOUR;
const RESTING_SCAN_EVERY_MS = HOUR;

interface CaptureState {
  timer?: NodeJS.Timeout;
  /** When the first change that is not yet captured came. */
  changedSince: number | null;
  lastThorough: number;
  /** True if the last attempt to start a watcher failed. */
  unwatched: boolean;
  failure?: string;
  /** When it was last edited or used, by the wall clock, which counts a laptop's sleep. Unknown until the first check. */
  lastActive?: number;
  /** A check holds the workspace's lock, so the operation that ends next is not the user's. */
  busy: boolean;
}

/** Keeps each workspace watched, and takes an `auto` capture when one has changed and gone quiet. An idle one rests. */
export class CaptureSchedule {
  readonly #device: Device;
  readonly #log: Log;
  readonly #onRest: () => void;
  readonly #states = new Map<string, CaptureState>();
  /** The first scans and those of resting workspaces take turns, so that a command never competes with many. */
  readonly #inTurn = pLimit(1);
  #stopped = false;

  constructor(device: Device, log: Log, onRest: () => void) {
    this.#onRest = onRest;
    this.#device = device;
    this.#log = log;
    device.directories.onEdit((root) => this.#changed(root));
    device.directories.onUnwatched((root) => {
      const state = this.#state(root);
      if (state.busy) return;
      const wasQuiet = this.#quietFor(state) > LONGEST_WAIT_MS;
      state.lastActive = device.clock.now();
      if (!state.unwatched || state.failure || wasQuiet) this.#checkIn(root, 20, false);
    });
    for (const { root } of device.workspaces.all()) this.#checkIn(root, 500, true);
  }

  stop(): void {
    this.#stopped = true;
    for (const { timer } of this.#states.values()) clearTimeout(timer);
  }

  #state(root: string): CaptureState {
    const state = this.#states.get(root) ?? {
      changedSince: null,
      lastThorough: performance.now(),
      unwatched: false,
      busy: false,
    };
    this.#states.set(root, state);
    return state;
  }

  #quietMs(root: string): number {
    return this.#device.settings.orDefaults(root).captures["quiet-seconds"] * SECOND;
  }

  #quietFor({ lastActive }: CaptureState): number {
    return lastActive === undefined ? 0 : this.#device.clock.now() - lastActive;
  }

  #changed(root: string): void {
    const state = this.#state(root);
    state.lastActive = this.#device.clock.now();
    if (state.changedSince === null) {
      state.changedSince = performance.now();
      this.#checkIn(root, this.#quietMs(root), true);
    } else if (performance.now() - state.changedSince < LONGEST_WAIT_MS) state.timer?.refresh();
  }

  #checkIn(root: string, ms: number, capture: boolean): void {
    const state = this.#state(root);
    clearTimeout(state.timer);
    const check = (): Promise<void> => this.#check(root, state, capture);
    const canWait = (): boolean => state.lastActive === undefined || this.#quietFor(state) > REST_AFTER_MS;
    if (!this.#stopped) state.timer = setTimeout(() => void (canWait() ? this.#inTurn(check) : check()), ms);
  }

  async #check(root: string, state: CaptureState, capture: boolean): Promise<void> {
    const { collectionLock, workspaces, directories, clock } = this.#device;
    const started = performance.now();
    const thorough = started - state.lastThorough >= THOROUGH_EVERY_MS;
    if (thorough) state.lastThorough = started;
    if (capture) state.changedSince = null;
    try {
      await collectionLock.shared(() =>
        workspaces.withLock(root, unattended, async (workspace) => {
          state.busy = true;
          if (!workspace || this.#stopped) return;
          if (capture && (await captureIfChanged(workspace, { thorough }))) state.lastActive = clock.now();
          state.lastActive ??= await lastWorkIn(workspace);
          if (this.#quietFor(state) > REST_AFTER_MS) {
            if (workspace.directory.watching) this.#onRest();
            return rest(workspace);
          }
          directories.wake(root);
          state.unwatched = !workspace.directory.watching && !(await workspace.watch());
          // Capture again: a change made before the watcher started raised no event.
          if (capture && !state.unwatched) await captureIfChanged(workspace);
        }),
      );
      state.failure = undefined;
    } catch (error) {
      if (codeOf(error) !== state.failure) this.#log.failure("auto-capture", error);
      Object.assign(state, { unwatched: true, failure: codeOf(error) ?? "internal" });
    }
    state.busy = false;
    if (!workspaces.get(root)) this.#states.delete(root);
    else if (directories.isResting(root) && state.changedSince === null && this.#quietFor(state) > REST_AFTER_MS)
      this.#checkIn(root, RESTING_SCAN_EVERY_MS, true);
    else if (state.unwatched) {
      const share = (performance.now() - started) * SCAN_SHARE;
      this.#checkIn(
        root,
        Math.max(5 * SECOND, share, Math.min(THOROUGH_EVERY_MS, this.#quietFor(state) / QUIET_SHARE)),
        true,
      );
    } else if (!capture || state.changedSince !== null) this.#checkIn(root, this.#quietMs(root), true);
    else this.#checkIn(root, THOROUGH_EVERY_MS, true);
  }
}
