// biome-ignore-all lint/suspicious/noControlCharactersInRegex: terminal output is made of them
import { REDACTED, redactText } from "../../agents/index.ts";

/** Matches every escape sequence that `DrawingFilter` lets through. */
const ESCAPE = /(\x1b\[[0-?]* ?[@-~]|\x1b[()]?[0-~]|[\x0e\x0f])/;
/**
 * Matches the escapes that do not move the cursor. The text on both sides of one reads as one word, as when `grep`
 * colours a part of a token.
 */
const STYLE = /^(\x1b\[.*[mK]|\x1b[()].|[\x0e\x0f])$/;

const asRead = (piece: string, at: number): string => (at % 2 === 0 ? piece : STYLE.test(piece) ? "" : "\n");

/** Measures the last word of `output`, with the style escapes in it. That word may be the first half of a secret. */
export function lastWordLength(output: string): number {
  let length = 0;
  for (const [at, piece] of [...output.split(ESCAPE).entries()].reverse()) {
    const word = asRead(piece, at).split(/\s/);
    if (word.length > 1) return length + (word.at(-1)?.length ?? 0);
    length += piece.length;
  }
  return length;
}

/** Redacts consecutive pieces of a terminal's output as they read on the screen. The escapes stay. */
export async function redactOutput(outputs: string[]): Promise<string[]> {
  const split = outputs.map((output) => output.split(ESCAPE));
  const redacted = (await redactAcross(split.flatMap((pieces) => pieces.map(asRead)))).values();
  return split.map((pieces) =>
    pieces
      .map((piece, at) => {
        const text = redacted.next().value ?? "";
        return at % 2 === 0 ? text : text.replace("\n", "") + piece;
      })
      .join(""),
  );
}

/**
 * Redacts several texts as one, so that a secret is found even if it is split between them. The result is always the
 * redacted whole, cut up again, so a misplaced cut can change when output appears but cannot reveal a secret.
 */
async function redactAcross(texts: string[]): Promise<string[]> {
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
