import { join } from "node:path";
import { DIST, homeFolder } from "../../src/api/home.ts";
import type { conversationOperations } from "../../src/api/operations/conversation.ts";
import type { Call } from "../../src/call.ts";
import { audit } from "../../src/session/conversation/audit.ts";
import { handoff, noteHandoff } from "../../src/session/conversation/brief.ts";
import { hook } from "../../src/session/conversation/hook.ts";
import { installAgents, listAgents, uninstallAgents } from "../../src/session/conversation/install.ts";
import { resume } from "../../src/session/conversation/resume.ts";
import { rewind } from "../../src/session/conversation/rewind.ts";
import type { Device } from "../../src/session/device.ts";
import type { Feature } from "../host.ts";

/** How an agent runs this installation. Agents pass on few variables, so an unusual home folder is spelled out. */
export function waymarkCommand({ options: { home } }: Device, { env }: Call): string[] {
  const variables = home === homeFolder({ HOME: env.HOME }) ? [] : ["/usr/bin/env", `WAYMARK_HOME=${home}`];
  return [...variables, process.execPath, join(DIST, "waymark.cjs")];
}

export const conversationFeature: Feature<typeof conversationOperations> = () => ({
  resume,
  rewind,
  audit,
  handoff,
  noteHandoff,
  hook,
  agents: (device, _request, call) => listAgents(waymarkCommand(device, call), call),
  installAgents: (device, { agents = [] }, call) => installAgents(waymarkCommand(device, call), agents, call),
  uninstallAgents: (_device, { agents = [] }, call) => uninstallAgents(agents, call),
});
