// The command that a person types inside an agent to take back its last turns.

export const REWIND_COMMAND = "waymark-rewind";
export const REWIND_ARGUMENTS = "[turns] [restart]";

export interface RewindCommand {
  turns: number | undefined;
  /** Whether the conversation goes back too, for which the agent must be started again. */
  restart: boolean;
}

/** Codex's commands begin with `$`. */
const TYPED = new RegExp(String.raw`^\s*[/$]${REWIND_COMMAND}(?=\s|$)(.*)`);
/** How Claude Code records a command. */
const TAGGED = new RegExp(`^<command-[^]*?name>/${REWIND_COMMAND}</command-name>(?:\\s*<command-args>([^<]*))?`);

/** Reads a prompt. Returns null if it is not the command, and "invalid" if it is and has other arguments. */
export function rewindCommandIn(prompt: string): RewindCommand | "invalid" | null {
  const match = TYPED.exec(prompt) ?? TAGGED.exec(prompt);
  if (!match) return null;
  const words = (match[1] ?? "").split(/\s+/).filter(Boolean);
  const turns = words.find((word) => /^[1-9]\d{0,5}$/.test(word));
  const restart = words.some((word) => /^(--)?restart$/.test(word));
  if (words.length > Number(turns !== undefined) + Number(restart)) return "invalid";
  return { turns: turns === undefined ? undefined : Number(turns), restart };
}
