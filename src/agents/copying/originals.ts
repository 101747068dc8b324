// Finds the turns of another conversation that a copy's messages were made from. A copy keeps their times and words,
// but each agent gives them ids of its own.
import type { Message } from "../contract/conversation.ts";
import { copiedPrompt } from "./exchanges.ts";
import { gapIn } from "./notes.ts";

/** The start of a prompt, up to where a copy may differ by having another workspace's path. */
const openingOf = (prompt: Message): string => copiedPrompt(prompt).slice(0, 40).split("/")[0] ?? "";

/**
 * Returns the messages of `source` that are the originals of what a cut removes from `copy`, which keeps its first
 * `kept` messages. They are whole turns, and include those that the copy left out.
 */
export function originalsOfRemoved(copy: readonly Message[], kept: number, source: readonly Message[]): Message[] {
  const prompts = source.filter(({ role }) => role === "user");
  const removed = new Set<Message>();
  let next = 0;
  for (const [at, message] of copy.entries()) {
    if (!message.copied) break;
    const gap = gapIn(message);
    if (gap) {
      const until = copy.slice(at).find(({ role }) => role === "user");
      const end = prompts.findIndex((one, index) => index >= next && until && isOriginal(one, until));
      // A conversation that has none of the copy's prompts so far is not its source.
      const left = next === 0 && end < 0 ? [] : prompts.slice(next, end < 0 ? next + gap.turns : end);
      if (at >= kept) for (const one of left) removed.add(one);
      next += left.length;
    } else if (message.role === "user") {
      const found = prompts.findIndex((one, index) => index >= next && isOriginal(one, message));
      const original = prompts[found];
      if (!original) continue;
      next = found + 1;
      // A turn's work goes with its reply, even if the cut keeps its prompt.
      if (at + 1 >= kept) removed.add(original);
    }
  }
  let isRemoved = false;
  return source.filter((message) => {
    if (message.role === "user") isRemoved = removed.has(message);
    return isRemoved && !message.copied;
  });
}

function isOriginal(prompt: Message, copied: Message): boolean {
  return (prompt.time === null || prompt.time === copied.time) && openingOf(prompt) === openingOf(copied);
}
