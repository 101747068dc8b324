// What the daemon, which writes an exported page, and the page's own script must agree on.

/** The id of the element that holds the two envelopes, in base64 and with a space between them. */
export const PAYLOAD_ID = "payload";

/** The names that the envelopes are sealed under. The first is empty: it tells a wrong phrase from altered data. */
export const [CHECK_NAME, DATA_NAME] = ["page/check", "page/data"];

/** The space that the envelopes of an export are bound to, since an export belongs to none. */
export const NO_SPACE = "0".repeat(32);

/** A list of a pool's items, as stretches of neighbours. A list that extends another then costs almost nothing. */
export type Runs = [start: number, length: number][];

export function toRuns(indexes: number[]): Runs {
  const runs: Runs = [];
  for (const index of indexes) {
    const last = runs.at(-1);
    if (last && last[0] + last[1] === index) last[1]++;
    else runs.push([index, 1]);
  }
  return runs;
}

export const fromRuns = <Item>(runs: Runs, pool: Item[]): Item[] =>
  runs.flatMap(([start, length]) => pool.slice(start, start + length));

/** Keys a diff by its two ends, or a file by its point and path. */
export const pairKey = (first: string, second: string): string => `${first} ${second}`;
