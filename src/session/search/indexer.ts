import { codeOf, explain, type WaymarkError } from "../../domain/errors.ts";
import type { DeviceEvent } from "../../domain/events.ts";
import type { SessionId, SpaceId } from "../../domain/ids.ts";
import { SECOND } from "../../runtime/durations.ts";
import { withoutShell } from "../../runtime/shell.ts";
import type { SearchIndex } from "../../search/search-index.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import { Downloads } from "./downloads.ts";
import { indexSession } from "./index-session.ts";

/** How long one session may keep a newly changed one waiting. */
const TURN_MS = SECOND;

interface Place {
  space: SpaceId;
  session: SessionId;
}

const keyOf = ({ space, session }: { space: string; session: string }): string => `${space}/${session}`;
const sessionsText = (count: number): string => `${count} session${count === 1 ? "" : "s"}`;

/** Knows which sessions are stale, and indexes them when asked. It keeps nothing that the index could not tell again. */
export class Indexer {
  readonly index: SearchIndex;
  /** What kept the last pass from opening the index. */
  failure: WaymarkError | null = null;
  /** When the index last fell behind and indexing began, by `clock.elapsed`. */
  busySince = 0;
  readonly #device: Device;
  readonly #onFailure: (error: unknown) => void;
  readonly #stopping = new AbortController();
  readonly #downloads: Downloads;
  /** The sessions that the index was last told of. */
  #places = new Map<string, Place>();
  #isListStale = true;
  /** The last to be added is indexed first. */
  #stale = new Set<string>();
  #current: string | null = null;
  #changes = 0;
  readonly #failed = new Map<string, string>();
  readonly #unreadable = new Set<string>();
  #pass: Promise<void> | null = null;

  constructor(device: Device, index: SearchIndex, onFailure: (error: unknown) => void) {
    this.#device = device;
    this.index = index;
    this.#onFailure = onFailure;
    this.#downloads = new Downloads(this.#stopping.signal, (key) => {
      this.#stale.add(key);
      this.#start();
    });
  }

  /** False once SQLite has failed to load. */
  get isAvailable(): boolean {
    return this.failure?.code !== "search-unavailable";
  }

  get hasFailures(): boolean {
    return (this.failure !== null && this.isAvailable) || this.#failed.size + this.#downloads.failures.size > 0;
  }

  /** Whether all that is left is to try a store that was out of reach last time. */
  get isOnlyRetrying(): boolean {
    return this.#pass === null && this.#downloads.wasUnreachable;
  }

  /** How many sessions there are, and how many of them are indexed. */
  get progress(): { done: number; total: number } {
    const total = this.#places.size;
    return { done: total - this.#unfinished().length, total };
  }

  /** Notes what an event makes stale, and returns whether there is now work to do. It is on the path of every save. */
  note(event: DeviceEvent): boolean {
    if (event.type === "sync") return this.#downloads.failures.size > 0;
    if (event.type === "sessions") this.#isListStale = true;
    if (event.type !== "timeline" || !this.#places.has(keyOf(event))) return this.#isListStale;
    this.#stale.delete(keyOf(event));
    this.#stale.add(keyOf(event));
    this.#changes++;
    return true;
  }

  /** Resolves when everything that can be indexed is. With `retry` it also tries again what has failed. Never rejects. */
  async catchUp({ retry = false } = {}): Promise<void> {
    if (!this.#pass && !this.#downloads.running) this.busySince = this.#device.clock.elapsed();
    for (const failures of retry ? [this.#failed, this.#downloads.failures] : []) {
      for (const key of failures.keys()) this.#stale.add(key);
      failures.clear();
    }
    this.#start();
    while (this.#pass || this.#downloads.running) await (this.#pass ?? this.#downloads.running);
  }

  /** Says why results from these sessions, or from all, may be incomplete. */
  gaps(only: ReadonlySet<string> | null): string[] {
    const among = (keys: Iterable<string>): string[] =>
      [...keys].filter((key) => {
        const place = this.#places.get(key);
        return place && (only?.has(place.session) ?? true);
      });
    const explained = (failures: Map<string, string>, what: string): string | undefined => {
      const [first, ...rest] = among(failures.keys());
      return first && `the conversations of ${sessionsText(rest.length + 1)} ${what}: ${failures.get(first)}`;
    };
    const [waiting, unreadable] = [among(this.#unfinished()).length, among(this.#unreadable).length];
    const left = waiting > 0 ? `, with ${sessionsText(waiting)} to go` : "";
    return [
      this.failure?.message ??
        ((waiting > 0 || this.#isListStale) && `the index is still being built${left}; \`--wait\` waits for it`),
      explained(this.#downloads.failures, "could not all be fetched"),
      explained(this.#failed, "could not all be indexed"),
      unreadable > 0 && `a conversation in ${sessionsText(unreadable)} is damaged, or needs a newer Waymark`,
    ].flatMap((gap) => (gap ? [`the results may be incomplete: ${gap}`] : []));
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.index.close();
    await this.#pass;
    await this.index.close();
  }

  #unfinished(): string[] {
    const keys = new Set([...this.#stale, ...this.#downloads.pending, this.#current ?? ""]);
    return [...keys].filter((key) => this.#places.has(key));
  }

  #start(): void {
    this.#pass ??= withoutShell(() => this.#run());
  }

  async #run(): Promise<void> {
    // The caller must have stored this promise before it can be taken back.
    await null;
    const { index } = this;
    const { signal } = this.#stopping;
    let mayRebuild = true;
    const isDue = (): boolean => this.#isListStale || this.#stale.size > 0 || (this.#places.size > 0 && !index.isOpen);
    while (!signal.aborted && isDue()) {
      try {
        if (this.#isListStale || !index.isOpen) await this.#list();
        this.failure = null;
        await this.#indexNext();
      } catch (error) {
        if (signal.aborted) break;
        this.#onFailure(error);
        this.#isListStale = true;
        if (codeOf(error) === "damaged-index" && mayRebuild) await index.discard().catch(this.#onFailure);
        else {
          this.failure = explain(error);
          break;
        }
        mayRebuild = false;
      }
    }
    this.#pass = null;
  }

  /** Tells the index which sessions there are, and marks as stale those that it may not have. */
  async #list(): Promise<void> {
    const { index } = this;
    const found: (Place & { time: number })[] = [];
    this.#isListStale = false;
    for (const { id: space, replica } of this.#device.spaces.all()) {
      const activity = await replica.activity();
      for (const { id, time } of (await replica.catalogue()).sessions())
        found.push({ space, session: id, time: activity.get(id) ?? time });
    }
    const known = index.isOpen ? this.#places : new Map();
    const added = found.sort((a, b) => a.time - b.time).filter((place) => !known.has(keyOf(place)));
    this.#places = new Map(found.map((place) => [keyOf(place), place]));
    this.#stale = new Set([...added.map(keyOf), ...this.#stale].filter((key) => this.#places.has(key)));
    if (found.length === 0) return index.exists ? index.discard() : undefined;
    if (await index.open(found)) this.#stale = new Set(this.#places.keys());
    else if (known.size === 0) await this.#passOverFinished();
  }

  /** Takes the sessions that have not changed since an earlier daemon indexed them for done, and loads none of them. */
  async #passOverFinished(): Promise<void> {
    for (const { version, ...key } of await this.index.writer.call("finished")) {
      const place = this.#places.get(keyOf(key));
      const changes = this.#changes;
      const now = place && (await this.#device.spaces.get(place.space)?.replica.versionOf(place.session));
      if (now === version && changes === this.#changes) this.#stale.delete(keyOf(key));
    }
  }

  async #indexNext(): Promise<void> {
    const { index } = this;
    const { clock } = this.#device;
    const key = [...this.#stale].at(-1);
    if (key === undefined) return;
    this.#stale.delete(key);
    this.#current = key;
    const [generation, changes, started] = [index.generation, this.#changes, clock.elapsed()];
    const isOvertaken = (): boolean => index.generation !== generation || !index.isOpen;
    const mustPause = (): boolean =>
      this.#stopping.signal.aborted ||
      isOvertaken() ||
      (this.#changes !== changes && clock.elapsed() - started > TURN_MS);
    try {
      const place = this.#places.get(key);
      const session = place && (await Session.at(this.#device, place));
      if (!place || !session) return;
      const version = await session.space.replica.versionOf(session.id);
      const { absent, unreadable, isPaused } = await indexSession(index, session, mustPause);
      if (!isPaused && absent.length + unreadable === 0 && !isOvertaken())
        await index.writer.call("finish", { space: place.space, session: place.session }, version);
      this.#failed.delete(key);
      if (unreadable > 0) this.#unreadable.add(key);
      else this.#unreadable.delete(key);
      if (isPaused) this.#stale = new Set([key, ...this.#stale]);
      else this.#downloads.want(key, session, absent);
      await this.#release(session);
    } catch (error) {
      if (codeOf(error) === "damaged-index" || this.#stopping.signal.aborted) throw error;
      if (isOvertaken()) this.#stale.add(key);
      else {
        this.#onFailure(error);
        this.#failed.set(key, explain(error).message);
      }
    } finally {
      this.#current = null;
    }
  }

  /** Ends the git process that read a session's objects, unless a workspace will need it. */
  async #release({ localObjects }: Session): Promise<void> {
    for (const record of this.#device.workspaces.all())
      if ((await this.#device.localObjectsAt(record)) === localObjects) return;
    localObjects.objects.close();
  }
}
