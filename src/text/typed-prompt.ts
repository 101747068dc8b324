const TAGGED =
  /^<command-message>[^<]*<\/command-message>\s*<command-name>([^<]*)<\/command-name>(?:\s*<command-args>(.*?)(?:<\/command-args>|$))?/s;

/** Returns a prompt as the user typed it. Claude Code records a slash command in tags. */
export function asTyped(prompt: string): string {
  const [, name, args = ""] = TAGGED.exec(prompt) ?? [];
  return name === undefined ? prompt : `${name} ${args}`.trim();
}
