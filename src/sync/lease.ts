import { randomUUID } from "node:crypto";
import pLimit from "p-limit";
import { messageOf, WaymarkError } from "../domain/errors.ts";
import type { DeviceId, SessionId } from "../domain/ids.ts";
import type { Clock } from "../runtime/clock.ts";
import type { Store } from "../store/contract/store.ts";
import { timeInStore } from "../store/probe.ts";
import { type LeaseCodec, type LeaseRecord, LeaseRecords, type Numbered } from "./lease-record.ts";

/**
 * How long a lease lasts without renewal. A crashed holder must block others for under a minute, including the wait for
 * its claim to expire in a store with no conditional writes.
 */
const DURATION_MS = 40_000;
const RENEW_EVERY_MS = 10_000;
/**
 * The share of the duration for which a holder trusts its lease. The margin covers a store's coarse times and clocks
 * that run at different rates.
 */
const TRUSTED_SHARE = 0.9;
const MAX_TRIES = 8;
const WATCH_EVERY_MS = 2_000;

interface LeaseOptions {
  store: Store;
  clock: Clock;
  codec: LeaseCodec;
  /** This device. */
  device: DeviceId;
  nameOf(device: DeviceId): string;
  /** How long after its last renewal a lease lapses. At most 15 minutes. */
  durationMs?: number;
  renewEveryMs?: number;
}

export interface Lease {
  /** The fencing token. It grows with each renewal, and is below every token of a later holder. */
  readonly token: number;
  /** Fires, with a `lease-lost` error as its reason, when another device has the lease or may soon take it. */
  readonly signal: AbortSignal;
  /** Renews the lease and returns the new token, or throws. Call it just before a step that needs the lease. */
  confirm(): Promise<number>;
  /** Frees the lease at once. It never throws: a lease that cannot be released lapses. */
  release(): Promise<void>;
}

const seconds = (ms: number): string => `${Math.round(ms / 1000)} s`;

/** Says that the lease is held, by which device, and when it lapses. */
class LeaseHeldError extends WaymarkError {
  readonly holder: DeviceId;
  readonly holderName: string;
  readonly lapsesInMs: number;

  constructor(holder: DeviceId, holderName: string, ageMs: number, lapsesInMs: number) {
    super(
      "lease-held",
      `${holderName} is updating this session (lease renewed ${seconds(ageMs)} ago)`,
      `wait for it to finish; if it has crashed, the lease lapses in ${seconds(lapsesInMs)}`,
    );
    this.holder = holder;
    this.holderName = holderName;
    this.lapsesInMs = lapsesInMs;
  }
}

/**
 * Hands out the leases of one space for one run of the daemon. Keep only one for each space: it takes over any lease in
 * this device's name that it did not hand out, assuming that a crashed run left it.
 */
export class Leases {
  readonly #options: Required<LeaseOptions>;
  /** Acquisitions that are under way or held. */
  readonly #live = new Set<string>();
  readonly #watched = new Map<SessionId, { number: number; since: number }>();

  constructor({ durationMs = DURATION_MS, renewEveryMs = RENEW_EVERY_MS, ...options }: LeaseOptions) {
    this.#options = { ...options, durationMs, renewEveryMs };
  }

  /**
   * Takes the session's lease and keeps renewing it, or throws a `LeaseHeldError`. It waits only in a store with no
   * clock, to see whether a holder that seems to have crashed still renews.
   */
  async acquire(session: SessionId): Promise<Lease> {
    const { store, codec, clock, device, durationMs } = this.#options;
    const records = new LeaseRecords(store, codec, session);
    const record: LeaseRecord = { state: "held", device, acquisition: randomUUID(), durationMs };
    const ended = (): void => void this.#live.delete(record.acquisition);
    this.#live.add(record.acquisition);
    const over = new Set([record.acquisition]);
    try {
      for (let tries = 0; tries < MAX_TRIES; tries++) {
        const [highest] = await records.list();
        if (highest && !(await this.#isFree(session, records, highest, over))) continue;
        if (highest && (await records.discardIfAbsurd(highest))) continue;
        const token = (highest?.number ?? 0) + 1;
        const since = clock.elapsed();
        if (!(await records.advance(token, records.seal(token, record)))) continue;
        // If the write took this long, the lease may have lapsed already, so start again.
        if (clock.elapsed() - since >= durationMs * TRUSTED_SHARE) continue;
        return new HeldLease(records, record, { token, since }, this.#options, ended);
      }
      throw new WaymarkError(
        "lease-unsettled",
        "this session's lease kept changing while this device tried to take it",
        "try again; if it keeps failing, run `waymark doctor`",
      );
    } catch (error) {
      ended();
      throw error;
    }
  }

  /** Returns the device that holds the session's lease, for people to read. Only `acquire` decides whether it is free. */
  async holder(session: SessionId): Promise<DeviceId | null> {
    const { store, codec, device } = this.#options;
    const records = new LeaseRecords(store, codec, session);
    const [highest] = await records.list();
    const record = highest && (await records.read(highest.number));
    if (!highest || !record || record === "unreadable" || record.state === "released") return null;
    if (record.device === device) return this.#live.has(record.acquisition) ? device : null;
    return (await this.#ageOf(session, highest)) < record.durationMs ? record.device : null;
  }

  /**
   * Returns true if the lease can be taken, and false if `highest` has been replaced since it was listed. Throws if the
   * lease is held. `over` has the acquisitions whose records do not count: this one, and those that were seen to lapse.
   * Taking the next number may complete a renewal that a dead holder had begun, and that must not give it another term.
   */
  async #isFree(session: SessionId, records: LeaseRecords, highest: Numbered, over: Set<string>): Promise<boolean> {
    const { store, device, nameOf, durationMs } = this.#options;
    const record = await records.read(highest.number);
    if (!record) return false;
    if (record === "unreadable") {
      // Wait one full duration, as this may be a live lease under a key that this device has yet to receive. Wait no
      // longer, so that a damaged record cannot lock the session for good.
      const left = durationMs - (await this.#ageOf(session, highest));
      if (left <= 0) return !store.batching || this.#outlast(session, records, highest, durationMs);
      throw new WaymarkError(
        "lease-unreadable",
        `leases/${session}/${highest.number} in the store is damaged, or sealed with a key that this device lacks`,
        `run \`waymark sync\` and try again; unless it is renewed, it lapses in ${seconds(left)}`,
      );
    }
    if (record.state === "released" || over.has(record.acquisition)) return true;
    if (record.device === device && !this.#live.has(record.acquisition)) return true;
    const age = await this.#ageOf(session, highest);
    if (age < record.durationMs)
      throw new LeaseHeldError(record.device, nameOf(record.device), age, record.durationMs - age);
    if (!(await this.#outlast(session, records, highest, record.durationMs))) {
      if (!store.batching) return false;
      // A renewal shows that the holder is alive, whatever time it bears.
      const [latest] = await records.list();
      const renewal = latest && (await records.read(latest.number));
      if (renewal !== "unreadable" && renewal?.state === "held" && renewal.acquisition === record.acquisition)
        throw new LeaseHeldError(record.device, nameOf(record.device), 0, record.durationMs);
      return false;
    }
    over.add(record.acquisition);
    return true;
  }

  /**
   * Returns whether a record that seems to have lapsed is still the highest. A store that batches has no clock, so the
   * record may only seem old because its writer's clock is behind. There it is first watched for one whole term.
   */
  async #outlast(session: SessionId, records: LeaseRecords, { number }: Numbered, termMs: number): Promise<boolean> {
    const { store, clock } = this.#options;
    const end = store.batching ? this.#watchedSince(session, number) + termMs : Number.NEGATIVE_INFINITY;
    for (;;) {
      const left = end - clock.elapsed();
      if ((await records.list())[0]?.number !== number) return false;
      if (left <= 0) return true;
      await clock.sleep(Math.max(0, Math.min(end - clock.elapsed(), WATCH_EVERY_MS)));
    }
  }

  /**
   * Returns a record's age: by the store's clock, or by how long this device has watched it, whichever is more. Neither
   * compares two clocks. The second covers a store whose clock has been set back.
   */
  async #ageOf(session: SessionId, { number, modified }: Numbered): Promise<number> {
    const { store, clock } = this.#options;
    const since = this.#watchedSince(session, number);
    return Math.max(clock.elapsed() - since, (await timeInStore(store)) - modified);
  }

  #watchedSince(session: SessionId, number: number): number {
    let watched = this.#watched.get(session);
    if (watched?.number !== number) {
      watched = { number, since: this.#options.clock.elapsed() };
      this.#watched.set(session, watched);
    }
    return watched.since;
  }
}

interface Term {
  token: number;
  /** `clock.elapsed()` from before the record was first sent, so never later than the store's time for it. */
  since: number;
}

/** A lease that this device holds, which renews itself until it is released or lost. */
class HeldLease implements Lease {
  readonly #records: LeaseRecords;
  readonly #record: LeaseRecord;
  readonly #clock: Clock;
  readonly #lost = new AbortController();
  /** Fires when the lease is lost or released. */
  readonly #over = new AbortController();
  readonly #withLock = pLimit(1);
  #term: Term;
  /** A renewal that may or may not have reached the store. Only sending the same bytes again can tell which. */
  #unsettled: (Term & { sealed: Uint8Array }) | undefined;
  #lastFailure: unknown;
  #released = false;

  constructor(
    records: LeaseRecords,
    record: LeaseRecord,
    term: Term,
    { clock, renewEveryMs }: Required<LeaseOptions>,
    ended: () => void,
  ) {
    this.#records = records;
    this.#record = record;
    this.#term = term;
    this.#clock = clock;
    this.#over.signal.addEventListener("abort", ended);
    // Both loops end by rejecting when the lease is lost or released.
    void Promise.allSettled([this.#keepRenewing(renewEveryMs), this.#watchDeadline()]);
  }

  get token(): number {
    return this.#term.token;
  }

  get signal(): AbortSignal {
    return this.#lost.signal;
  }

  confirm(): Promise<number> {
    return this.#withLock(async () => {
      this.#throwIfOver();
      await this.#renew();
      this.#throwIfOver();
      return this.token;
    });
  }

  async release(): Promise<void> {
    this.#over.abort(new WaymarkError("lease-lost", "this session's lease has been released", "run the command again"));
    await this.#withLock(async () => {
      if (this.#released) return;
      this.#released = true;
      if (this.#unsettled) await this.#renew();
      // This cannot free the lease of a device that has taken over: `next` is then taken, or below its number.
      const next = this.token + 1;
      await this.#records.advance(next, this.#records.seal(next, { ...this.#record, state: "released" }));
    }).catch(() => {});
  }

  async #renew(): Promise<void> {
    const next = this.token + 1;
    this.#unsettled ??= { token: next, since: this.#clock.elapsed(), sealed: this.#records.seal(next, this.#record) };
    const term = this.#unsettled;
    const kept = await this.#records.advance(term.token, term.sealed);
    this.#unsettled = undefined;
    // A renewal that arrives after the term has ended does not extend it: others may have seen the lease lapse.
    if (kept) this.#term = this.#timeLeft() > 0 ? term : { ...this.#term, token: term.token };
    else this.#lose("another device has taken over this session's lease");
  }

  async #keepRenewing(everyMs: number): Promise<void> {
    for (;;) {
      const due = this.#term.since + everyMs - this.#clock.elapsed();
      await this.#clock.sleep(Math.max(due, everyMs / 5), this.#over.signal);
      this.#lastFailure = await this.confirm().then(
        () => undefined,
        (error) => error,
      );
    }
  }

  /**
   * Ends the lease when its term runs out. It runs apart from renewing, so that a request that hangs cannot keep the
   * lease alive.
   */
  async #watchDeadline(): Promise<void> {
    for (;;) {
      await this.#clock.sleep(this.#timeLeft(), this.#over.signal);
      this.#throwIfOver();
    }
  }

  #timeLeft(): number {
    return this.#term.since + this.#record.durationMs * TRUSTED_SHARE - this.#clock.elapsed();
  }

  #throwIfOver(): void {
    if (this.#timeLeft() <= 0) {
      const why = this.#lastFailure ? `: ${messageOf(this.#lastFailure)}` : "";
      this.#lose(`this session's lease could not be renewed in time${why}`);
    }
    this.#over.signal.throwIfAborted();
  }

  #lose(message: string): void {
    if (this.#over.signal.aborted) return;
    const error = new WaymarkError("lease-lost", message, "run `waymark update` again; what was finished is kept");
    this.#over.abort(error);
    this.#lost.abort(error);
  }
}
