import { codeOf, explain } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { unattended } from "../../runtime/call.ts";
import type { Session } from "../core/session.ts";

/** The failures that are not about one object. */
const WHOLE_STORE = /^store-(?!tampered|incomplete|object-too-large)/;

interface Wanted {
  session: Session;
  contexts: Oid[];
}

/** Fetches the contexts that other devices saved, one at a time. A context has no files of the workspace in it. */
export class Downloads {
  /** Why a session's contexts could not be fetched, by its key. */
  readonly failures = new Map<string, string>();
  /** Resolves when nothing is left to fetch. Null while that is so. */
  running: Promise<void> | null = null;
  /** Whether some store was out of reach in the last round of downloads. */
  wasUnreachable = false;
  readonly #wanted = new Map<string, Wanted>();
  readonly #signal: AbortSignal;
  readonly #onFetched: (key: string) => void;

  constructor(signal: AbortSignal, onFetched: (key: string) => void) {
    this.#signal = signal;
    this.#onFetched = onFetched;
  }

  /** The keys of the sessions that wait for a download. */
  get pending(): string[] {
    return [...this.#wanted.keys()];
  }

  /** Notes what a session lacks, and fetches it unless that has failed since `failures` was cleared. */
  want(key: string, session: Session, contexts: Oid[]): void {
    if (contexts.length === 0) this.failures.delete(key);
    if (contexts.length === 0 || this.failures.has(key)) return;
    this.#wanted.set(key, { session, contexts });
    this.running ??= this.#run();
  }

  async #run(): Promise<void> {
    // A store that is out of reach is asked once, and not once for each session.
    const unreachable = new Map<string, string>();
    for (const [key, wanted] of this.#wanted) {
      const failure = await this.#fetch(wanted, unreachable);
      if (failure) this.failures.set(key, failure);
      this.#wanted.delete(key);
      this.#onFetched(key);
    }
    this.wasUnreachable = unreachable.size > 0;
    this.running = null;
  }

  /** Returns the first failure. One lost context does not keep the others from being fetched. */
  async #fetch({ session, contexts }: Wanted, unreachable: Map<string, string>): Promise<string | undefined> {
    const { device, space, timeline, localObjects } = session;
    const call = { ...unattended, signal: this.#signal };
    let failure: string | undefined;
    for (const context of contexts) {
      if (unreachable.has(space.id) || this.#signal.aborted) return unreachable.get(space.id) ?? "it was stopped";
      try {
        if (timeline.parcels([context]).length > 0)
          await device.collectionLock.shared(() => session.fetch([context], call));
        if (!(await localObjects.holds([context]))) failure ??= "the device that saved them has not uploaded them";
      } catch (error) {
        failure ??= explain(error).message;
        if (WHOLE_STORE.test(codeOf(error) ?? "")) unreachable.set(space.id, explain(error).message);
      }
    }
    return failure;
  }
}
