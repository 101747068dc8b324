import { decodeText } from "../../text/text-file.ts";
import type { Lines, Terminal } from "./terminal.ts";
import { bold } from "./text.ts";

const PHRASE_WORDS = 24;

/** Lays a phrase out with eight words to a line. */
export const phraseLines = (phrase: string): Lines =>
  (phrase.match(/(\S+ ?){1,8}/g) ?? []).map((words) => `  ${bold(words.trim())}`);

/** Tells whether to read another line. An empty line ends a short phrase, so that the daemon can say what is wrong. */
function isUnfinished(typed: string): boolean {
  const words = typed.match(/\p{L}+/gu)?.length ?? 0;
  return words < PHRASE_WORDS && !/\n\s*$/.test(typed);
}

/**
 * Reads a phrase from the person or from standard input. It reads several lines, because a phrase may be pasted as it
 * was printed, and an unread line would go to the shell and into its history.
 */
export async function readPhrase(terminal: Terminal, prompt: string): Promise<string> {
  return terminal.interactive ? terminal.ask(`${prompt}: `, isUnfinished) : decodeText(await terminal.readInput());
}
