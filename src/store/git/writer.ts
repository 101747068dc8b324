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
import type { Host, Upload } from "./host.ts";
import { EMPTY, type Snapshot, UPLOAD_REFS } from "./layout.ts";
import type { Mirror } from "./mirror.ts";
import type { Reader } from "./reader.ts";

/** Hosts ask for no more pushes than this to one repository. */
export const PUSHES_PER_MINUTE = 6;
/** A write of this size has a queue of its own, so that leases and small saves do not wait for it. */
const LARGE_BYTES = 2 ** 20;
/** A push of this size is taken to be slow, until one has taken less than this time. */
const LONG = { bytes: 2 * 2 ** 20, ms: 5_000 };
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
  #isLinkFast = false;
  /** The uploads of writes that have failed. The host may have them. */
  readonly #abandoned = new Set<string>();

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
    // A write with conditions appends to a log, and every later save waits for it.
    const isLarge = bytesIn(writes) >= LARGE_BYTES && conditions.size === 0;
    return (await (isLarge ? this.#large : this.#small).add(request)).has(request);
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
    /** The upload that the host has for these writes. */
    let held: string | undefined;
    let standstills = 0;
    for (let race = 0; ; race++) {
      const { accepted, writes } = plan(base, requests);
      const upload = held ? undefined : await this.#uploadFor(writes, race > 0);
      const abandon = (error: unknown): never => {
        for (const ref of [held, upload?.ref]) if (ref) this.#abandoned.add(ref);
        throw error;
      };
      const refusal = writes.size > 0 ? await this.#push(base, writes, upload).catch(abandon) : null;
      // A push shows that `base` was current. With nothing to push, only a look-up can.
      if (!refusal && (writes.size > 0 || race > 0)) {
        await this.#deleteUploads(writes, held ?? upload?.ref);
        return accepted;
      }
      if (race > 0) await this.#sleep(Math.random() * Math.min(LONGEST_PAUSE_MS, 50 * 2 ** race));
      const { tip } = base;
      base = await this.#reader.current().catch(abandon);
      held = [held, upload?.ref].find((ref) => ref && this.#reader.uploads.includes(ref));
      if (!refusal) continue;
      // Hosts word a lost race in many ways, so it is known by the ref having moved. A rival may still hold its lock.
      const hasMoved = base.tip !== tip;
      const isRefused = !hasMoved && (!(refusal instanceof RaceError) || ++standstills === MOST_STANDSTILLS);
      if (!isRefused && race < MOST_RACES) continue;
      await this.#deleteUploads(new Map(), held);
      throw refusal;
    }
  }

  /** Returns null once the push has succeeded, or else a refusal that may be a lost race. Other failures are thrown. */
  async #push(base: Snapshot, writes: Writes, upload: Upload | undefined): Promise<WaymarkError | null> {
    const mirror = this.#mirror;
    const commit = await mirror.commit(base, writes, this.#connecting.clock.now());
    try {
      await this.#swap(base.tip, commit, bytesIn(writes), upload);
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

  async #swap(from: Oid | null, to: Oid, bytes: number, upload: Upload | undefined): Promise<void> {
    const { clock } = this.#connecting;
    const started = clock.elapsed();
    // The push that will delete the upload counts too.
    const pushes = upload ? [started, started] : [started];
    if (bytes >= LARGE_BYTES) this.#pushes = [...this.#pushes, ...pushes].slice(-PUSHES_PER_MINUTE);
    try {
      await this.#host.swap(from, to, bytes, upload);
      if (bytes >= LONG.bytes && upload) this.#isLinkFast = true;
    } finally {
      if (clock.elapsed() - started >= LONG.ms) this.#isLinkFast = false;
    }
  }

  /**
   * Prepares an upload for a write that may well lose its race, as on a slow link it would to any small one. The host
   * then keeps the files, so the next try is small. Deleting the upload costs a push, so a quick write has none.
   */
  async #uploadFor(writes: Writes, hasLost: boolean): Promise<Upload | undefined> {
    const bytes = bytesIn(writes);
    const mayLose = hasLost || (bytes >= LONG.bytes && this.#isRationed && !this.#isLinkFast);
    if (bytes < LARGE_BYTES || !mayLose) return undefined;
    return { ref: UPLOAD_REFS + randomUUID(), commit: await this.#mirror.commit(EMPTY, writes, 0) };
  }

  /**
   * Deletes this write's upload, and those of failed writes. A write that deletes blobs deletes every upload, since one
   * may hold those blobs.
   */
  async #deleteUploads(writes: Writes, own: string | undefined): Promise<void> {
    const isErasing = [...writes].some(([key, bytes]) => !bytes && key.startsWith(BLOBS));
    const left = this.#reader.uploads.filter((ref) => this.#abandoned.delete(ref) || isErasing);
    const refs = new Set([...(own ? [own] : []), ...left]);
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
