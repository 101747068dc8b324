import pLimit, { type LimitFunction } from "p-limit";

/** One lock for each key. Work under a key runs alone, in the order in which it was asked for. */
export class Locks<Key> {
  readonly #locks = new Map<Key, LimitFunction>();

  run<Result>(key: Key, work: () => Promise<Result>): Promise<Result> {
    const lock = this.#locks.get(key) ?? pLimit(1);
    this.#locks.set(key, lock);
    return lock(work);
  }

  /** Waits for all the work that has been asked for so far. */
  async drain(): Promise<void> {
    await Promise.all([...this.#locks.values()].map((lock) => lock(() => {})));
  }
}
