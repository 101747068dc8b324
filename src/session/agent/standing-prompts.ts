// After a rewind inside an agent, the conversation keeps the turns whose files went back, and the command itself. So "the
// last turn" is the last one that no such command took back.
import type { Message } from "../../agents/index.ts";
import { rewindCommandIn } from "../../domain/rewind-command.ts";

export interface Prompts {
  /** The prompts whose work has not been taken back, oldest first. */
  standing: Message[];
  /** The prompt that the last command went back to, if no other prompt has come since. */
  justRewound: Message | undefined;
}

export function promptsIn(messages: readonly Message[]): Prompts {
  const prompts: Prompts = { standing: [], justRewound: undefined };
  const spoken = messages.filter(({ role, midTurn }) => role !== "note" && role !== "compaction" && !midTurn);
  for (const [at, message] of spoken.entries()) {
    const command = message.role === "assistant" ? null : rewindCommandIn(message.text);
    if (command === null && message.role === "user") {
      prompts.standing.push(message);
      prompts.justRewound = undefined;
    }
    if (command === null || command === "invalid" || command.restart) continue;
    // A command that failed was kept from the model, and the one that is running has no answer yet.
    const isAnswered = spoken.slice(at + 1).find(({ role }) => role !== "system")?.role === "assistant";
    if (isAnswered) [prompts.justRewound] = prompts.standing.splice(-(command.turns ?? 1));
  }
  return prompts;
}
