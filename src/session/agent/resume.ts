import { agentNamed, titleOf } from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import { unapprovedFor } from "../agent-settings/naming.ts";
import { type CheckedResumption, freshStart, resumeOrRebuild } from "../conversation/checkout.ts";
import { contextNow } from "../conversation/current-context.ts";
import { outlineOf } from "../conversation/stored.ts";
import type { Device } from "../core/device.ts";
import { briefOf, openingPrompt } from "./handoff.ts";

/**
 * Returns the command that resumes the workspace's conversation, or that starts another agent from the hand-off brief.
 */
export function resume(
  device: Device,
  { cwd, agent: name, args }: Request<"resume">,
  call: Call,
): Promise<CheckedResumption & { fromBrief: boolean }> {
  const wanted = name === undefined ? null : agentNamed(name);
  return device.workspaces.use(cwd, call, async (workspace) => {
    const { session, root } = workspace;
    const { part, found } = await contextNow(workspace);
    const agent = part && (await outlineOf(session.objects, part)).origin.agent;
    if (wanted && wanted !== agent) {
      const prompt = openingPrompt(await briefOf({ session, workspace }, {}, call));
      const unapproved = await unapprovedFor(workspace, wanted);
      return { ...freshStart(wanted, root, { args, prompt }), unapproved, fromBrief: true };
    }
    const resumption = part && (await resumeOrRebuild(workspace, found, part, { args }));
    if (resumption)
      return { ...resumption, unapproved: await unapprovedFor(workspace, resumption.agent), fromBrief: false };
    throw new WaymarkError(
      agent ? "not-resumable" : "no-conversation",
      agent ? `no agent can resume this ${titleOf(agent)} conversation` : "there is no conversation to resume here",
      "start an agent from the hand-off brief with `waymark resume --agent AGENT`",
    );
  });
}
