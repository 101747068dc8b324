import pLimit from "p-limit";
import type { Call } from "../../runtime/call.ts";
import { DEPENDENCE_REASONS, MAKE_INDEPENDENT } from "../../text/remote-dependence.ts";
import type { Device } from "../core/device.ts";
import { dependenciesIn, type RemoteDependency } from "../core/remote-dependence.ts";
import { Session } from "../core/session.ts";
import type { Space } from "../core/space.ts";
import { explainTrouble } from "../repository/base-trouble.ts";
import { checkSessionBase, knownTrouble, repositoryOf } from "../repository/behind-base.ts";
import { type Check, check, type Finding, fine, warning } from "./check.ts";

const NAMES_SHOWN = 10;
const BASE_WAIT_MS = 5000;

function sessionNames(dependencies: RemoteDependency[]): string {
  const names = [...new Set(dependencies.map(({ name }) => `"${name}"`))];
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : "";
  return names.slice(0, NAMES_SHOWN).join(", ") + more;
}

function describe(remote: string | null, dependencies: RemoteDependency[]): Finding {
  const reasons = [...new Set(dependencies.map(({ reason }) => DEPENDENCE_REASONS[reason]))].join(", and ");
  const detail = `the unchanged files of ${sessionNames(dependencies)} depend on ${remote ?? "a git remote"}, because ${reasons}`;
  const whole = dependencies.filter(({ checkpoints }) => checkpoints > 0);
  if (whole.length === 0) return fine(detail);
  return warning(`${detail}; so do the changed files of ${sessionNames(whole)}`, MAKE_INDEPENDENT);
}

/** Makes a check for each git remote that a space's sessions depend on. A space that is only on this disk has none. */
export async function remoteChecks(device: Device, space: Space): Promise<Check[]> {
  if (space.record.location === null) return [];
  try {
    const dependencies = await dependenciesIn(device, space);
    return await Promise.all(
      [...new Set(dependencies.map(({ remote }) => remote))].map((remote) => {
        const own = dependencies.filter((one) => one.remote === remote);
        return check("remote", () => describe(remote, own), space.name);
      }),
    );
  } catch (error) {
    return [await check("remote", () => Promise.reject(error), space.name)];
  }
}

/**
 * Makes a check for each open session whose base is gone from the git remote, or was rewritten. Where the remote does not
 * answer soon, the last check counts.
 */
export async function baseChecks(device: Device, call: Call): Promise<Check[]> {
  const signal = AbortSignal.any([AbortSignal.timeout(BASE_WAIT_MS), ...(call.signal ? [call.signal] : [])]);
  const checks = await pLimit(4).map(device.workspaces.all(), async (record) => {
    const session = await Session.at(device, record).catch(() => null);
    if (!session?.timeline.anchor) return [];
    await repositoryOf(session, record.root)
      .then((repository) => checkSessionBase(session, repository, { ...call, signal }))
      .catch(() => {});
    const trouble = await knownTrouble(session);
    if (!trouble) return [];
    const { message, hint } = explainTrouble(trouble);
    return [await check("base", () => warning(message, hint), record.root)];
  });
  return checks.flat();
}
