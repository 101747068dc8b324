import type { SessionId } from "../../src/domain/ids.ts";
import { unattended } from "../../src/runtime/call.ts";
import { MINUTE, SECOND } from "../../src/runtime/durations.ts";
import type { Device } from "../../src/session/core/device.ts";
import { Session } from "../../src/session/core/session.ts";
import type { Space } from "../../src/session/core/space.ts";
import { prefetch } from "../../src/session/syncing/sync.ts";
import { isFreeToPoll, uploadGapMs } from "../../src/store/location.ts";
import type { Log } from "../machine/log.ts";
import { IndependenceSchedule } from "./independence-schedule.ts";

/** The delay between a save and its upload. A burst of saves goes out together, and no upload slows its own save. */
const GATHER_MS = 150;
const THOROUGH_EVERY_MS = 60 * MINUTE;

/** How long to wait before the next poll. At 20 s an idle device makes 130,000 GETs a month: about $0.05 on AWS. */
export function pollDelay(state: { quietMs: number; failures: number; free: boolean }): number {
  if (state.failures > 0) return Math.min(state.free ? 5 * SECOND : MINUTE, SECOND * 2 ** (state.failures - 1));
  return Math.min(state.free ? 2 * SECOND : 20 * SECOND, Math.max(SECOND, state.quietMs / 100));
}

/** Syncs one space in the background: soon after a change here, and otherwise by polling. */
class SpaceSchedule {
  readonly #device: Device;
  readonly #space: Space;
  readonly #log: Log;
  readonly #independence: IndependenceSchedule;
  readonly #mayBegin: Promise<unknown>;
  readonly #toPrefetch = new Set<string>();
  #timer: NodeJS.Timeout | undefined;
  #due = Number.POSITIVE_INFINITY;
  #running: Promise<void> | null = null;
  #prefetching: Promise<void> | null = null;
  #again = false;
  #awaitsUploads = false;
  #stopped = false;
  #failures = 0;
  #lastActive = performance.now();
  #lastThorough = performance.now();
  /** No round begins before this, so that saves that come faster than the store's host allows are sent together. */
  #notBefore = 0;

  constructor(device: Device, space: Space, log: Log, mayBegin: Promise<unknown>) {
    this.#mayBegin = mayBegin;
    this.#device = device;
    this.#space = space;
    this.#log = log;
    this.#independence = new IndependenceSchedule(device, space, log, () => this.within(GATHER_MS));
    for (const { session } of device.workspaces.all()) this.#toPrefetch.add(session);
    this.within(GATHER_MS);
  }

  /** Notes activity, and brings the next round forward to within `ms`. */
  within(ms: number): void {
    this.#lastActive = performance.now();
    if (this.#running) this.#again ||= ms < SECOND;
    else this.#schedule(this.#failures > 0 ? Math.max(ms, SECOND) : ms);
  }

  noteRemoteChange(session: string): void {
    this.#lastActive = performance.now();
    this.#toPrefetch.add(session);
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#independence.stop();
    clearTimeout(this.#timer);
    await this.#running;
    await this.#prefetching;
  }

  #schedule(wantedMs: number): void {
    const ms = Math.max(wantedMs, this.#notBefore - performance.now());
    if (this.#stopped || performance.now() + ms >= this.#due) return;
    clearTimeout(this.#timer);
    this.#due = performance.now() + ms;
    this.#timer = setTimeout(() => {
      this.#due = Number.POSITIVE_INFINITY;
      this.#running = this.#round()
        .catch((error: unknown) => this.#log.failure("background-sync", error))
        .then(() => {
          const state = {
            quietMs: performance.now() - this.#lastActive,
            failures: this.#failures,
            free: isFreeToPoll(this.#space.location),
          };
          this.#running = null;
          this.#schedule(this.#again && this.#failures === 0 ? GATHER_MS : pollDelay(state));
          this.#again = false;
        });
    }, ms);
  }

  async #round(): Promise<void> {
    await this.#mayBegin;
    const space = this.#space;
    this.#stopped ||= !this.#device.spaces.get(space.id);
    if (this.#stopped) return;
    if (space.isRevoked) {
      this.#failures++;
      if (space.sync.state.problems.length > 0) return;
    }
    const thorough = performance.now() - this.#lastThorough > THOROUGH_EVERY_MS;
    if (thorough) this.#lastThorough = performance.now();
    const known = space.sync.state.problems[0]?.code;
    const hadWork = (await space.replica.outbox()).length > 0;
    const [problem] = await space.sync.round(unattended, { thorough, wait: false, byAnnouncements: true });
    if (hadWork) this.#notBefore = performance.now() + uploadGapMs(space.location);
    this.#failures = problem ? this.#failures + 1 : 0;
    if (problem && problem.code !== known) this.#log.failure("background-sync", problem);
    if (!space.sync.uploads.isIdle) void this.#afterUploads();
    if (hadWork || problem?.code !== known) this.#device.emit({ type: "sync", space: space.id });
    // The next round does not wait for this, since a large download would hold up this device's saves.
    this.#prefetching ??= this.#prefetch()
      .then(() => (problem ? undefined : this.#independence.afterRound()))
      .catch((error: unknown) => this.#log.failure("prefetch", error))
      .finally(() => {
        this.#prefetching = null;
      });
  }

  /** Brings a round forward when the uploads that outlived theirs are done, to send what waited for them. */
  async #afterUploads(): Promise<void> {
    if (this.#awaitsUploads) return;
    this.#awaitsUploads = true;
    const failures = await this.#space.sync.uploads.finished();
    this.#awaitsUploads = false;
    if (failures.length === 0) this.within(GATHER_MS);
  }

  async #prefetch(): Promise<void> {
    const { workspaces, collectionLock } = this.#device;
    const open = new Set<SessionId>(
      workspaces.all().flatMap(({ space, session }) => (space === this.#space.id ? [session] : [])),
    );
    const wanted = [...open].filter((session) => this.#toPrefetch.has(session));
    this.#toPrefetch.clear();
    for (const id of wanted) {
      const session = await Session.at(this.#device, { space: this.#space.id, session: id });
      if (session)
        await collectionLock
          .shared(() => prefetch(session, unattended))
          .catch((error: unknown) => this.#log.failure("prefetch", error));
    }
  }
}

/** Keeps a `SpaceSchedule` for each space, and passes the device's events to it. */
export class SyncSchedule {
  readonly #schedules = new Map<string, SpaceSchedule>();

  /** No round begins until `mayBegin` has resolved. */
  constructor(device: Device, log: Log, mayBegin: Promise<unknown>) {
    const adopt = (): void => {
      for (const space of device.spaces.all()) {
        if (!this.#schedules.has(space.id))
          this.#schedules.set(space.id, new SpaceSchedule(device, space, log, mayBegin));
      }
    };
    adopt();
    device.subscribe((event) => {
      if (event.type === "sessions") adopt();
      if (event.type !== "sessions" && event.type !== "timeline") return;
      const schedule = this.#schedules.get(event.space);
      if (event.type === "timeline" && event.source === "elsewhere") schedule?.noteRemoteChange(event.session);
      else schedule?.within(GATHER_MS);
    });
  }

  /** Brings every space's next round forward, because a user who runs a command may be waiting for changes. */
  noteActivity(): void {
    for (const schedule of this.#schedules.values()) schedule.within(SECOND);
  }

  async stop(): Promise<void> {
    await Promise.all([...this.#schedules.values()].map((schedule) => schedule.stop()));
  }
}
