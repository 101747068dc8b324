import { join } from "node:path";
import { completeHookPayload } from "../../src/agents/index.ts";
import { DIST, homeFolder, lastingNode } from "../../src/api/home.ts";
import type { agentOperations } from "../../src/api/operations/agent.ts";
import type { Call } from "../../src/runtime/call.ts";
import { agentSettings, approveAgentSettings } from "../../src/session/agent/approve-settings.ts";
import { handoff, noteHandoff } from "../../src/session/agent/handoff.ts";
import { agents, installAgents, uninstallAgents } from "../../src/session/agent/install.ts";
import { resume } from "../../src/session/agent/resume.ts";
import { rewind } from "../../src/session/agent/rewind.ts";
import { rewindInAgent } from "../../src/session/agent/rewind-in-agent.ts";
import type { Device } from "../../src/session/core/device.ts";
import { StoppedTurns } from "../schedules/stopped-turns.ts";
import type { HandlerGroup, Handlers } from "./handler-group.ts";

/**
 * Returns the command by which an agent runs this installation. Agents pass on few variables, so the command names the
 * home folder unless it is the default.
 */
export function waymarkCommand({ home }: Device, { env }: Call): string[] {
  const variables = home === homeFolder({ HOME: env.HOME }) ? [] : ["/usr/bin/env", `WAYMARK_HOME=${home}`];
  return [...variables, lastingNode(), join(DIST, "waymark.cjs")];
}

const hookHandler =
  (stoppedTurns: StoppedTurns): Handlers<typeof agentOperations>["hook"] =>
  async (_device, request, call) => {
    const payload = await completeHookPayload(request, call.env);
    if (payload === null) return { capture: null, checkpoint: null, notice: null };
    return stoppedTurns.onHook({ ...request, payload }, call);
  };

export const agentHandlers: HandlerGroup<typeof agentOperations> = (services) => ({
  resume,
  agentSettings,
  approveAgentSettings,
  rewind,
  rewindInAgent,
  handoff,
  noteHandoff,
  hook: hookHandler(new StoppedTurns(services)),
  agents: (device, _request, call) => agents(waymarkCommand(device, call), call),
  installAgents: (device, request, call) => installAgents(waymarkCommand(device, call), request.agents ?? [], call),
  uninstallAgents: (_device, request, call) => uninstallAgents(request.agents ?? [], call),
});
