import { agentNamed, titleOf } from "../../agents/index.ts";
import type { Call } from "../../call.ts";
import { WaymarkError } from "../../errors.ts";
import type { Device } from "../device.ts";
import { briefOf, openingPrompt } from "./brief.ts";
import { freshStart, type Resumption, takeUp } from "./go-back.ts";
import { contextNow } from "./now.ts";
import { outlineOf } from "./stored.ts";

export interface ResumeRequest {
  cwd: string;
  agent?: string;
  args?: string[];
}

/** The command that takes up the workspace's conversation, or that starts another agent from the hand-off brief. */
export function resume(
  device: Device,
  { cwd, agent: name, args }: ResumeRequest,
  call: Call,
): Promise<Resumption & { fromBrief: boolean }> {
  const wanted = name === undefined ? null : agentNamed(name);
  return device.workspaces.use(cwd, call, async (workspace) => {
    const { session, root } = workspace;
    const { part, found } = await contextNow(workspace);
    const agent = part && (await outlineOf(session.objects, part)).origin.agent;
    if (wanted && wanted !== agent) {
      const prompt = openingPrompt(await briefOf({ session, workspace }, {}, call));
      return { ...freshStart(wanted, root, { args, prompt }), fromBrief: true };
    }
    const resumption = part && (await takeUp(workspace, found, part, { args }));
    if (resumption) return { ...resumption, fromBrief: false };
    throw new WaymarkError(
      agent ? "not-resumable" : "no-conversation",
      agent ? `no agent can resume this ${titleOf(agent)} conversation` : "there is no conversation to resume here",
      "start an agent from the hand-off brief with `waymark resume --agent AGENT`",
    );
  });
}
