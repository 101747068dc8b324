// Fits exchanges into a copy. Tool calls lose their middles first, and then the conversation loses its own.
import { NOTE_HEADING } from "../parsing/entries.ts";
import type { Exchange } from "./exchanges.ts";
import { gapNote, NOTED } from "./notes.ts";
import { toolRecordText, withoutMiddle } from "./tool-records.ts";

/** At 3 to 4 bytes a token, this leaves room to work in a window of 128,000 tokens. The model is not known in advance. */
export const MOST_COPIED_BYTES = 300_000;
/** The most bytes of a tool's input or output, at each try. */
const TOOL_LIMITS = [Number.POSITIVE_INFINITY, 8000, 2000, 500];
/** With this, the first exchange, the last one and a summary always fit together. */
const LONGEST_MESSAGE = MOST_COPIED_BYTES / 6;
const LONGEST_SUMMARY = MOST_COPIED_BYTES / 10;
/** The part of a shortened copy that its earliest exchanges may take. */
const OPENING_BYTES = MOST_COPIED_BYTES / 5;
/** What a model's provider adds for two messages, so that very many short ones do not overflow either. */
const EXCHANGE_BYTES = 40;

/** An exchange as two texts. */
export interface WrittenExchange extends Omit<Exchange, "reply"> {
  reply: string;
}

export interface Shortening {
  turnsLeftOut: number;
  /** Whether tool calls or messages lost their middles. */
  isClipped: boolean;
}

function written(exchange: Exchange, toolLimit: number, messageLimit = Number.POSITIVE_INFINITY): WrittenExchange {
  const parts = exchange.reply.map((part) => (typeof part === "string" ? part : toolRecordText(part, toolLimit)));
  const reply = parts.join("\n\n") || (exchange.prompt.startsWith(NOTE_HEADING) ? NOTED : "[No reply]");
  return {
    ...exchange,
    prompt: withoutMiddle(exchange.prompt, messageLimit),
    reply: withoutMiddle(reply, messageLimit),
  };
}

const sizeOf = ({ prompt, reply }: WrittenExchange): number =>
  Buffer.byteLength(prompt) + Buffer.byteLength(reply) + EXCHANGE_BYTES;
const totalSize = (some: WrittenExchange[]): number => some.reduce((sum, one) => sum + sizeOf(one), 0);
const turnsIn = (some: Pick<Exchange, "turns">[]): number => some.reduce((sum, { turns }) => sum + turns, 0);

/** Writes exchanges from the start of the list for as long as they fit. */
function asManyAsFit(
  exchanges: Exchange[],
  room: number,
  write: (one: Exchange) => WrittenExchange,
): WrittenExchange[] {
  const kept: WrittenExchange[] = [];
  let left = room;
  for (const exchange of exchanges) {
    const one = write(exchange);
    left -= sizeOf(one);
    if (left < 0) break;
    kept.push(one);
  }
  return kept;
}

/** Keeps the first and the latest exchanges. The gap of an earlier copy becomes part of the new one. */
function withGap(exchanges: Exchange[], write: (one: Exchange) => WrittenExchange): WrittenExchange[] {
  const oldGap = exchanges.findIndex(({ isGap }) => isGap);
  const firstPrompt = exchanges.findIndex(({ turns }) => turns > 0);
  const early = exchanges.slice(0, oldGap < 0 ? -1 : oldGap);
  const needed = totalSize(early.slice(0, firstPrompt + 1).map(write));
  const head = asManyAsFit(early, Math.min(Math.max(OPENING_BYTES, needed), MOST_COPIED_BYTES / 2), write);
  const late = exchanges.slice(Math.max(head.length, oldGap + 1)).reverse();
  const summary = exchanges.findLast((one) => one.summary)?.summary;
  const shown = summary && withoutMiddle(summary, LONGEST_SUMMARY);
  const room = MOST_COPIED_BYTES - totalSize(head) - Buffer.byteLength(gapNote(0, shown)) - 2 * EXCHANGE_BYTES;
  const tail = asManyAsFit(late, room, write).reverse();
  const middle = exchanges.slice(head.length, exchanges.length - tail.length);
  const [time, turns] = [middle[0]?.time ?? null, Math.max(1, turnsIn(middle))];
  const prompt = NOTE_HEADING + gapNote(turns, shown);
  return [...head, { prompt, time, reply: NOTED, replyTime: time, turns, isGap: true }, ...tail];
}

/** Writes the exchanges as texts of at most `MOST_COPIED_BYTES` in all. */
export function shortened(exchanges: Exchange[]): { kept: WrittenExchange[]; shortening: Shortening } {
  const result = (kept: WrittenExchange[]): { kept: WrittenExchange[]; shortening: Shortening } => ({
    kept,
    shortening: {
      turnsLeftOut: turnsIn(kept.filter(({ isGap }) => isGap)),
      isClipped: kept.some(({ prompt, reply }) => /\[… \d+ bytes left out …\]/.test(prompt + reply)),
    },
  });
  const tightest = (one: Exchange): WrittenExchange => written(one, Math.min(...TOOL_LIMITS), LONGEST_MESSAGE);
  const tries = TOOL_LIMITS.map((limit) => (one: Exchange) => written(one, limit));
  // One very long message must not cost every tool call its detail.
  const withMessagesCut = TOOL_LIMITS.map((limit) => (one: Exchange) => written(one, limit, LONGEST_MESSAGE));
  for (const write of [...tries, ...withMessagesCut]) {
    const kept = asManyAsFit(exchanges, MOST_COPIED_BYTES, write);
    if (kept.length === exchanges.length) return result(kept);
  }
  return result(withGap(exchanges, tightest));
}
