import { decodeText } from "../text/text-file.ts";
import type { Lines, Terminal } from "./terminal.ts";
import { bold } from "./text.ts";

const PHRASE_WORDS = 24;

/** Eight words to a line. */
export const phraseLines = (phrase: string): Lines =>
  (phrase.match(/(\S+ ?){1,8}/g) ?? []).map((words) => `  ${bold(words.trim())}`);

/** An empty line ends a phrase that is too short, so that the daemon can say what is wrong with it. */
function isUnfinished(typed: string): boolean {
  const words = typed.match(/\p{L}+/gu)?.length ?? 0;
  return words < PHRASE_WORDS && !/\n\s*$/.test(typed);
}

/** It may be pasted as it was printed: a line that was not read would go to the shell, and into its history. */
export async function readPhrase(terminal: Terminal, prompt: string): Promise<string> {
  return terminal.interactive ? terminal.ask(`${prompt}: `, isUnfinished) : decodeText(await terminal.readInput());
}
