import type { Connecting } from "../contract/kind.ts";

const nextTurn = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

/**
 * Serves many callers with one request. One request runs at a time, and the next takes all that was asked meanwhile.
 * So each caller's request begins after its call. Callers with different environments never share one.
 */
export class Gathering<Item, Result> {
  readonly #environment: Connecting["environment"];
  readonly #run: (items: Item[]) => Promise<Result>;
  readonly #beforeEach: () => Promise<void>;
  readonly #next = new Map<string, { items: Item[]; result: Promise<Result> }>();
  #last: Promise<unknown> = Promise.resolve();

  /** More items can join a request until `beforeEach` resolves. */
  constructor(environment: Connecting["environment"], run: (items: Item[]) => Promise<Result>, beforeEach = nextTurn) {
    this.#environment = environment;
    this.#run = run;
    this.#beforeEach = beforeEach;
  }

  add(item: Item): Promise<Result> {
    const group = JSON.stringify(this.#environment());
    let next = this.#next.get(group);
    if (!next) {
      const items: Item[] = [];
      const result = this.#last
        .then(this.#beforeEach)
        .finally(() => this.#next.delete(group))
        .then(() => this.#run(items));
      next = { items, result };
      this.#next.set(group, next);
      this.#last = result.catch(() => {});
    }
    next.items.push(item);
    return next.result;
  }
}
