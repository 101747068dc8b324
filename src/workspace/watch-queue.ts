import { type FSWatcher, mkdirSync, readFileSync, rmSync, statfsSync, watch, writeFileSync } from "node:fs";
import { join } from "node:path";

const COOKIE_TIMEOUT_MS = 2000;

/** Linux's magic numbers for file systems on which another machine's writes raise no event. */
const REMOTE_FILE_SYSTEMS = new Set([
  0x6969, // NFS
  0x517b, // SMB
  0xff534d42, // CIFS
  0xfe534d42, // SMB2
  0x65735546, // FUSE, and so sshfs and virtiofs
  0x01021997, // 9p
  0x00c36400, // CephFS
  0x5346414f, // AFS
  0x786f4256, // VirtualBox shared folders
]);

/** One of the kernel's limits, or null where there is no inotify. */
export function inotifyLimit(name: "max_queued_events" | "max_user_watches"): number | null {
  try {
    return Number(readFileSync(`/proc/sys/fs/inotify/${name}`, "utf8"));
  } catch {
    return null;
  }
}

/**
 * Owns the process's file watches, and tells when their events are complete. On Linux all of a process's watches share
 * one ordered queue. So the event of a cookie file proves that every earlier write has been reported, unless the queue
 * overflowed, which it does silently.
 */
export class WatchQueue {
  /** Goes up whenever events may have been lost. */
  losses = 0;
  readonly #folder: string;
  readonly #length = inotifyLimit("max_queued_events");
  readonly #waiting = new Map<string, () => void>();
  #watcher: FSWatcher | null = null;
  #cookies = 0;
  #burst = 0;

  /** `folder` is for the cookies, and is emptied. */
  constructor(folder: string) {
    this.#folder = folder;
  }

  /** Whether every write in this directory raises an event, which `barrier` relies on. */
  covers(directory: string): boolean {
    return this.#length !== null && !REMOTE_FILE_SYSTEMS.has(statfsSync(directory).type);
  }

  watch(directory: Buffer, onEvent: (name: Buffer | null) => void): FSWatcher {
    const watcher = watch(directory, { encoding: "buffer", persistent: false }, (_, name) => {
      this.#count();
      onEvent(name);
    });
    return watcher.on("error", () => this.losses++);
  }

  /** Ends a watch, and counts the event that the kernel queues for that, which Node never reports. */
  unwatch(watcher: FSWatcher): void {
    watcher.close();
    this.#count();
  }

  /** Resolves once every write made before the call has been reported, or counted as a loss. */
  async barrier(): Promise<void> {
    const name = String(this.#cookies++);
    let timer: NodeJS.Timeout | undefined;
    try {
      this.#watcher ??= this.#watchCookies();
      await new Promise<void>((resolve, reject) => {
        this.#waiting.set(name, resolve);
        timer = setTimeout(reject, COOKIE_TIMEOUT_MS);
        writeFileSync(join(this.#folder, name), "");
      });
      rmSync(join(this.#folder, name));
    } catch {
      this.losses++;
      this.close();
    } finally {
      clearTimeout(timer);
      this.#waiting.delete(name);
    }
  }

  close(): void {
    this.#watcher?.close();
    this.#watcher = null;
  }

  #watchCookies(): FSWatcher {
    rmSync(this.#folder, { recursive: true, force: true });
    mkdirSync(this.#folder, { recursive: true });
    return this.watch(Buffer.from(this.#folder), (name) => this.#waiting.get(String(name))?.());
  }

  /**
   * Counts an event, and records a loss if the queue may have overflowed. Node drains the queue in one iteration of its
   * event loop, so a full queue shows as one long burst.
   */
  #count(): void {
    if (this.#burst === 0) {
      setImmediate(() => {
        this.#burst = 0;
      });
    }
    if (++this.#burst === Math.ceil((this.#length ?? 0) / 4)) this.losses++;
  }
}
