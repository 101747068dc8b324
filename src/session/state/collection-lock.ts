/** A shared and exclusive lock that keeps garbage collection from deleting objects that other work is about to use. */
export class CollectionLock {
  #users = 0;
  #closed: Promise<unknown> | null = null;

  async shared<Result>(work: () => Promise<Result>): Promise<Result> {
    while (this.#closed) await this.#closed;
    this.#users++;
    try {
      return await work();
    } finally {
      this.#users--;
    }
  }

  /** Gives up the caller's shared hold while `work` runs, so that `work` can call `ifIdle`. */
  async whileReleased<Result>(work: () => Promise<Result>): Promise<Result> {
    this.#users--;
    try {
      return await work();
    } finally {
      while (this.#closed) await this.#closed;
      this.#users++;
    }
  }

  /** Runs `work` alone if the lock is free. Otherwise it returns false at once, so that nobody queues behind slow work. */
  async ifIdle(work: () => Promise<void>): Promise<boolean> {
    if (this.#users > 0 || this.#closed) return false;
    const running = work();
    this.#closed = running
      .catch(() => {})
      .then(() => {
        this.#closed = null;
      });
    await running;
    return true;
  }
}
