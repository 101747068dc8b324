import type { Environment, HookEvent } from "./contract/adapter.ts";
import { parseJson } from "./files/jsonl.ts";
import { adapterOf, agentNamed } from "./registry.ts";

/**
 * Returns what an agent gave its hook in the form that `parseHookPayload` reads, once the transcript holds what came
 * before the hook. Returns null for a hook that Waymark must ignore.
 */
export async function completeHookPayload(
  { agent, event, payload }: { agent: string; event: HookEvent; payload: string },
  env: Environment,
): Promise<string | null> {
  const { hookPayload } = adapterOf(agentNamed(agent));
  const given = hookPayload && parseJson(payload);
  if (!hookPayload || !given) return payload;
  const completed = await hookPayload(env, event, given);
  return completed === null ? null : JSON.stringify(completed);
}
