// For an agent whose transcripts are mirrors of its database. Each function does nothing for any other agent.
import { codeOf, messageOf } from "../domain/errors.ts";
import type { Adapter, Environment } from "./contract/adapter.ts";
import { type AgentName, adapterOf, adapters } from "./registry.ts";

/** Runs `read`. A database that cannot be read gives only a warning, so that files and other agents are still saved. */
export function unlessUnreadable<Result>(read: () => Result, warn?: (message: string) => void): Result | null {
  try {
    return read();
  } catch (error) {
    if (codeOf(error) !== "damaged-conversation") throw error;
    warn?.(messageOf(error));
    return null;
  }
}

export function refreshMirror({ mirrors }: Adapter, transcript: string, warn?: (message: string) => void): void {
  if (mirrors) unlessUnreadable(() => mirrors.refresh(transcript), warn);
}

/** Removes the transcript, and all that was written for it, if it is a mirror. An agent's own files are never removed. */
export function removeMirror(transcript: string): void {
  for (const { mirrors } of adapters) mirrors?.remove(transcript);
}

/** Says why the agent's database cannot be read. Null if it can, or if there is none. */
export function databaseProblem(agent: AgentName, env: Environment): string | null {
  const problems: string[] = [];
  unlessUnreadable(
    () => adapterOf(agent).mirrors?.check(env),
    (message) => problems.push(message),
  );
  return problems[0] ?? null;
}
