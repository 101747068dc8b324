import { type AgentName, agentNamed, isResumable, titleOf } from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import { codeOf, explain, WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { unapprovedFor } from "../agent-settings/naming.ts";
import { type CheckedResumption, freshStart, type Resumption, resumeOrRebuild } from "../conversation/checkout.ts";
import { resumeInAgent } from "../conversation/copies.ts";
import { contextNow, redacts } from "../conversation/current-context.ts";
import { receiveMemory } from "../conversation/memory.ts";
import { loadPart, outlineOf } from "../conversation/stored.ts";
import { transcriptHolding } from "../conversation/transcripts.ts";
import type { Device } from "../core/device.ts";
import type { Workspace } from "../core/workspace.ts";
import { importedNamed, resumeImported } from "../imports/resume.ts";
import { chooseConversation } from "../reading/conversations.ts";
import { briefOf, noteText, openingPrompt } from "./handoff.ts";

/** Starts `agent` in a copy of the conversation `part`. Without one, or if it cannot be copied, it gets the brief. */
async function handOver(
  workspace: Workspace,
  agent: AgentName,
  part: Oid | null,
  { id, args }: Request<"resume">,
): Promise<Resumption & { fromBrief: boolean }> {
  const { session, root, call } = workspace;
  const brief = await briefOf({ session, workspace }, { id }, call);
  try {
    if (part) await receiveMemory(workspace, agent);
    const copied =
      part &&
      (await resumeInAgent(workspace, await loadPart(session.objects, part), agent, {
        launch: { args },
        handoff: noteText(brief),
        redacting: redacts(workspace) && !(await outlineOf(session.objects, part)).redacted,
      }));
    if (copied) return { ...copied, fromBrief: false };
  } catch (error) {
    call.signal?.throwIfAborted();
    call.warn(
      `${titleOf(agent)} gets only a brief, as the conversation could not be copied: ${explain(error).message}`,
    );
  }
  return { ...freshStart(agent, root, { args, prompt: openingPrompt(brief) }), fromBrief: true };
}

/**
 * Returns the command that resumes a conversation, in its own agent or in another: one of the workspace's, or else an
 * imported one.
 */
export async function resume(
  device: Device,
  request: Request<"resume">,
  call: Call,
): Promise<CheckedResumption & { fromBrief: boolean }> {
  try {
    return await resumeOwn(device, request, call);
  } catch (error) {
    const isElsewhere = ["no-session", "unknown-conversation"].includes(codeOf(error) ?? "");
    const imported = isElsewhere && request.id !== undefined && (await importedNamed(device, request.id));
    if (!imported) throw error;
    const { root: _root, ...resumption } = await resumeImported(imported, request, call);
    return { ...resumption, fromBrief: false };
  }
}

function resumeOwn(
  device: Device,
  request: Request<"resume">,
  call: Call,
): Promise<CheckedResumption & { fromBrief: boolean }> {
  const { cwd, agent: name, id, args, brief } = request;
  const named = name === undefined ? null : agentNamed(name);
  return device.workspaces.use(cwd, call, async (workspace) => {
    const { session } = workspace;
    const { conversations, found } = await contextNow(workspace);
    const chosen = await chooseConversation({ session, workspace }, conversations, id);
    const agent = chosen && (await outlineOf(session.objects, chosen.part)).origin.agent;
    const wanted = named ?? (agent && isResumable(agent) ? agent : null);
    if (wanted && (brief || wanted !== agent)) {
      const handed = await handOver(workspace, wanted, brief ? null : (chosen?.part ?? null), request);
      return { ...handed, unapproved: await unapprovedFor(workspace, wanted) };
    }
    const live = chosen && !chosen.isCurrent ? await transcriptHolding(workspace, conversations, chosen.id) : found;
    const resumption = chosen && (await resumeOrRebuild(workspace, live, chosen, { args }));
    if (resumption)
      return { ...resumption, unapproved: await unapprovedFor(workspace, resumption.agent), fromBrief: false };
    if (agent)
      throw new WaymarkError(
        "not-resumable",
        `this ${titleOf(agent)} conversation has no agent of its own`,
        "choose one with `waymark resume --agent AGENT`",
      );
    throw new WaymarkError(
      "no-conversation",
      "there is no conversation to resume here",
      "start an agent from the hand-off brief with `waymark resume --agent AGENT`",
    );
  });
}
