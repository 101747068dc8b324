/** Collects the strings in a tool's arguments, without JSON's escapes. */
export function stringsIn(input: unknown): string[] {
  const found: string[] = [];
  for (const waiting = [input]; waiting.length > 0; ) {
    const value = waiting.pop();
    if (typeof value === "string") found.push(value);
    else if (typeof value === "object" && value !== null) for (const inner of Object.values(value)) waiting.push(inner);
  }
  return found;
}
