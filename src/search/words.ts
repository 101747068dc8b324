// Turns text into the words that the index holds. Queries go through the same functions, so the two always agree.

/** One character outside ASCII with its marks, or the marks that follow an ASCII letter. */
export const FOREIGN = /[^\p{ASCII}][\p{M}\uff9e\uff9f]*/gu;
const NOT_A_LETTER = /[^\p{L}\p{N}\p{M}]/gu;
/** Accents of Latin, Greek and Cyrillic, the vowel points of Hebrew and Arabic, and variation selectors. */
const OPTIONAL_MARKS = /[\u0300-\u036f]|[\u0591-\u05c7]|[\u064b-\u065f]|[\ufe00-\ufe0f]/g;
/** Scripts that put no space between words, or that join particles to them. Each character is a word of its own. */
const UNSPACED =
  /^[\p{scx=Han}\p{scx=Hiragana}\p{scx=Katakana}\p{sc=Hangul}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}]/u;
const EMOJI = /^\p{Emoji_Presentation}/u;
/** Letters that Unicode does not decompose, as people type them without their keyboard. */
const SPELLED: Record<string, string> = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ı: "i", ς: "σ" };

/** Longer words are hashes or encoded data, and only their start is kept. */
export const LONGEST_WORD = 64;
const WORD = /[0-9A-Za-z\u0080-\u{10ffff}]+/gu;
const LONG_WORD = new RegExp(`(?<![0-9A-Za-z])([0-9A-Za-z]{${LONGEST_WORD}})[0-9A-Za-z]+`, "g");
const HUMP = /(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g;
const ANY_HUMP = /[a-z0-9][A-Z]|[A-Z][A-Z][a-z]/g;
/** An identifier, with the dots, dashes and slashes that join it to its neighbours. */
const IN_NAME = /[\w./:-]/;
const LONGEST_NAME = 200;

/** Separates texts, so that no phrase runs from one into the next. `fold` never leaves it, so no query has it. */
const BREAK = " ¦ ";

const folded = new Map<string, string>();

function plainForm(character: string): string {
  if (EMOJI.test(character)) return ` ${[...character][0]} `;
  const letters = character.replace(NOT_A_LETTER, " ").normalize("NFKD").replace(OPTIONAL_MARKS, "").normalize("NFC");
  if (UNSPACED.test(letters)) return ` ${letters} `;
  const lower = letters.toLowerCase();
  // ASCII keeps its case, which shows where the pieces of a camelCase word begin.
  return SPELLED[lower] ?? (/^\p{ASCII}*$/u.test(letters) ? letters : lower.replace(NOT_A_LETTER, " "));
}

export function foldCharacter(character: string): string {
  let plain = folded.get(character);
  if (plain === undefined) {
    plain = plainForm(character);
    if (folded.size < 50_000) folded.set(character, plain);
  }
  return plain;
}

/** Folds text. Afterwards every character outside ASCII is part of a word, as FTS5's `ascii` tokenizer assumes. */
export const fold = (text: string): string => text.replace(FOREIGN, foldCharacter).replace(LONG_WORD, "$1");

export const wordsIn = (foldedText: string): string[] => foldedText.toLowerCase().match(WORD) ?? [];

export const splitHumps = (foldedText: string): string => foldedText.replace(HUMP, " ");

/** Returns the distinct names that have a camelCase word in them, split into their pieces. */
function piecesIn(foldedText: string): string {
  const names = new Set<string>();
  ANY_HUMP.lastIndex = 0;
  for (let hump = ANY_HUMP.exec(foldedText); hump; hump = ANY_HUMP.exec(foldedText)) {
    let [start, end] = [hump.index, hump.index];
    while (hump.index - start < LONGEST_NAME && IN_NAME.test(foldedText.charAt(start - 1))) start--;
    while (end - hump.index < LONGEST_NAME && IN_NAME.test(foldedText.charAt(end))) end++;
    names.add(foldedText.slice(start, end));
    ANY_HUMP.lastIndex = end;
  }
  return splitHumps([...names].join(BREAK));
}

/** Returns two columns of the index: the texts with their words whole, and the pieces of their camelCase words. */
export function columnsOf(texts: readonly string[]): [whole: string, pieces: string] {
  const whole = texts.map(fold).join(BREAK);
  return [whole, piecesIn(whole)];
}
