// The prompt hook's answer to the rewind command. Every agent reads the same JSON from a hook: `systemMessage` is for
// the person, `additionalContext` is for the model, and a `block` keeps the prompt from the model and shows the reason.
import type { Output } from "../../../api/operations.ts";
import { explain } from "../../../domain/errors.ts";
import {
  REWIND_ARGUMENTS,
  REWIND_COMMAND,
  type RewindCommand,
  rewindCommandIn,
} from "../../../domain/rewind-command.ts";
import { asTyped } from "../../../text/typed-prompt.ts";
import type { Terminal } from "../../terminal/terminal.ts";
import { inert } from "../../terminal/text.ts";
import { filesChanged } from "../../views/changes.ts";
import { firstLine } from "../../views/messages.ts";
import type { HookAnswer } from "./hook-answer.ts";
import { LAUNCHER_VARIABLE, type Launcher, launchersOf, onlyLauncher, requestRestart } from "./launchers.ts";

type Rewound = Output<"rewindInAgent">;

export interface AskedRewind {
  command: RewindCommand | "invalid";
  cwd: string;
  transcript: string;
  agentsId: string;
  /** The agent's name for the hook, which the answer must repeat. */
  hookName: string;
}

const MOST_PATHS = 100;

/** Returns the rewind that a prompt hook's payload asks for. A subagent's prompt, which a model wrote, asks for none. */
export function askedRewind(payload: string): AskedRewind | null {
  if (!payload.includes(REWIND_COMMAND)) return null;
  const fields = new Map<string, unknown>(Object.entries(JSON.parse(payload.trim())));
  const text = (name: string): string => {
    const value = fields.get(name);
    return typeof value === "string" ? value : "";
  };
  const command = text("agent_id") ? null : rewindCommandIn(asTyped(text("prompt")));
  const conversation = { transcript: text("transcript_path"), agentsId: text("session_id") };
  return command && { command, cwd: text("cwd"), ...conversation, hookName: text("hook_event_name") };
}

const blocked = (reason: string): HookAnswer => ({ decision: "block", reason: inert(reason) });

/** Finds the launcher of the agent that ran this hook, also after that agent has begun another conversation. */
function launcherOf(agent: string, { agentsId, resume, sharesServer }: Rewound): Launcher | undefined {
  const all = launchersOf(agent);
  const isHere = ({ cwd }: Launcher): boolean => cwd === resume?.cwd;
  return (
    onlyLauncher(all, ({ words }) => words.some((word) => word.includes(agentsId))) ??
    onlyLauncher(all, (one) => isHere(one) && (sharesServer || String(one.pid) === process.env[LAUNCHER_VARIABLE]))
  );
}

function restarted(agent: string, rewound: Rewound, done: string): HookAnswer {
  const launcher = rewound.resume ? launcherOf(agent, rewound) : undefined;
  if (!launcher) return blocked(`${done} To go on in the rewound conversation, quit and run \`waymark resume\`.`);
  requestRestart(launcher);
  return blocked(`${done} Restarting in the rewound conversation.`);
}

function forTheModel({ changes }: Rewound, done: string): string {
  const paths = changes.slice(0, MOST_PATHS).map(({ path }) => JSON.stringify(path));
  const more = changes.length > MOST_PATHS ? ` and ${changes.length - MOST_PATHS} more` : "";
  return [
    `[Report from Waymark] ${done}`,
    changes.length > 0
      ? `These are as they were then, or gone if they were made since: ${paths.join(", ")}${more}.`
      : "",
    "What you did to files from that prompt on is undone, also through the shell. Read a file again before you edit it.",
    "Commits, ignored files and anything outside the project are as you left them. Do not redo the work unless asked to.",
  ].join(" ");
}

/** Does the rewind, and returns what the hook must print. A failure blocks the prompt, so the model is not misled. */
export async function answerRewind(terminal: Terminal, agent: string, asked: AskedRewind): Promise<HookAnswer> {
  const { command, hookName, ...where } = asked;
  if (command === "invalid") return blocked(`Nothing was rewound. Usage: ${REWIND_COMMAND} ${REWIND_ARGUMENTS}`);
  const warnings: string[] = [];
  let rewound: Rewound;
  try {
    const onWarning = (message: string): void => void warnings.push(` Note: ${message}.`);
    rewound = await terminal.connection.call("rewindInAgent", { ...where, agent, ...command }, { onWarning });
  } catch (error) {
    const { message, hint } = explain(error);
    return blocked(`Waymark did not rewind: ${message}. Next step: ${hint}.`);
  }
  const prompt = firstLine(asTyped(rewound.before?.text ?? ""), 60);
  const done = `Waymark went back to before "${prompt}", ${filesChanged(rewound.changes)}.${warnings.join("")}`;
  if (command.restart) return restarted(agent, rewound, done);
  return {
    systemMessage: inert(`${done} \`waymark undo\` takes this back.`),
    hookSpecificOutput: { hookEventName: hookName, additionalContext: forTheModel(rewound, done) },
  };
}
