import { codeOf } from "../../src/domain/errors.ts";
import { unattended } from "../../src/runtime/call.ts";
import { MINUTE, SECOND } from "../../src/runtime/durations.ts";
import type { Device } from "../../src/session/core/device.ts";
import { captureIfChanged, tidy } from "../../src/session/upkeep/safety-net.ts";
import type { Log } from "../machine/log.ts";

/** A workspace that never goes quiet is captured this often all the same. */
const LONGEST_WAIT_MS = MINUTE;
/** For what no watcher reports: writes through a memory map, or through a hard link from elsewhere. */
const THOROUGH_EVERY_MS = 20 * MINUTE;
/** Where nothing can be watched, scans take at most a fiftieth of the time. */
const SCAN_SHARE = 50;
const TIDY_EVERY_MS = 10 * MINUTE;

interface Plan {
  timer?: NodeJS.Timeout;
  /** When the first change that is not yet captured came. */
  changedSince: number | null;
  lastThorough: number;
  /** Set while there is no watcher, after a try at one. */
  blind: boolean;
  failure?: string;
  /** A look is under way. */
  busy: boolean;
}

/** Keeps each workspace watched, and takes an `auto` capture when one has changed and gone quiet. */
export class CaptureSchedule {
  readonly #device: Device;
  readonly #log: Log;
  readonly #plans = new Map<string, Plan>();
  #tidying: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(device: Device, log: Log) {
    this.#device = device;
    this.#log = log;
    device.directories.onEdit((root) => this.#changed(root));
    device.directories.onUnwatched((root) => {
      const plan = this.#plan(root);
      if (!plan.busy && (!plan.blind || plan.failure)) this.#lookIn(root, 20, false);
    });
    for (const { root } of device.workspaces.all()) this.#lookIn(root, 500, true);
    this.#tidyIn(2 * SECOND);
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#tidying);
    for (const { timer } of this.#plans.values()) clearTimeout(timer);
  }

  #plan(root: string): Plan {
    const plan = this.#plans.get(root) ?? {
      changedSince: null,
      lastThorough: performance.now(),
      blind: false,
      busy: false,
    };
    this.#plans.set(root, plan);
    return plan;
  }

  #quietMs(root: string): number {
    return this.#device.settings.orDefaults(root).captures["quiet-seconds"] * SECOND;
  }

  #changed(root: string): void {
    const plan = this.#plan(root);
    if (plan.changedSince === null) {
      plan.changedSince = performance.now();
      this.#lookIn(root, this.#quietMs(root), true);
    } else if (performance.now() - plan.changedSince < LONGEST_WAIT_MS) plan.timer?.refresh();
  }

  #lookIn(root: string, ms: number, capture: boolean): void {
    const plan = this.#plan(root);
    clearTimeout(plan.timer);
    if (!this.#stopped) plan.timer = setTimeout(() => void this.#look(root, plan, capture), ms);
  }

  async #look(root: string, plan: Plan, capture: boolean): Promise<void> {
    const { collectionLock, workspaces } = this.#device;
    const started = performance.now();
    const thorough = started - plan.lastThorough >= THOROUGH_EVERY_MS;
    if (thorough) plan.lastThorough = started;
    plan.busy = true;
    if (capture) plan.changedSince = null;
    try {
      await collectionLock.shared(() =>
        workspaces.withLock(root, unattended, async (workspace) => {
          if (!workspace || this.#stopped) return;
          if (capture) await captureIfChanged(workspace, { thorough });
          plan.blind = !workspace.directory.watching && !(await workspace.watch());
          // What changed while there was no watcher raised no event.
          if (capture && !plan.blind) await captureIfChanged(workspace);
        }),
      );
      plan.failure = undefined;
    } catch (error) {
      if (codeOf(error) !== plan.failure) this.#log.failure("auto-capture", error);
      Object.assign(plan, { blind: true, failure: codeOf(error) ?? "internal" });
    }
    plan.busy = false;
    if (!workspaces.get(root)) this.#plans.delete(root);
    else if (plan.blind) this.#lookIn(root, Math.max(5 * SECOND, (performance.now() - started) * SCAN_SHARE), true);
    else if (!capture || plan.changedSince !== null) this.#lookIn(root, this.#quietMs(root), true);
    else this.#lookIn(root, THOROUGH_EVERY_MS, true);
  }

  #tidyIn(ms: number): void {
    this.#tidying = setTimeout(async () => {
      const done = await tidy(this.#device).catch((error: unknown) => {
        this.#log.failure("tidy", error);
        return true;
      });
      if (!this.#stopped) this.#tidyIn(done ? TIDY_EVERY_MS : SECOND);
    }, ms);
  }
}
