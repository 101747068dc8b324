import { codeOf } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { BLOBS, MAX_OBJECT_BYTES, tooLargeToRead } from "../contract/backend.ts";
import type { Connecting } from "../contract/kind.ts";
import { Gathering } from "./gathering.ts";
import type { Host } from "./host.ts";
import type { Entry, Snapshot } from "./layout.ts";
import type { Mirror } from "./mirror.ts";

/** How much of the newest log entries, heads and the like comes along with any fetch. A pull is about to read them. */
const READ_AHEAD = { objects: 256, bytes: 2 ** 20 };

/** Keeps the mirror in step with the host, and reads objects through it. */
export class Reader {
  /** The refs of unfinished uploads, at the last look-up. */
  uploads: string[] = [];
  readonly #host: Host;
  readonly #mirror: Mirror;
  readonly #lookUps: Gathering<null, void>;
  readonly #fetches: Gathering<Entry, void>;
  #hasLooked = false;

  constructor(host: Host, mirror: Mirror, { environment }: Connecting) {
    this.#host = host;
    this.#mirror = mirror;
    this.#lookUps = new Gathering(environment, () => mirror.withLock(() => this.#lookUp()));
    this.#fetches = new Gathering(environment, (wanted) => this.#fetch(wanted));
  }

  /** The store as it is now. It costs one look-up of the ref, and a fetch of the listing if that has moved. */
  async current(): Promise<Snapshot> {
    await this.#lookUps.add(null);
    return this.#mirror.snapshot;
  }

  /** The store as it was last seen or written. A mirror with no tip may have been emptied, so it does not count. */
  async lastSeen(): Promise<Snapshot> {
    const { snapshot } = this.#mirror;
    return this.#hasLooked && snapshot.tip ? snapshot : this.current();
  }

  /** Reads an object that the snapshot lists. Returns null if it has been deleted since. */
  async read(key: string, snapshot: Snapshot): Promise<Uint8Array | null> {
    const entry = snapshot.entries.get(key);
    if (!entry) return null;
    if (entry.size > MAX_OBJECT_BYTES) throw tooLargeToRead(key);
    if (!this.#has(entry)) await this.#fetches.add(entry);
    const size = this.#mirror.sizeOf(entry.tag);
    const latest = this.#mirror.snapshot;
    if (size === undefined && latest.entries.get(key)?.tag !== entry.tag) return this.read(key, latest);
    // A fetch of all files leaves out only those that are too large.
    if (size === undefined || size > MAX_OBJECT_BYTES) throw tooLargeToRead(key);
    return this.#mirror.read(entry.tag);
  }

  #has({ tag }: Entry): boolean {
    return this.#mirror.sizeOf(tag) !== undefined;
  }

  async #lookUp(): Promise<void> {
    const { tip, uploads } = await this.#host.lookUp();
    if (tip !== this.#mirror.snapshot.tip)
      await (tip ? this.#fetchTip(this.#mirror.isWhole ? "new" : "none") : this.#mirror.moveTo(null));
    [this.uploads, this.#hasLooked] = [uploads, true];
  }

  async #fetchTip(files: "none" | "new" | "all"): Promise<void> {
    const canFilter = await this.#host.fetchTip(files);
    if (!canFilter || files === "all") await this.#mirror.keepWhole();
    await this.#mirror.loadTip();
  }

  async #fetch(wanted: Entry[]): Promise<void> {
    const missing = (entries: Entry[]): Oid[] => entries.filter((entry) => !this.#has(entry)).map(({ tag }) => tag);
    if (missing(wanted).length === 0) return;
    const asked = [...new Set(missing([...wanted, ...newestRecords(this.#mirror.snapshot)]))];
    try {
      await this.#host.fetchFiles(asked);
      await this.#mirror.noteFetch();
    } catch (error) {
      if (!(error instanceof Error) || codeOf(error) !== "store-failed") throw error;
      // The host may have dropped a file that was replaced meanwhile. Otherwise it does not serve single files.
      const listed = new Set([...(await this.current()).entries.values()].map(({ tag }) => tag));
      if (asked.some((oid) => !listed.has(oid))) return this.#fetch(wanted.filter(({ tag }) => listed.has(tag)));
      if (!/unadvertised object|not our ref/.test(error.message)) throw error;
      await this.#mirror.withLock(() => this.#fetchTip("all"));
    }
  }
}

function newestRecords({ entries }: Snapshot): Entry[] {
  const records = [...entries.values()].filter(({ key }) => !key.startsWith(BLOBS));
  let bytes = 0;
  return records
    .sort((a, b) => b.modified - a.modified)
    .slice(0, READ_AHEAD.objects)
    .filter(({ size }) => {
      bytes += size;
      return bytes <= READ_AHEAD.bytes;
    });
}
