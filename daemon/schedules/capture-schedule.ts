import { codeOf } from "../../src/domain/errors.ts";
import { unattended } from "../../src/runtime/call.ts";
import { MINUTE, SECOND } from "../../src/runtime/durations.ts";
import type { Device } from "../../src/session/core/device.ts";
import { expiredAccess } from "../../src/session/state/access-table.ts";
import { compactDefaultStores } from "../../src/session/upkeep/default-store.ts";
import { markOvergrown } from "../../src/session/upkeep/overgrown.ts";
import { captureIfChanged, tidy } from "../../src/session/upkeep/safety-net.ts";
import type { Log } from "../machine/log.ts";

/** A workspace that never goes quiet is captured this often all the same. */
const LONGEST_WAIT_MS = MINUTE;
/** How often to scan in full, for what no watcher reports: writes through a memory map or a hard link elsewhere. */
const THOROUGH_EVERY_MS = 20 * MINUTE;
/** Where nothing can be watched, scans take at most a fiftieth of the time. */
const SCAN_SHARE = 50;
const TIDY_EVERY_MS = 10 * MINUTE;
/** The wait after the daemon starts, and after a workspace gets another anchor, which may have linked new packs. */
const TIDY_SOON_MS = 2 * SECOND;

interface CaptureState {
  timer?: NodeJS.Timeout;
  /** When the first change that is not yet captured came. */
  changedSince: number | null;
  lastThorough: number;
  /** True if the last attempt to start a watcher failed. */
  unwatched: boolean;
  failure?: string;
  /** The commit of the anchor that the workspace last had. */
  anchor?: string | null;
  /** A check is under way. */
  busy: boolean;
}

/** Keeps each workspace watched, and takes an `auto` capture when one has changed and gone quiet. It also tidies. */
export class CaptureSchedule {
  readonly #device: Device;
  readonly #log: Log;
  readonly #states = new Map<string, CaptureState>();
  #tidying: NodeJS.Timeout | undefined;
  /** Rounds of tidying run one after another. */
  #round = Promise.resolve();
  #stopped = false;

  constructor(device: Device, log: Log) {
    this.#device = device;
    this.#log = log;
    device.directories.onEdit((root) => this.#changed(root));
    device.directories.onUnwatched((root) => {
      const state = this.#state(root);
      if (!state.busy && (!state.unwatched || state.failure)) this.#checkIn(root, 20, false);
    });
    for (const { root, anchor } of device.workspaces.all()) {
      this.#state(root).anchor = anchor.commit;
      this.#checkIn(root, 500, true);
    }
    device.subscribe((event) => event.type === "workspace" && this.#noteAnchor(event.path));
    this.#tidyIn(TIDY_SOON_MS);
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#tidying);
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

  #noteAnchor(root: string): void {
    const anchor = this.#device.workspaces.get(root)?.anchor.commit;
    if (anchor === undefined || anchor === this.#state(root).anchor) return;
    this.#state(root).anchor = anchor;
    this.#tidyIn(TIDY_SOON_MS);
  }

  #quietMs(root: string): number {
    return this.#device.settings.orDefaults(root).captures["quiet-seconds"] * SECOND;
  }

  #changed(root: string): void {
    const state = this.#state(root);
    if (state.changedSince === null) {
      state.changedSince = performance.now();
      this.#checkIn(root, this.#quietMs(root), true);
    } else if (performance.now() - state.changedSince < LONGEST_WAIT_MS) state.timer?.refresh();
  }

  #checkIn(root: string, ms: number, capture: boolean): void {
    const state = this.#state(root);
    clearTimeout(state.timer);
    if (!this.#stopped) state.timer = setTimeout(() => void this.#check(root, state, capture), ms);
  }

  async #check(root: string, state: CaptureState, capture: boolean): Promise<void> {
    const { collectionLock, workspaces } = this.#device;
    const started = performance.now();
    const thorough = started - state.lastThorough >= THOROUGH_EVERY_MS;
    if (thorough) state.lastThorough = started;
    state.busy = true;
    if (capture) state.changedSince = null;
    try {
      await collectionLock.shared(() =>
        workspaces.withLock(root, unattended, async (workspace) => {
          if (!workspace || this.#stopped) return;
          if (capture) await captureIfChanged(workspace, { thorough });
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
    else if (state.unwatched)
      this.#checkIn(root, Math.max(5 * SECOND, (performance.now() - started) * SCAN_SHARE), true);
    else if (!capture || state.changedSince !== null) this.#checkIn(root, this.#quietMs(root), true);
    else this.#checkIn(root, THOROUGH_EVERY_MS, true);
  }

  #tidyIn(ms: number, survey = true): void {
    clearTimeout(this.#tidying);
    if (this.#stopped) return;
    const timer = setTimeout(() => {
      this.#round = this.#round.then(async () => {
        const done = await this.#tidy(survey);
        // Another round may have been asked for meanwhile.
        if (this.#tidying === timer) this.#tidyIn(done ? TIDY_EVERY_MS : SECOND, done);
      });
    }, ms);
    this.#tidying = timer;
  }

  /** Returns false if the device was busy. The survey runs beside other work, and is not repeated for another try. */
  async #tidy(survey: boolean): Promise<boolean> {
    const device = this.#device;
    const attempt = async <Result>(work: () => Promise<Result>): Promise<Result | undefined> => {
      try {
        return this.#stopped ? undefined : await work();
      } catch (error) {
        this.#log.failure("tidy", error);
        return undefined;
      }
    };
    if (survey) {
      await attempt(() => device.collectionLock.shared(() => markOvergrown(device)));
      await attempt(() => device.collectionLock.shared(() => compactDefaultStores(device)));
      await attempt(async () => device.database.write(await expiredAccess(device.database, device.clock.now())));
    }
    return (await attempt(() => tidy(device))) ?? true;
  }
}
