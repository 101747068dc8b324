// The rewind that a person asks for inside an agent.
import { existsSync } from "node:fs";
import {
  agentNamed,
  completeHookPayload,
  conversationInFile,
  loadFromDisk,
  type Message,
  parseHookPayload,
  readConversation,
  sharesServer,
} from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { outerRoot } from "./agents-root.ts";
import { rewind } from "./rewind.ts";
import { type Prompts, promptsIn } from "./standing-prompts.ts";

type RewoundInAgent = Awaited<ReturnType<typeof rewind>> & { agentsId: string; sharesServer: boolean };

function targetOf({ standing, justRewound }: Prompts, { turns, restart }: Request<"rewindInAgent">): Message {
  const target = (restart && turns === undefined && justRewound) || standing.at(-(turns ?? 1));
  if (target) return target;
  const message = `this conversation has ${standing.length} turn${standing.length === 1 ? "" : "s"} left to take back`;
  throw new WaymarkError("too-many-turns", message, "`waymark restore` in a terminal goes back to any checkpoint");
}

/** Takes back the files of the last turns in the given transcript and, with `restart`, the conversation too. */
export async function rewindInAgent(
  device: Device,
  request: Request<"rewindInAgent">,
  call: Call,
): Promise<RewoundInAgent> {
  const { agent, restart } = request;
  const named = JSON.stringify({ cwd: request.cwd, session_id: request.agentsId });
  const payload = await completeHookPayload({ agent, event: "prompt", payload: named }, call.env);
  const transcript = request.transcript || (parseHookPayload(payload ?? "")?.transcript ?? "");
  const cwd = outerRoot(device, request.cwd, { agent: agentNamed(agent), transcript }) ?? request.cwd;
  if (!existsSync(transcript))
    throw new WaymarkError(
      "no-conversation",
      "this conversation has no turn yet",
      "`waymark rewind` in a terminal takes back the last turn of an earlier one",
    );
  const { origin, files } = conversationInFile({ env: call.env, root: device.workspaces.rootOf(cwd) }, transcript);
  const target = targetOf(promptsIn(readConversation(loadFromDisk({ origin, files })).messages), request);
  const chosen = { cwd, conversation: origin.id, before: target.id };
  const rewound = await rewind(device, restart ? chosen : { ...chosen, only: "files" }, call);
  return { ...rewound, agentsId: origin.id, sharesServer: sharesServer(agentNamed(agent)) };
}
