// Checks the signatures and the updates of a long log on another thread, while this one opens the next entries.
import { setImmediate as yieldToOthers } from "node:timers/promises";
import { isSignedBy, type PublicKeys, SIGNATURE_BYTES } from "../../crypto/identity.ts";
import type { DeviceId } from "../../domain/ids.ts";
import type { Job, JobData, Threads } from "../../runtime/threads.ts";
import { checkUpdate } from "../../timeline/check-update.ts";

/** Enough for a worker to be worth its start. */
const BATCH_BYTES = 2 * 2 ** 20;

/** The bytes are a signature and what it signs, or an update. */
type Check = { keys: PublicKeys; label: string } | { author: DeviceId };

interface Batch extends JobData {
  checks: (Check & { length: number })[];
}

export const CHECK_ENTRIES: Job<Batch, JobData & { holds: boolean }> = {
  name: "check-entries",
  run({ checks, bytes }) {
    let at = 0;
    const holds = checks.every((check) => {
      const own = bytes.subarray(at, at + check.length);
      at += check.length;
      if ("author" in check) return checkUpdate(own, check.author);
      return isSignedBy(check.keys, check.label, own.subarray(SIGNATURE_BYTES), own.subarray(0, SIGNATURE_BYTES));
    });
    return { bytes: new Uint8Array(), holds };
  },
};

/** Gathers the checks of entries. Nothing of those entries may be used until `allHold` has said yes. */
export class EntryChecks {
  readonly #threads: Threads;
  #holds = Promise.resolve(true);
  #checks: Batch["checks"] = [];
  #parts: Uint8Array[] = [];
  #bytes = 0;
  #room = new Uint8Array();

  constructor(threads: Threads) {
    this.#threads = threads;
  }

  add(check: Check, bytes: Uint8Array): void {
    this.#checks.push({ ...check, length: bytes.length });
    this.#parts.push(bytes);
    this.#bytes += bytes.length;
  }

  /**
   * Returns a copy of an update to hold until the whole log is read. The update itself lies in Node's pool of small
   * buffers, and would keep all its neighbours there in memory.
   */
  keep(update: Uint8Array): Uint8Array {
    if (this.#room.length < update.length) this.#room = new Uint8Array(Math.max(BATCH_BYTES, update.length));
    const copy = this.#room.subarray(0, update.length);
    copy.set(update);
    this.#room = this.#room.subarray(update.length);
    return copy;
  }

  get isFull(): boolean {
    return this.#bytes >= BATCH_BYTES;
  }

  /** Hands on the checks so far, and lets the daemon answer requests and feed its workers. */
  async send(): Promise<void> {
    const batch = { checks: this.#checks, bytes: Buffer.concat(this.#parts) };
    // One worker keeps up with this thread.
    this.#holds = this.#holds
      .then(async (holds) => holds && (await this.#threads.run(CHECK_ENTRIES, batch)).holds)
      .catch(() => false);
    [this.#checks, this.#parts, this.#bytes] = [[], [], 0];
    await yieldToOthers();
  }

  async allHold(): Promise<boolean> {
    await this.send();
    return this.#holds;
  }
}
