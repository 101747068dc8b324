const TAGGED =
  /^<command-message>[^<]*<\/command-message>\s*<command-name>([^<]*)<\/command-name>(?:\s*<command-args>(.*?)(?:<\/command-args>|$))?/s;
const SKILL = /^The user explicitly invoked the "(\/[^"]+)" skill\..*?(?:\nARGUMENTS: (.*?))?\s*<\/skill-context>/s;

/** Returns a prompt as the user typed it. Claude Code records a slash command in tags, and Copilot CLI expands one. */
export function asTyped(prompt: string): string {
  const [, name, args = ""] = TAGGED.exec(prompt) ?? SKILL.exec(prompt) ?? [];
  return name === undefined ? prompt : `${name} ${args}`.trim();
}
