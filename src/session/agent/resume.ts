import { agentNamed, titleOf } from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import { codeOf, WaymarkError } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import { unapprovedFor } from "../agent-settings/naming.ts";
import { type CheckedResumption, freshStart, resumeOrRebuild } from "../conversation/checkout.ts";
import { contextNow } from "../conversation/current-context.ts";
import { outlineOf } from "../conversation/stored.ts";
import { transcriptHolding } from "../conversation/transcripts.ts";
import type { Device } from "../core/device.ts";
import { importedNamed, resumeImported } from "../imports/resume.ts";
import { chooseConversation } from "../reading/conversations.ts";
import { briefOf, openingPrompt } from "./handoff.ts";

/**
 * Returns the command that resumes one of the workspace's conversations, or that starts another agent from the hand-off brief.
 */
export async function resume(
  device: Device,
  request: Request<"resume">,
  call: Call,
): Promise<CheckedResumption & { fromBrief: boolean }> {
  try {
    return await resumeOwn(device, request, call);
  } catch (error) {
    const { id, agent } = request;
    const isElsewhere = ["no-session", "unknown-conversation"].includes(codeOf(error) ?? "");
    const imported = isElsewhere && id !== undefined && (await importedNamed(device, id));
    if (!imported) throw error;
    const { root: _root, ...resumption } = await resumeImported(
      imported,
      { ...request, agent: agent === undefined ? null : agentNamed(agent) },
      call,
    );
    return { ...resumption, fromBrief: false };
  }
}

function resumeOwn(
  device: Device,
  { cwd, agent: name, id, args }: Request<"resume">,
  call: Call,
): Promise<CheckedResumption & { fromBrief: boolean }> {
  const wanted = name === undefined ? null : agentNamed(name);
  return device.workspaces.use(cwd, call, async (workspace) => {
    const { session, root } = workspace;
    const { conversations, found } = await contextNow(workspace);
    const chosen = await chooseConversation({ session, workspace }, conversations, id);
    const agent = chosen && (await outlineOf(session.objects, chosen.part)).origin.agent;
    if (wanted && wanted !== agent) {
      const prompt = openingPrompt(await briefOf({ session, workspace }, { id }, call));
      const unapproved = await unapprovedFor(workspace, wanted);
      return { ...freshStart(wanted, root, { args, prompt }), unapproved, fromBrief: true };
    }
    const live = chosen && !chosen.isCurrent ? await transcriptHolding(workspace, conversations, chosen.id) : found;
    const resumption = chosen && (await resumeOrRebuild(workspace, live, chosen, { args }));
    if (resumption)
      return { ...resumption, unapproved: await unapprovedFor(workspace, resumption.agent), fromBrief: false };
    throw new WaymarkError(
      agent ? "not-resumable" : "no-conversation",
      agent ? `no agent can resume this ${titleOf(agent)} conversation` : "there is no conversation to resume here",
      "start an agent from the hand-off brief with `waymark resume --agent AGENT`",
    );
  });
}
