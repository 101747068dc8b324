import { SessionId } from "../../src/domain/ids.ts";
import { unattended } from "../../src/runtime/call.ts";
import { MINUTE, SECOND } from "../../src/runtime/durations.ts";
import type { Device } from "../../src/session/core/device.ts";
import type { Space } from "../../src/session/core/space.ts";
import { makeIndependent } from "../../src/session/syncing/independence.ts";
import { describeLocation } from "../../src/store/location.ts";
import type { Log } from "../machine/log.ts";

/** How often every session is looked at in any case: this device may have fetched more, or a setting may have changed. */
const EVERY_MS = 60 * MINUTE;

/** Runs `makeIndependent` for one space in the background, when something has happened that may give it work. */
export class IndependenceSchedule {
  readonly #device: Device;
  readonly #space: Space;
  readonly #log: Log;
  readonly #onRecorded: () => void;
  readonly #stopping = new AbortController();
  /** The sessions that another device has changed, or that the last pass had to leave. */
  #changed = new Set<SessionId>();
  /** The store and the open anchors at the last pass over every session. Null if such a pass is due. */
  #seen: string | null = null;
  #lastComplete = 0;
  #notBefore = 0;
  #failures = 0;
  #isRunning = false;

  constructor(device: Device, space: Space, log: Log, onRecorded: () => void) {
    this.#device = device;
    this.#space = space;
    this.#log = log;
    this.#onRecorded = onRecorded;
    device.subscribe((event) => {
      if (event.type === "sessions" && event.space === space.id) this.#seen = null;
      if (event.type === "timeline" && event.space === space.id && event.source === "elsewhere")
        this.#changed.add(SessionId.parse(event.session));
    });
  }

  /** Starts a pass if one is due, and does not wait for it. A save on this device makes none due. */
  afterRound(): void {
    const now = performance.now();
    if (this.#isRunning || this.#stopping.signal.aborted || now < this.#notBefore) return;
    const open = this.#device.workspaces.all().map(({ session, anchor }) => `${session} ${anchor.commit}`);
    const state = [describeLocation(this.#space.location), ...open].join();
    const isComplete = state !== this.#seen || now - this.#lastComplete > EVERY_MS;
    if (!isComplete && this.#changed.size === 0) return;
    const only = isComplete ? undefined : this.#changed;
    if (isComplete) [this.#seen, this.#lastComplete] = [state, now];
    [this.#changed, this.#isRunning] = [new Set(), true];
    void this.#run(only)
      .then(() => {
        this.#failures = 0;
      })
      .catch((error: unknown) => {
        if (!this.#stopping.signal.aborted) this.#log.failure("independence", error);
        this.#seen = null;
        this.#notBefore = performance.now() + Math.min(EVERY_MS, 5 * SECOND * 2 ** this.#failures++);
      })
      .finally(() => {
        this.#isRunning = false;
      });
  }

  /** Abandons the pass under way. It records nothing more, and the next daemon starts it again. */
  stop(): void {
    this.#stopping.abort();
  }

  async #run(only: Set<SessionId> | undefined): Promise<void> {
    const call = { ...unattended, signal: this.#stopping.signal };
    const { recorded, waiting, failures } = await this.#device.collectionLock.shared(() =>
      makeIndependent(this.#device, this.#space, call, only),
    );
    for (const session of waiting) this.#changed.add(session);
    if (recorded) this.#onRecorded();
    if (failures[0]) throw failures[0];
  }
}
