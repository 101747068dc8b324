import pLimit from "p-limit";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, DeviceId, SessionId, SpaceId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { Store } from "../../store/contract/store.ts";
import { type Lease, Leases } from "../../sync/lease.ts";
import type { Device } from "../core/device.ts";
import type { Session } from "../core/session.ts";
import type { Space } from "../core/space.ts";

export const IDLE_MS = 15 * 60_000;

/** A hold on a session's lease, for one command. */
export interface LeaseHold {
  /** Fires when the command is cancelled, or the lease is lost. */
  signal: AbortSignal;
  /** Makes sure that the lease is still this device's, and gives the token for facts that are recorded at once. */
  token(): Promise<number>;
}

/** Makes a space's `Leases`. They look up the store and the keys at each request: both can change while a lease is held. */
function leasesOf(device: Device, space: Space): Leases {
  const store: Store = {
    get: (key) => space.store.get(key),
    put: (key, bytes) => space.store.put(key, bytes),
    create: (key, bytes) => space.store.create(key, bytes),
    list: (prefix) => space.store.list(prefix),
    delete: (key) => space.store.delete(key),
    poll: (key, tag) => space.store.poll(key, tag),
    get batching() {
      return space.store.batching;
    },
  };
  return new Leases({
    store,
    clock: device.clock,
    device: device.identity.id,
    nameOf: (holder) => space.membership.cardOf(holder).device,
    codec: {
      seal: (key, bytes) => space.membership.cipher.seal(key, bytes),
      open: (key, bytes) => space.membership.cipher.open(key, bytes),
    },
  });
}

/** Holds the lease for one session's update, and tracks the work that runs under it. */
export class Updater {
  /** Held while an update runs, a decision is recorded or the update is cancelled. */
  readonly lock = pLimit(1);
  /** The checkpoints that are replayed or being replayed, and are not durable yet. */
  readonly processing = new Set<CheckpointId>();
  readonly #device: Device;
  readonly #leases: Leases;
  #lease: Lease | null = null;
  #working: AbortController | null = null;
  #idle: AbortController | null = null;

  constructor(device: Device, leases: Leases) {
    this.#device = device;
    this.#leases = leases;
  }

  get running(): boolean {
    return this.#working !== null;
  }

  /**
   * Runs `work` under the lease, after a pull, and pushes what it did before another device can take over.
   * The lease stays held if the result `awaitsDecision`.
   */
  hold<Result>(
    session: Session,
    call: Call,
    work: (hold: LeaseHold) => Promise<Result>,
    awaitsDecision: (result: Result) => boolean,
  ): Promise<Result> {
    // A lease is in the store, which must not hear of a provisional session.
    if (session.isProvisional)
      throw new WaymarkError(
        "no-session",
        "nothing has been saved here, so there is no session to move",
        "use git, or start one with `waymark save`",
      );
    const { sync, membership } = session.space;
    return this.lock(async () => {
      this.#idle?.abort();
      const working = new AbortController();
      this.#working = working;
      try {
        membership.throwIfRevoked();
        const lease = await this.#acquire(session.id);
        this.#device.emit({ type: "updating", session: session.id });
        const [problem] = await sync.round(call, { push: false });
        if (problem) throw problem;
        // The store's lease numbers start again if it has lost them, and new facts must still win.
        const highest = session.timeline.highestToken();
        const offset = Math.max(0, highest + 1 - (await lease.confirm()));
        const signal = AbortSignal.any([working.signal, lease.signal, ...(call.signal ? [call.signal] : [])]);
        const result = await work({ signal, token: async () => offset + (await lease.confirm()) });
        for (const { message } of await sync.round(call)) call.warn(`other devices will get this later: ${message}`);
        if (awaitsDecision(result)) this.touch();
        else await this.release();
        return result;
      } catch (error) {
        const cause = [working.signal, this.#lease?.signal].find((signal) => signal?.aborted);
        await this.release();
        throw cause ? cause.reason : error;
      } finally {
        this.#working = null;
        this.#device.emit({ type: "updating", session: session.id });
      }
    });
  }

  /** Asks the store which device holds the session's lease. */
  async holder(session: Session): Promise<DeviceId | null> {
    return session.isProvisional ? null : this.#leases.holder(session.id);
  }

  /** Keeps the lease for another `IDLE_MS`, because the user is still deciding. */
  touch(): void {
    this.#idle?.abort();
    if (!this.#lease) return;
    this.#idle = new AbortController();
    this.#device.clock.sleep(IDLE_MS, this.#idle.signal).then(
      () => this.release(),
      () => {},
    );
  }

  interrupt(): void {
    this.#working?.abort(
      new WaymarkError("cancelled", "the update was cancelled", "`waymark update` finishes the rest, on any device"),
    );
  }

  async release(): Promise<void> {
    const lease = this.#lease;
    this.#idle?.abort();
    this.#lease = null;
    await lease?.release();
  }

  async #acquire(session: SessionId): Promise<Lease> {
    if (!(await this.#lease?.confirm().catch(() => null))) await this.release();
    this.#lease ??= await this.#leases.acquire(session);
    return this.#lease;
  }
}

/** Keeps one `Updater` for each session, for as long as the daemon runs. */
export class Updaters {
  readonly #leases = new Map<SpaceId, Leases>();
  readonly #updaters = new Map<`${SpaceId}/${SessionId}`, Updater>();

  of({ device, space, id }: Session): Updater {
    const leases = this.#leases.get(space.id) ?? leasesOf(device, space);
    const updater = this.#updaters.get(`${space.id}/${id}`) ?? new Updater(device, leases);
    this.#leases.set(space.id, leases);
    this.#updaters.set(`${space.id}/${id}`, updater);
    return updater;
  }

  interrupt(): void {
    for (const updater of this.#updaters.values()) updater.interrupt();
  }

  async release(): Promise<void> {
    await Promise.all([...this.#updaters.values()].map((updater) => updater.release()));
  }
}
