/** What a hook says to its agent, in Claude Code's form. */
export interface HookAnswer {
  decision?: "block";
  reason?: string;
  systemMessage?: string;
  hookSpecificOutput?: { hookEventName: string; additionalContext: string };
}

/**
 * Returns the lines that a hook prints. Copilot CLI shows its user only lines of progress, and takes the model's context
 * from another field. Codex refuses an answer with a field that it does not know, so one form cannot serve all.
 */
export function printedAnswer(agent: string, answer: HookAnswer): string {
  const { systemMessage, hookSpecificOutput, ...rest } = answer;
  const progress = systemMessage ? [{ type: "progress", message: systemMessage }] : [];
  const lines =
    agent === "copilot"
      ? [...progress, { ...rest, additionalContext: hookSpecificOutput?.additionalContext }]
      : [answer];
  return lines.map((line) => `${JSON.stringify(line)}\n`).join("");
}
