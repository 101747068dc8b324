// Hooks can be in order on disk and still not run: Codex waits for the user to approve them, and a setting can turn
// them all off. What shows it is a transcript with prompts that came after everything that Waymark holds of it.
import { existsSync, statSync } from "node:fs";
import { type AgentName, findConversation, hookFiles, messagesIn, readFileRange } from "../../agents/index.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";

/** One turn may simply be under way. */
const FEWEST_MISSED = 2;

/** When a conversation was last saved or captured in the session. */
async function lastKept(session: Session): Promise<number> {
  const capture = (await session.device.captures.list(session.id)).findLast(({ context }) => context !== null);
  return Math.max(capture?.time ?? 0, session.timeline.latest()?.time ?? 0);
}

/** Finds a workspace in which the agent has had turns since its hooks were written, and no hook kept them. */
export async function missedTurns(
  device: Device,
  agent: AgentName,
  { env }: Call,
): Promise<{ root: string; turns: number } | null> {
  const [hooksFile] = hookFiles(agent, env);
  const installed = hooksFile && statSync(hooksFile, { throwIfNoEntry: false })?.mtimeMs;
  const { captures, agents } = device.settings.orDefaults(null);
  if (!installed || (!captures.auto && agents.autosave !== "turn")) return null;
  const records = device.workspaces.all().filter(({ root }) => existsSync(root));
  const excluding = records.map(({ root }) => root);
  for (const record of records) {
    const session = await Session.at(device, record);
    const found = session && findConversation({ env, root: record.root, excluding }, { agent });
    if (!session || !found) continue;
    const since = Math.max(installed, await lastKept(session));
    if (found.modified <= since) continue;
    const prompts = messagesIn(agent, readFileRange(found.transcript, 0, found.files[0]?.size ?? 0)).filter(
      ({ role, time, copied }) => role === "user" && !copied && time !== null && time > since,
    );
    const turns = new Set(prompts.map(({ turn, id }) => turn ?? id)).size;
    if (turns >= FEWEST_MISSED) return { root: record.root, turns };
  }
  return null;
}
