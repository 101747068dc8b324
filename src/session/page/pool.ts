import { WaymarkError } from "../../domain/errors.ts";
import { formatBytes } from "../../text/sizes.ts";

/** A browser holds all of a page's data in memory, several times over while it opens it. */
export const LARGEST_DATA = 64 * 2 ** 20;

/** Throws if `bytes` of data would not fit in a page. */
export function refuseTooLarge(bytes: number): void {
  if (bytes <= LARGEST_DATA) return;
  throw new WaymarkError(
    "page-too-large",
    `the session's diffs, conversations and recordings come to more than the ${formatBytes(LARGEST_DATA)} that a page holds`,
    "drop the lines that the reader does not need, or export it without --html; nothing was written",
  );
}

/** Counts a page's data as it is gathered, so that too large a session is refused before the rest is read. */
export class Budget {
  #spent = 0;

  spend(bytes: number): void {
    this.#spent += bytes;
    refuseTooLarge(this.#spent);
  }
}

/** Holds each distinct item once. */
export class Pool<Item> {
  readonly items: Item[] = [];
  readonly #indexes = new Map<string, number>();
  readonly #budget: Budget;

  constructor(budget: Budget) {
    this.#budget = budget;
  }

  /** Returns the item's index, and adds the item if it is new. */
  add(item: Item): number {
    const key = JSON.stringify(item);
    const known = this.#indexes.get(key);
    if (known !== undefined) return known;
    this.#budget.spend(Buffer.byteLength(key));
    this.#indexes.set(key, this.items.length);
    return this.items.push(item) - 1;
  }
}
