import { fold, splitHumps, wordsIn } from "./words.ts";

/** A word or a quoted phrase, as a list of whole words and as a list of their pieces. */
export interface Term {
  typed: string;
  words: string[];
  pieces: string[];
  /** Its last word may be only the start of a word. */
  isOpen: boolean;
}

/** A quote opens a phrase only at the start of a word, and only if another closes it. */
const TERM = /["“„「]([^"“”」]+)["“”」]|\S+/g;
const MOST_TERMS = 64;
/** A shorter start would stand for too many words to be quick. */
const OPEN_ENDING = /[\p{L}\p{N}]{3}$/u;

function termOf(typed: string, isOpen: boolean): Term {
  const plain = fold(typed.normalize());
  return { typed, words: wordsIn(plain), pieces: wordsIn(splitHumps(plain)), isOpen };
}

/** Splits what a person typed into terms. Nothing but quotes has a meaning, so any text is a valid query. */
export function termsIn(text: string, { unfinished = false } = {}): Term[] {
  const found = [...text.matchAll(TERM)];
  return found
    .map(([word, phrase], at) =>
      termOf(phrase ?? word, unfinished && at === found.length - 1 && OPEN_ENDING.test(text)),
    )
    .filter(({ words }) => words.length > 0)
    .slice(0, MOST_TERMS);
}

/** The terms as one phrase. */
export const joinTerms = (terms: Term[]): Term =>
  termOf(terms.map(({ typed }) => typed).join(" "), terms.at(-1)?.isOpen ?? false);

/** Returns the FTS5 expression that asks for every term. Words hold no quotes, so they need no escaping. */
export function expressionFor(terms: Term[]): string {
  return terms
    .map(({ words, pieces, isOpen }) => {
      const spellings = new Set([words, pieces].map((list) => `"${list.join(" ")}"${isOpen ? "*" : ""}`));
      return `(${[...spellings].join(" OR ")})`;
    })
    .join(" AND ");
}
