import { SECOND } from "../../src/runtime/durations.ts";

const CHECK_EVERY_MS = 30 * SECOND;
/** Less growth than this is not worth a collection, which stops the daemon for about a tenth of a second. */
const LEAST_GROWTH_BYTES = 3 * 2 ** 20;
const LARGE_GROWTH_BYTES = 200 * 2 ** 20;

/**
 * Has V8 collect all that it can, compact its heap and shrink its young generation. An inspector session inside the
 * process is Node's one way to ask for that, and opens no port.
 */
async function collectEverything(): Promise<void> {
  const session = new (process.getBuiltinModule("node:inspector").Session)();
  session.connect();
  await new Promise((resolve) => session.post("HeapProfiler.collectGarbage", resolve));
  // Disconnecting inside the session's own callback deadlocks V8.
  setImmediate(() => session.disconnect());
}

/** V8 doubles its young generation, up to 32 MB, whenever enough has survived, however long that took. */
function letYoungGenerationGrow(mayGrow: boolean): void {
  process.getBuiltinModule("node:v8").setFlagsFromString(`--semi-space-growth-factor=${mayGrow ? 2 : 1}`);
}

/** Null if the size cannot be read. On Linux that takes a free descriptor, and `/proc`. */
function residentBytes(): number | null {
  try {
    return process.memoryUsage.rss();
  } catch {
    return null;
  }
}

/**
 * Gives memory back to the system in a pause after the daemon has grown. V8 alone would keep its heap at the size of
 * the largest task, because a daemon that polls never looks idle to it.
 */
export class MemorySchedule {
  readonly #isBusy: () => boolean;
  #wasUsed = false;
  #shrunkTo = residentBytes() ?? Number.POSITIVE_INFINITY;
  #isDue = false;
  #isShrunk = false;

  constructor(isBusy: () => boolean) {
    this.#isBusy = isBusy;
    setInterval(() => void this.#check(), CHECK_EVERY_MS).unref();
  }

  noteActivity(): void {
    this.#wasUsed = true;
    if (this.#isShrunk) letYoungGenerationGrow(true);
    this.#isShrunk = false;
  }

  /** Asks for a collection in the next pause, because something large has been let go. */
  noteFreed(): void {
    this.#isDue = true;
  }

  /** Does not wait for a pause after a large task, since each start of git takes longer the larger the daemon is. */
  noteOperationEnded(): void {
    if (this.#growth() < LARGE_GROWTH_BYTES) return;
    // Other threads' memory is freed later.
    this.#isDue = true;
    setImmediate(() => void (this.#isBusy() || this.#collect()));
  }

  #growth(): number {
    const size = residentBytes();
    if (size === null) return 0;
    this.#shrunkTo = Math.min(this.#shrunkTo, size);
    return size - this.#shrunkTo;
  }

  async #check(): Promise<void> {
    const isPause = !this.#wasUsed && !this.#isBusy();
    this.#wasUsed = false;
    if (!isPause || (!this.#isDue && this.#growth() < LEAST_GROWTH_BYTES)) return;
    [this.#isDue, this.#isShrunk] = [false, true];
    letYoungGenerationGrow(false);
    await this.#collect();
  }

  async #collect(): Promise<void> {
    if (process.features.inspector) await collectEverything();
    this.#shrunkTo = residentBytes() ?? Number.POSITIVE_INFINITY;
  }
}
