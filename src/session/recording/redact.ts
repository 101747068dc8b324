import { REDACTED, redactText } from "../../agents/index.ts";

/**
 * Redacts texts as if they were one, so that a secret is found wherever it was split. What comes back is always the
 * redacted whole, cut up again: a wrong guess at where to cut could only move some output to another moment.
 */
export async function redactAcross(texts: string[]): Promise<string[]> {
  const whole = texts.join("");
  const redacted = await redactText(whole);
  if (redacted === whole) return texts;

  /** The stretches between secrets, with where each begins in `whole` and in `redacted`. */
  const kept: { from: number; to: number; length: number }[] = [];
  for (const [index, piece] of redacted.split(REDACTED).entries()) {
    const last = kept.at(-1);
    const earliest = last ? last.from + last.length + 1 : 0;
    const found = index > 0 && piece === "" ? earliest : whole.indexOf(piece, earliest);
    const to = last ? last.to + last.length + REDACTED.length : 0;
    kept.push({ from: Math.max(found, earliest), to, length: piece.length });
  }

  let [end, cut, stretch] = [0, 0, 0];
  return texts.map((text, index) => {
    end += text.length;
    while ((kept[stretch + 1]?.from ?? Number.POSITIVE_INFINITY) <= end) stretch++;
    const { from = 0, to = 0, length = 0 } = kept[stretch] ?? {};
    const within = end - from <= length ? end - from : length + REDACTED.length;
    const start = cut;
    cut = index === texts.length - 1 ? redacted.length : Math.max(start, to + within);
    return redacted.slice(start, cut);
  });
}
