/** Keeps the deletion of objects apart from all work that may be about to use them. */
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

  /** For a user of the gate that wants to delete: it does not count as one while `work` runs. */
  async stepOut<Result>(work: () => Promise<Result>): Promise<Result> {
    this.#users--;
    try {
      return await work();
    } finally {
      while (this.#closed) await this.#closed;
      this.#users++;
    }
  }

  /** Runs `work` alone, unless something else is running: then it returns false, so that nobody waits behind slow work. */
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
