/** The most characters of JSON in one answer: about 6,000 tokens. */
export const LARGEST_ANSWER = 24_000;

const TRUNCATED = "Long lists and texts were cut to fit. Ask for less, or for the next page.";

function cut(value: unknown, longest: number, most: number): unknown {
  if (typeof value === "string") return value.length > longest ? `${value.slice(0, longest)}…` : value;
  if (Array.isArray(value)) return value.slice(0, most).map((item) => cut(item, longest, most));
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, cut(item, longest, most)]));
}

/** Returns the answer unchanged if it fits. Otherwise it cuts the lists and texts, and adds the field `truncated`. */
export function bounded(answer: object): Record<string, unknown> {
  let fitted: Record<string, unknown> = { ...answer };
  for (let size = LARGEST_ANSWER; JSON.stringify(fitted).length > LARGEST_ANSWER; size = Math.floor(size * 0.7)) {
    if (size < 10) return { truncated: TRUNCATED };
    const entries = Object.entries(answer).map(([key, value]) => [
      key,
      cut(value, Math.max(size, 200), Math.ceil(size / 10)),
    ]);
    fitted = { ...Object.fromEntries(entries), truncated: TRUNCATED };
  }
  return fitted;
}
