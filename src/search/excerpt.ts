import type { Term } from "./query.ts";
import { FOREIGN, foldCharacter, LONGEST_WORD, splitHumps } from "./words.ts";

const LENGTH = 220;
const LEAD = 60;
const MOST_MATCHES = 200;
const GAP = "[^0-9a-z\\u0080-\\uffff]*";
const IN_WORD = /[0-9A-Za-z\u0080-\uffff]/;

type Span = [start: number, end: number];

export interface Excerpt {
  excerpt: string;
  highlights: Span[];
}

/** Folds `text`, and returns a function that maps a position in the result back to one in `text`. */
function foldKeepingPlaces(text: string): { plain: string; placeOf(at: number): number } {
  // Each shift is a position in the result, and how far the original is ahead from there on.
  const shifts: Span[] = [];
  let ahead = 0;
  const plain = text.replace(FOREIGN, (character, at: number) => {
    const form = foldCharacter(character);
    if (form.length === character.length) return form;
    const [start, lead] = [at - ahead, form.length > 1 && form.startsWith(" ") ? 1 : 0];
    ahead += character.length - form.length;
    if (lead > 0) shifts.push([start + 1, at - start - 1]);
    if (lead > 0) shifts.push([start + form.length - 1, ahead + 1]);
    shifts.push([start + form.length, ahead]);
    return form;
  });
  const placeOf = (at: number): number => {
    let [low, high] = [0, shifts.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((shifts[middle]?.[0] ?? 0) <= at) low = middle + 1;
      else high = middle;
    }
    return at + (shifts[low - 1]?.[1] ?? 0);
  };
  return { plain, placeOf };
}

/** Whether a word, or a piece of a camelCase word, can begin or end at this position. */
function isEdge(plain: string, at: number): boolean {
  if (!IN_WORD.test(plain.charAt(at - 1)) || !IN_WORD.test(plain.charAt(at))) return true;
  return splitHumps(plain.slice(at - 1, at + 2)).charAt(1) === " ";
}

function matchesIn(text: string, terms: Term[]): { span: Span; term: Term }[] {
  const { plain, placeOf } = foldKeepingPlaces(text);
  const found: { span: Span; term: Term }[] = [];
  for (const term of terms) {
    const isCut = term.isOpen || term.words.at(-1)?.length === LONGEST_WORD;
    let left = MOST_MATCHES;
    for (const { 0: match, index } of plain.matchAll(new RegExp(term.pieces.join(GAP), "gi"))) {
      const end = index + match.length;
      if (!isEdge(plain, index) || !(isCut || isEdge(plain, end))) continue;
      found.push({ span: [placeOf(index), placeOf(end)], term });
      if (--left === 0) break;
    }
  }
  return found.sort((a, b) => a.span[0] - b.span[0]);
}

/** Returns where the first stretch with the most different terms begins. */
function bestStart(text: string, terms: Term[]): number {
  const matches = matchesIn(text, terms);
  let best = { start: 0, count: 0 };
  for (const [at, { span }] of matches.entries()) {
    const near = matches.slice(at, at + LENGTH).filter((other) => other.span[0] < span[0] + LENGTH - LEAD);
    const count = new Set(near.map(({ term }) => term)).size;
    if (count > best.count) best = { start: span[0], count };
    if (count === terms.length) break;
  }
  return best.start;
}

/** Returns one line of `text` around its best match. It has no control characters, and none that reorder text. */
export function excerptOf(text: string, terms: Term[]): Excerpt {
  const line = text.replace(/[\s\p{Cc}\u202a-\u202e\u2066-\u2069]+/gu, " ").trim();
  const match = bestStart(line, terms);
  let start = Math.max(0, Math.min(match - LEAD, line.length - LENGTH));
  const space = line.indexOf(" ", start);
  if (start > 0 && space >= 0 && space < match) start = space + 1;
  let end = Math.min(line.length, start + LENGTH);
  if (end < line.length && line.lastIndexOf(" ", end) > end - 20) end = line.lastIndexOf(" ", end);
  const cut = line.slice(start, end).replace(/\p{Cs}/gu, "");
  const excerpt = `${start > 0 ? "…" : ""}${cut}${end < line.length ? "…" : ""}`;
  const highlights: Span[] = [];
  for (const { span } of matchesIn(excerpt, terms)) {
    const last = highlights.at(-1);
    if (last && span[0] <= last[1]) last[1] = Math.max(last[1], span[1]);
    else highlights.push(span);
  }
  return { excerpt, highlights };
}
