// The rewind that a person asks for inside an agent. Unless the agent restarts, the conversation keeps the turns whose
// files went back, and the command itself, so "the last turn" is the last one that no earlier command took back.
import { existsSync, readFileSync } from "node:fs";
import { agentNamed, conversationInFile, type Message, readConversation, sharesServer } from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { rewindCommandIn } from "../../domain/rewind-command.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { rewind } from "./rewind.ts";

type RewoundInAgent = Awaited<ReturnType<typeof rewind>> & { agentsId: string; sharesServer: boolean };

interface Prompts {
  /** The prompts whose work has not been taken back, oldest first. */
  standing: Message[];
  /** The prompt that the last command went back to, if no other prompt has come since. */
  justRewound: Message | undefined;
}

function promptsIn(messages: readonly Message[]): Prompts {
  const prompts: Prompts = { standing: [], justRewound: undefined };
  const spoken = messages.filter(({ role, midTurn }) => role !== "note" && role !== "compaction" && !midTurn);
  for (const [at, message] of spoken.entries()) {
    const command = message.role === "assistant" ? null : rewindCommandIn(message.text);
    if (command === null && message.role === "user") {
      prompts.standing.push(message);
      prompts.justRewound = undefined;
    }
    if (command === null || command === "invalid" || command.restart) continue;
    // A command that failed was kept from the model, and the one that is running has no answer yet.
    const isAnswered = spoken.slice(at + 1).find(({ role }) => role !== "system")?.role === "assistant";
    if (isAnswered) [prompts.justRewound] = prompts.standing.splice(-(command.turns ?? 1));
  }
  return prompts;
}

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
  const { cwd, agent, transcript, restart } = request;
  if (!existsSync(transcript))
    throw new WaymarkError(
      "no-conversation",
      "this conversation has no turn yet",
      "`waymark rewind` in a terminal takes back the last turn of an earlier one",
    );
  const { origin, files } = conversationInFile({ env: call.env, root: device.workspaces.rootOf(cwd) }, transcript);
  const read = files.map(({ name, path, size }) => ({ name, bytes: readFileSync(path).subarray(0, size) }));
  const target = targetOf(promptsIn(readConversation({ origin, files: read }).messages), request);
  const chosen = { cwd, conversation: origin.id, before: target.id };
  const rewound = await rewind(device, restart ? chosen : { ...chosen, only: "files" }, call);
  return { ...rewound, agentsId: origin.id, sharesServer: sharesServer(agentNamed(agent)) };
}
