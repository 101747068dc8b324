// Reads the two ends of a transcript, which say enough to file it, however long it is.
import { readFileRange } from "../../agents/files/agent-file.ts";
import {
  type AgentName,
  branchIn,
  type ConversationOnDisk,
  type Message,
  messagesIn,
  utf8Of,
} from "../../agents/index.ts";
import { isSaid, lastTimeIn } from "./kept.ts";

const FIRST_WINDOW = 32 * 1024;

interface Glance {
  /** Its first prompt, or "". */
  prompt: string;
  /** When its last message was written. Null if the agent did not say. */
  time: number | null;
  branch: string | null;
}

/** Reads ever longer stretches at one end of a transcript, until one has a message that is wanted or is all of it. */
function stretchWith(
  { origin, transcript, files }: ConversationOnDisk,
  end: "first" | "last",
  isWanted: (message: Message) => boolean,
): { bytes: Buffer; messages: Message[] } {
  const size = files[0]?.size ?? 0;
  for (let length = FIRST_WINDOW; ; length *= 4) {
    const start = end === "first" ? 0 : Math.max(0, size - length);
    const read = readFileRange(transcript, start, Math.min(size, start + length));
    const bytes = start === 0 ? utf8Of(read) : read;
    const messages = messagesIn(origin.agent, bytes);
    if (length >= size || messages.some(isWanted)) return { bytes, messages };
  }
}

/** Returns null if the transcript has no prompt and no answer, and "copy" if it has only another agent's. */
export function glanceAt(agent: AgentName, found: ConversationOnDisk): Glance | "copy" | null {
  const last = stretchWith(found, "last", isSaid);
  if (!last.messages.some(isSaid)) return null;
  if (last.messages.filter(isSaid).every(({ copied }) => copied)) return "copy";
  const isPrompt = ({ role }: Message): boolean => role === "user";
  const first = stretchWith(found, "first", isPrompt);
  return {
    prompt: first.messages.find(isPrompt)?.text ?? "",
    time: lastTimeIn(last.messages),
    branch: branchIn(agent, last.bytes) ?? branchIn(agent, first.bytes),
  };
}
