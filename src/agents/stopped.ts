import * as z from "zod";
import type { Message } from "./contract/conversation.ts";
import { parseJson } from "./files/jsonl.ts";
import { messagesIn } from "./read.ts";
import type { AgentName } from "./registry.ts";

/** How the notes begin that Claude Code and Codex put into a conversation when the user stops a turn. */
const STOP_NOTE = /^(\[Request interrupted by user|<turn_aborted>)/;
const StopPayload = z.object({ hook_event_name: z.literal("Interrupt") });

export const isStopNote = ({ role, text }: Message): boolean => role === "system" && STOP_NOTE.test(text);

/** Whether a turn hook was run because the user stopped the turn. Only Codex does that. */
export const reportsStop = (payload: string): boolean => StopPayload.safeParse(parseJson(payload)).success;

/**
 * Whether a stretch of a transcript ends with a turn that the user stopped. The note must follow a prompt or an answer
 * in that stretch, since it may otherwise be a late one about the turn before.
 */
export function endsStopped(agent: AgentName, bytes: Buffer): boolean {
  const messages = messagesIn(agent, bytes);
  const last = messages.findLastIndex(({ role }) => role === "user" || role === "assistant");
  return last >= 0 && messages.slice(last + 1).some(isStopNote);
}
