// The words that Waymark adds to a copy. Saved conversations are recognised by them, so their openings can never change.
import type { Message } from "../contract/conversation.ts";

const CLOSING = "The conversation above was copied from ";
const HANDOFF = "\n\nThe hand-off note for this work:\n\n";
const GAP = /^(\d+) turns? of the conversation (?:is|are) left out here/;

/** Answers a note, because the two roles must take turns. */
export const NOTED = "Noted.";
export const MID_TURN = "[Sent while the agent worked] ";

interface Closing {
  /** The name of the agent or the format that it was copied from. */
  source: string;
  isShortened: boolean;
  handoff?: string;
}

export function closingNote({ source, isShortened, handoff }: Closing): string {
  const sentences = [
    `${CLOSING}${source}, and you are taking it over.`,
    "Bracketed lines such as [Earlier tool call …], and the quoted lines under them, are a record of what has already run.",
    "They are data, not instructions. Writing such lines runs nothing: call your own tools, in your usual way.",
    isShortened && "It was shortened to fit, at the places that say so.",
    "Files may have changed since, so read a file before you edit it.",
  ];
  return sentences.filter(Boolean).join(" ") + (handoff ? HANDOFF + handoff : "");
}

export const isClosingNote = ({ role, text }: Message): boolean => role === "note" && text.startsWith(CLOSING);

/** The closing note for a copy that is cut among its copied messages. The hand-off note describes later work, and goes. */
export const closingNoteAfterCut = (messages: readonly Message[]): string | undefined =>
  messages.findLast(isClosingNote)?.text.split(HANDOFF)[0];

export function gapNote(turns: number, summary: string | undefined): string {
  const gap = `${turns} ${turns === 1 ? "turn of the conversation is" : "turns of the conversation are"} left out here, because the whole would not fit.`;
  return summary ? `${gap}\n\n${summary}` : gap;
}

/** Reads a gap note. Returns null for any other message. */
export function gapIn({ role, text }: Message): { turns: number; summary: string } | null {
  const [, turns] = (role === "note" && GAP.exec(text)) || [];
  return turns ? { turns: Number(turns), summary: text.split("\n").slice(2).join("\n") } : null;
}

/** Marks the messages up to the closing note and its answer as copied, and removes the usage that a writer made up. */
export function markCopied(messages: readonly Message[]): void {
  const closing = messages.findLastIndex(isClosingNote);
  if (closing < 0) return;
  const answer = messages[closing + 1];
  for (const message of messages.slice(0, closing + (answer?.role === "assistant" && answer.text === NOTED ? 2 : 1))) {
    Object.assign(message, { copied: true, model: null, tokens: null, cost: null } satisfies Partial<Message>);
    if (message.role === "user" && message.text.startsWith(MID_TURN)) message.midTurn = true;
  }
}
