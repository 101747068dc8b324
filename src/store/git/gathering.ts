/**
 * Serves many callers with one request. One request runs at a time, and the next takes all that was asked meanwhile.
 * So each caller's request begins after its call.
 */
export class Gathering<Item, Result> {
  readonly #run: (items: Item[]) => Promise<Result>;
  readonly #beforeEach: () => Promise<void>;
  #next: { items: Item[]; result: Promise<Result> } | undefined;
  #last: Promise<unknown> = Promise.resolve();

  /** More items can join a request until `beforeEach` resolves. */
  constructor(run: (items: Item[]) => Promise<Result>, beforeEach = nextTurn) {
    this.#run = run;
    this.#beforeEach = beforeEach;
  }

  add(item: Item): Promise<Result> {
    if (!this.#next) {
      const items: Item[] = [];
      const result = this.#last
        .then(this.#beforeEach)
        .finally(() => {
          this.#next = undefined;
        })
        .then(() => this.#run(items));
      this.#next = { items, result };
      this.#last = result.catch(() => {});
    }
    this.#next.items.push(item);
    return this.#next.result;
  }
}

const nextTurn = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));
