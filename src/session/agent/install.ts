import {
  AgentName,
  agentNamed,
  agentsPresent,
  hooksInstalled,
  installHooks,
  type SettingsChange,
  titleOf,
  uninstallHooks,
} from "../../agents/index.ts";
import { explain, WaymarkError } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";

interface NamedAgent {
  agent: AgentName;
  title: string;
}

type AgentSettingsChange = NamedAgent & SettingsChange;

/**
 * Lists the agents, with whether each is present and has the hooks. `waymark` is the argv that runs this installation.
 */
export function agents(
  waymark: string[],
  { env, warn }: Call,
): Promise<(NamedAgent & { found: boolean; installed: boolean })[]> {
  const present = agentsPresent(env);
  return Promise.all(
    AgentName.options.map(async (agent) => {
      const installed = await hooksInstalled(agent, env, waymark).catch((error: unknown) =>
        warn(explain(error).message),
      );
      return { agent, title: titleOf(agent), found: present.includes(agent), installed: installed === true };
    }),
  );
}

/**
 * Applies `change` to each agent and reports failures last, so that one agent's broken settings do not stop the others.
 */
async function changeEach(
  chosen: AgentName[],
  change: (agent: AgentName) => Promise<SettingsChange>,
): Promise<AgentSettingsChange[]> {
  const done: AgentSettingsChange[] = [];
  const failures: WaymarkError[] = [];
  for (const agent of new Set(chosen)) {
    try {
      done.push({ agent, title: titleOf(agent), ...(await change(agent)) });
    } catch (error) {
      failures.push(explain(error));
    }
  }
  const [first] = failures;
  if (!first) return done;
  const others = done.length > 0 ? `; done for ${done.map(({ title }) => title).join(", ")}` : "";
  throw new WaymarkError(first.code, failures.map(({ message }) => message).join("\n"), first.hint + others);
}

export function installAgents(waymark: string[], names: string[], { env }: Call): Promise<AgentSettingsChange[]> {
  const chosen = names.length > 0 ? names.map(agentNamed) : agentsPresent(env);
  if (chosen.length > 0) return changeEach(chosen, (agent) => installHooks(agent, env, waymark));
  const hint = `run one once, or name it: ${AgentName.options.join(", ")}`;
  throw new WaymarkError("no-agent", "no agent has a settings folder in your home", hint);
}

export function uninstallAgents(names: string[], { env }: Call): Promise<AgentSettingsChange[]> {
  return changeEach(names.length > 0 ? names.map(agentNamed) : agentsPresent(env), (agent) =>
    uninstallHooks(agent, env),
  );
}
