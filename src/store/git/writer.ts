import { randomUUID } from "node:crypto";
import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { hashObject } from "../../git/objects/object-store.ts";
import { MINUTE } from "../../runtime/durations.ts";
import { BLOBS, bytesIn } from "../contract/backend.ts";
import type { Connecting } from "../contract/kind.ts";
import type { Conditions, Writes } from "../contract/store.ts";
import { RaceError } from "./errors.ts";
import { Gathering } from "./gathering.ts";
import type { Host } from "./host.ts";
import { EMPTY, type Snapshot, STORE_REF, UPLOAD_REFS } from "./layout.ts";
import type { Mirror } from "./mirror.ts";
import type { Reader } from "./reader.ts";

/** Hosts ask for no more pushes than this to one repository. */
export const PUSHES_PER_MINUTE = 6;
/** A write of this size has a queue of its own, so that leases and small saves do not wait for it. */
const LARGE_BYTES = 2 ** 20;
/** How long a large write waits for others to join it. */
const GATHER_MS = 200;
const MOST_RACES = 40;
/** How often a push may be told that it lost a race while the ref stays where it was. */
const MOST_STANDSTILLS = 4;
const LONGEST_PAUSE_MS = 1500;

interface Request {
  writes: Writes;
  conditions: Conditions;
  /** The tag that each written key will have. */
  tags: Conditions;
}

/** Turns writes into pushes. Each push swaps the store's ref for a new commit, provided that the ref has not moved. */
export class Writer {
  readonly #host: Host;
  readonly #mirror: Mirror;
  readonly #reader: Reader;
  readonly #connecting: Connecting;
  readonly #isRationed: boolean;
  readonly #small: Gathering<Request, Set<Request>>;
  readonly #large: Gathering<Request, Set<Request>>;
  /** When the latest large pushes began. */
  #pushes: number[] = [];

  constructor(host: Host, mirror: Mirror, reader: Reader, connecting: Connecting, isRationed: boolean) {
    this.#host = host;
    this.#mirror = mirror;
    this.#reader = reader;
    this.#connecting = connecting;
    this.#isRationed = isRationed;
    const apply = (requests: Request[]): Promise<Set<Request>> => this.#apply(requests);
    this.#small = new Gathering(connecting.environment, apply);
    this.#large = new Gathering(connecting.environment, apply, () => this.#waitForTurn());
  }

  /** Does `Batching.write`. Writes that are asked for at the same time share a push. */
  async write(writes: Writes, conditions: Conditions = new Map()): Promise<boolean> {
    const tags = new Map([...writes].map(([key, bytes]) => [key, bytes && hashObject("sha1", "blob", bytes)]));
    const request = { writes, conditions, tags };
    return (await (bytesIn(writes) < LARGE_BYTES ? this.#small : this.#large).add(request)).has(request);
  }

  /** Holds back a large write while the last minute has had its share of them. A long upload is many such writes. */
  #waitForTurn(): Promise<void> {
    const { clock } = this.#connecting;
    const oldest = this.#isRationed ? this.#pushes.at(-PUSHES_PER_MINUTE) : undefined;
    return this.#sleep(Math.max(GATHER_MS, oldest === undefined ? 0 : oldest + MINUTE - clock.elapsed()));
  }

  /** Returns the requests whose conditions held. After a lost race, the conditions are checked anew on the new tip. */
  async #apply(requests: Request[]): Promise<Set<Request>> {
    let base = await this.#reader.lastSeen();
    let upload: string | undefined;
    let standstills = 0;
    for (let race = 0; ; race++) {
      const { accepted, writes } = plan(base, requests);
      const refusal = writes.size > 0 ? await this.#push(base, writes) : null;
      // A push shows that `base` was current. With nothing to push, only a look-up can.
      if (!refusal && (writes.size > 0 || race > 0)) {
        await this.#deleteUploads(writes, upload);
        return accepted;
      }
      if (race > 0) await this.#sleep(Math.random() * Math.min(LONGEST_PAUSE_MS, 50 * 2 ** race));
      const { tip } = base;
      base = await this.#reader.current();
      if (!refusal) continue;
      // Hosts word a lost race in many ways, so it is known by the ref having moved. A rival may still hold its lock.
      const hasMoved = base.tip !== tip;
      if (!hasMoved && (!(refusal instanceof RaceError) || ++standstills === MOST_STANDSTILLS)) throw refusal;
      if (race >= MOST_RACES) throw refusal;
      if (hasMoved && race > 0 && !upload && bytesIn(writes) >= LARGE_BYTES) upload = await this.#upload(writes);
    }
  }

  /** Returns null once the push has succeeded, or else a refusal that may be a lost race. Other failures are thrown. */
  async #push(base: Snapshot, writes: Writes): Promise<WaymarkError | null> {
    const mirror = this.#mirror;
    const commit = await mirror.commit(base, writes, this.#connecting.clock.now());
    try {
      await this.#swap(STORE_REF, base.tip, commit, writes);
    } catch (error) {
      if (error instanceof WaymarkError && ["store-refused", "store-failed"].includes(error.code)) return error;
      throw error;
    }
    const isNext = await mirror.withLock(async () => {
      if (mirror.snapshot.tip === base.tip) await mirror.moveTo(commit);
      return mirror.snapshot.tip === commit;
    });
    if (!isNext) await this.#reader.current();
    return null;
  }

  async #swap(ref: string, from: Oid | null, to: Oid, writes: Writes): Promise<void> {
    const [bytes, now] = [bytesIn(writes), this.#connecting.clock.elapsed()];
    if (bytes >= LARGE_BYTES) this.#pushes = [...this.#pushes, now].slice(-PUSHES_PER_MINUTE);
    await this.#host.swap(ref, from, to, bytes);
  }

  /**
   * Pushes the files of a large write to a ref that nobody races for, and returns the ref. The next try is then small.
   * On a slow link the write would otherwise lose to every small one.
   */
  async #upload(writes: Writes): Promise<string> {
    const ref = UPLOAD_REFS + randomUUID();
    await this.#swap(ref, null, await this.#mirror.commit(EMPTY, writes, 0), writes);
    return ref;
  }

  /** Deletes this write's upload. A write that deletes blobs deletes every upload, since one may hold those blobs. */
  async #deleteUploads(writes: Writes, own: string | undefined): Promise<void> {
    const isErasing = [...writes].some(([key, bytes]) => !bytes && key.startsWith(BLOBS));
    const refs = new Set([...(own ? [own] : []), ...(isErasing ? this.#reader.uploads : [])]);
    if (refs.size === 0) return;
    await this.#host.deleteRefs([...refs]).catch((error: unknown) => {
      // The write itself has succeeded, and a later erase removes an upload that is left.
      if (isErasing || !(error instanceof WaymarkError)) throw error;
    });
  }

  async #sleep(ms: number): Promise<void> {
    const { clock, closed } = this.#connecting;
    await clock.sleep(ms, closed).finally(() => closed.throwIfAborted());
  }
}

/** Takes the requests in order, and returns those that can be granted on `base` and the writes that they need. */
function plan(base: Snapshot, requests: Request[]): { accepted: Set<Request>; writes: Writes } {
  const [accepted, writes] = [new Set<Request>(), new Map<string, Uint8Array | null>()];
  const planned = new Map<string, string | null>();
  const tagOf = (key: string): string | null =>
    (planned.has(key) ? planned.get(key) : base.entries.get(key)?.tag) ?? null;
  const hold = (tags: Conditions): boolean => [...tags].every(([key, tag]) => tagOf(key) === tag);
  for (const request of requests) {
    if (!hold(request.tags) && !hold(request.conditions)) continue;
    accepted.add(request);
    for (const [key, tag] of request.tags) {
      if (tag !== tagOf(key)) writes.set(key, request.writes.get(key) ?? null);
      planned.set(key, tag);
    }
  }
  return { accepted, writes };
}
