import { withoutReminders } from "../../agents/copying/tool-records.ts";
import type { Call } from "../../runtime/call.ts";
import { asTyped } from "../../text/typed-prompt.ts";
import { conversationsIn, conversationsOnLine } from "../conversation/collection.ts";
import type { Point } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { earlierForms } from "./conversations.ts";
import { newSince, transcriptIn, visible } from "./transcript.ts";

const MOST_PROMPTS = 3;
const LONGEST_PROMPT = 2000;

export interface NewPrompts {
  count: number;
  first: { conversation: string; index: number; text: string }[];
}

/** Finds the prompts that `point` has and `parent` lacks, in all of its conversations, oldest first. */
export async function newPrompts(session: Session, parent: Point, point: Point, call: Call): Promise<NewPrompts> {
  const { parts } = await conversationsIn(session, point.context, call);
  if (parts.size === 0) return { count: 0, first: [] };
  const earlier = await conversationsOnLine(session, parent, call);
  const found = [];
  for (const [conversation, part] of parts) {
    if (part === earlier.parts.get(conversation)) continue;
    const isNew = newSince(...(await earlierForms(session, earlier, conversation, part)));
    // The web app counts a message that has only thinking, so `index` must too.
    const messages = visible((await transcriptIn(session, part)).messages, { thinking: true });
    for (const [index, message] of messages.entries())
      if (message.role === "user" && isNew(message)) found.push({ conversation, index, message });
  }
  const first = found
    .sort((a, b) => (a.message.time ?? 0) - (b.message.time ?? 0))
    .slice(0, MOST_PROMPTS)
    .map(({ message, ...place }) => ({
      ...place,
      text: asTyped(withoutReminders(message.text)).slice(0, LONGEST_PROMPT),
    }));
  return { count: found.length, first };
}
