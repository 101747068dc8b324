import {
  type AgentName,
  agentsFound,
  databaseProblem,
  hooksInstalled,
  missingPrograms,
  titleOf,
} from "../../agents/index.ts";
import { messageOf } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { type Check, check, type Finding, failed, fine, warning } from "./check.ts";
import { missedTurns } from "./missed-turns.ts";

const MEND = "run `waymark setup`, and restart the agent";

/** Checks one agent's hooks against `waymark`, the argv that runs this installation. Null if it has none. */
export async function checkHooks(agent: AgentName, waymark: string[], { env }: Call): Promise<Finding | null> {
  const isCurrent = await hooksInstalled(agent, env, waymark);
  const missing = await missingPrograms(agent, env);
  if (missing === null) return null;
  if (missing.length > 0)
    return failed(`its hooks have stopped firing, because there is no longer any ${missing.join(" or ")}`, MEND);
  if (isCurrent) return fine("its hooks run this installation");
  return warning("some of its hooks are missing, or run another installation or home folder of Waymark", MEND);
}

/** As `checkHooks`, and looks for turns that sound hooks have missed. */
async function checkFiring(device: Device, agent: AgentName, waymark: string[], call: Call): Promise<Finding | null> {
  const problem = databaseProblem(agent, call.env);
  if (problem) return warning(problem, "see that the agent starts, and upgrade Waymark");
  const finding = await checkHooks(agent, waymark, call);
  const missed = finding?.status === "ok" ? await missedTurns(device, agent, call) : null;
  if (!missed) return finding;
  return warning(
    `its hooks are installed, but have not kept the last ${missed.turns} turns in ${missed.root}`,
    "restart the agent, and see that its settings allow hooks and that you have approved them, as with /hooks",
  );
}

/** Makes a check for each agent that has hooks. After `setup`, it also warns of each agent that has none. */
export async function hookChecks(device: Device, waymark: string[], isSetUp: boolean, call: Call): Promise<Check[]> {
  // A caller of the HTTP API need not send its variables, and the agents' folders cannot be found without them.
  if (!call.env.HOME) return [];
  const checks: Check[] = [];
  for (const agent of agentsFound(call.env)) {
    // An agent's broken settings are no fault of Waymark's, and it may never have had hooks.
    const found = await checkFiring(device, agent, waymark, call).catch((error: unknown) =>
      warning(messageOf(error), "fix that file, and run `waymark setup`"),
    );
    const finding = found ?? (isSetUp ? warning("it has no hooks, so its turns cannot be rewound", MEND) : null);
    if (finding) checks.push(await check("hooks", () => finding, titleOf(agent)));
  }
  return checks;
}
