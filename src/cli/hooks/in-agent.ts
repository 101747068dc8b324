// Runs in an agent's own process, whose program may not be Node. So it starts no daemon, and never prints or exits.
import { statSync } from "node:fs";
import { join } from "node:path";
import { Connection, wasNotTaken } from "../../api/connection.ts";
import { DIST } from "../../api/home.ts";
import { REWIND_COMMAND } from "../../domain/rewind-command.ts";
import { HOOK_TIMEOUT_MS, noticeAfter } from "./outcome.ts";

const installedAt = (): number => statSync(join(DIST, "hook-in-agent.cjs")).ctimeMs;
const loaded = installedAt();

/**
 * Sends a hook to the daemon, and returns what `waymark hook` would answer. Returns null if the caller must run that
 * command: to rewind, to start or replace the daemon, or because Waymark has been upgraded since the agent loaded this.
 */
export async function sendHook(
  request: { agent: string; event: "prompt" | "turn" | "exit"; payload: string },
  home?: string,
): Promise<{ systemMessage?: string } | null> {
  if ((request.event === "prompt" && request.payload.includes(REWIND_COMMAND)) || installedAt() !== loaded) return null;
  const connection = new Connection({ home }, "other");
  const signal = AbortSignal.timeout(HOOK_TIMEOUT_MS);
  const answer = connection.callRunning("hook", { ...request, notify: true }, { signal });
  if (await answer.then(() => false, wasNotTaken)) return null;
  const notice = signal.aborted ? null : await noticeAfter(answer, request.event, connection.home);
  return notice ? { systemMessage: notice } : {};
}
